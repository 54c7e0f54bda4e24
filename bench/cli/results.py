"""The commands that read stored runs: `check`, `runs`, `table`, `compare`, `report`, `import` and `export`."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from bench.cli import options as o
from bench.core import machine, shell, spec
from bench.core.console import Console
from bench.core.errors import BenchError, unknown
from bench.core.files import LOCK, locked, write_text
from bench.core.names import count, file_name, first_few

_FORMATS = ("markdown", "latex", "csv")


def check(
    run_dir: Annotated[Path, Argument(metavar="RUN", help="The run to check, such as results/demo or just demo.")],
    baseline: Annotated[Path, Option(metavar="RUN", help="The accepted run, such as results/baselines/demo.")],
    tolerance: Annotated[
        list[str] | None,
        Option(
            metavar="[METRIC=]AMOUNT",
            help="How much worse a score may get: 0.1 for all in dB, points=1 for another unit, or SIR=0.2 for one "
            "metric. A cost's is a share, as in RTF=50%. May be repeated. [default: 0.05 dB, 0.5 points]",
        ),
    ] = None,
    junit: Annotated[Path | None, Option(metavar="FILE", help="Also write JUnit XML.")] = None,
    update: Annotated[bool, Option("--update", help="Accept the run: make it the baseline.")] = False,
    allow_failures: Annotated[
        bool, Option("--allow-failures", help="With --update: accept a run in which some scores failed.")
    ] = False,
    on: Annotated[
        str, Option(metavar="tracks|average", help="Compare each track's scores, or only their average over tracks.")
    ] = "tracks",
    aggregate: str | None = None,
    is_retrained: Annotated[
        bool,
        Option("--retrained", help="For a new checkpoint: fail only if the lead score is worse by more than chance."),
    ] = False,
    metrics: o.ChosenMetrics = None,
    targets: o.ChosenTargets = None,
    algos: o.ChosenAlgos = None,
    tracks: list[str] | None = None,
    subset: str | None = None,
) -> None:
    """Compare a run with a baseline, and fail on a regression.

    Prints Markdown for a pull request. Exits 1 if a score is worse, missing, newly failing or not comparable, or if
    nothing could be compared.
    With --metrics, --targets, --algos or --tracks, only those scores count.
    """
    from bench.core import owned
    from bench.report import retrained, verdicts
    from bench.store import folder, gate, outgoing, selection
    from bench.store.selection import Selection

    if on not in ("tracks", "average"):
        raise unknown("value for --on", on, ("tracks", "average"))
    if aggregate is not None and (aggregate not in ("mean", "median") or on != "average"):
        raise BenchError("--aggregate is mean or median, and goes with --on average")
    if is_retrained and on == "average":
        raise BenchError("--retrained tests the average itself, so leave out --on")
    console, failed = Console(), False
    run_dir = folder.find(run_dir, console.warn)
    if Path("results", baseline).resolve() != run_dir.resolve():
        named = folder.find(baseline, console.warn)
        if update and named != baseline:  # a run under results/ is never replaced unasked
            console.warn(f"--update makes ./{baseline}, which that name will find from now on in place of {named}")
        baseline = baseline if update else named
    if folder.scores_file(run_dir).resolve() == folder.scores_file(baseline).resolve():
        raise BenchError(f"the run and the baseline are both {baseline}, so the check could never fail")
    run = folder.load(run_dir, frames=update or is_retrained)
    place = folder.scores_file(baseline).parent
    if update and place.resolve().parent.name == folder.EARLIER:
        raise BenchError(f"{baseline} is an earlier version, which stays as it was. Name another --baseline to update.")
    if update:
        folder.check_ours(baseline, "name another --baseline")
    if junit:
        owned.check_by_content(junit, [verdicts.JUNIT_SIGN], "name another --junit")
    if folder.is_stored(baseline):
        accepted = folder.load(baseline, frames=is_retrained)
        for path, loaded in ((run_dir, run), (baseline, accepted)):
            if "format" not in loaded.record:
                console.warn(f"{path} has no run.json, so its audio and metric variant cannot be checked")
        limits = gate.tolerances(tolerance or [], (run, accepted))
        names = [outgoing.baseline_label(item) for text in algos or () for item in spec.items(text)]
        chosen = Selection(names, targets or (), metrics or (), tracks or (), subset)
        before, now = selection.unified([outgoing.for_a_check(x) for x in (accepted, run)])
        if is_retrained and len(before.algorithms) == len(now.algorithms) == 1:  # a checkpoint is part of its label
            before = before.relabelled({before.algorithms[0]: now.algorithms[0]})
        before, now = (side.flattened() for side in chosen.of(before, now, every_cost=True))
        if not any(row.exists for row in before.rows) and chosen and not update:
            raise BenchError(f"{baseline} has none of the chosen scores, so the check could never fail")
        by_track = gate.compare(now, before, limits)
        findings = gate.on_average(now, before, limits, aggregate) if on == "average" else by_track
        context = verdicts.Context(now, before, gate.averages(by_track, now, before, limits, aggregate), by_track)
        if is_retrained:
            findings = retrained.findings(now, before, limits)
        print(verdicts.of_retrained(findings) if is_retrained else verdicts.summary(findings, limits, context), end="")
        if any(finding.verdict is gate.Verdict.FAILING for finding in findings):
            console.note(f"the failures' messages, which may hold keys or paths, are in {folder.scores_file(run_dir)}")
        if junit:
            write_text(junit, verdicts.junit(findings))
        failed = any(finding.verdict.fails for finding in findings)
    elif not update:
        raise BenchError(f"there is no baseline in {baseline}. Add --update to make this run the baseline.")
    if update:
        if run.failed and not allow_failures:
            failing = (row.algorithm for row in run.flattened().rows if row.status == "failed")
            systems = first_few(list(dict.fromkeys(failing)))
            raise BenchError(
                f"{baseline} was not updated: scores of {systems} failed in {run_dir}, and the gate would pass those "
                "failures from now on. Mend them, or add --allow-failures."
            )
        is_a_run = place.resolve().parent == Path("results").resolve() or (place / LOCK).exists()
        if is_a_run and folder.scores_file(baseline).name == "scores.csv":
            folder.keep(place)
        folder.save_as(outgoing.as_baseline(run), baseline)
        record = folder.record_beside(folder.scores_file(baseline))
        beside = f", and {record} beside it" if record.name != "run.json" else ""
        console.say(f"{baseline} is now this run. Commit it{beside}.")
    elif failed:
        raise Exit(1)


def runs(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="Only these runs. [default: all]")] = None,
    prune: Annotated[bool, Option("--prune", help="Delete the earlier versions. The newest run stays.")] = False,
    keep: Annotated[int, Option(metavar="N", min=0, help="With --prune: keep each run's last N earlier versions.")] = 0,
) -> None:
    """List the runs in results/ and their earlier versions, or prune those.

    A run that is replaced is kept as NAME@1, NAME@2 and so on. Give that name to 'bench table', 'bench report' or
    'bench check'.
    """
    from bench.report import publish
    from bench.report.render import terminal
    from bench.store import folder

    if keep and not prune:
        raise BenchError("--keep goes with --prune")
    console, top = Console(), Path("results")
    runs = {path.relative_to(top).as_posix(): path for path in folder.runs_under(top)}
    chosen = [Path(name).as_posix().removeprefix("results/") for name in names or runs]
    if strange := [name for name in chosen if name not in runs]:
        raise unknown("run", strange[0], runs)
    if not runs:
        console.say("There are no runs in results/. Start with: bench run --algos NNM,Ad")
    elif prune:
        pruned = 0
        for run in map(runs.__getitem__, chosen):
            with locked(run, console.warn):
                pruned += folder.prune(run, keep, console.warn)
        console.say(f"Deleted {count(pruned, 'earlier version')}.")
    else:
        terminal.show(publish.history({name: runs[name] for name in chosen}))


def table(
    runs: o.Runs,
    format: Annotated[str, Option(metavar="|".join(_FORMATS), help="The format to print.")] = "markdown",
    label: Annotated[str, Option(metavar="KEY", help="The LaTeX table's label.")] = "tab:results",
    warnings: Annotated[
        bool,
        Option(
            "--warnings/--no-warnings",
            help="Mark each system that got a warning when it was scored. [default: marked]",
            show_default=False,
        ),
    ] = True,
    **view: Any,
) -> None:
    """Print one table for a paper: a row for each system, and columns for targets and metrics.

    It shows each suite's first metric, unless --metrics chooses others.
    """
    from bench.report import leaderboard
    from bench.report.ranking import Request
    from bench.report.render import latex, markdown
    from bench.store import selection

    format = {"md": "markdown", "tex": "latex"}.get(format.lower(), format.lower())
    if format not in _FORMATS:
        raise unknown("format", format, _FORMATS)
    if not re.fullmatch(r"[A-Za-z0-9:._/+-]+", label):
        raise BenchError(f"a label has letters, digits and :._/+- alone, as in tab:results, not {label!r}")
    request, console = Request.of(view), Console()
    board = request.standings(selection.together(runs, console))
    shown = board if warnings else board.without_warnings()
    if format == "csv":
        print(leaderboard.csv(shown), end="")
    elif format == "latex":
        print(latex.for_paper(leaderboard.as_table(shown), label))
    else:
        print(markdown.table(leaderboard.as_table(shown), aligned=True))
    is_read_here = format == "markdown" and warnings and sys.stdout.isatty()
    console.warn(*board.refusals, *(() if is_read_here else map(str, leaderboard.doubts(board))))


def compare(
    named: Annotated[
        list[str],
        Argument(
            metavar="RUN... A B",
            help="Stored runs or folders of museval's JSON, and then two systems. If the runs hold only two systems, "
            "those need not be named.",
        ),
    ],
    targets: o.ChosenTargets = None,
    metrics: o.ChosenMetrics = None,
    tracks: list[str] | None = None,
    subset: str | None = None,
    group: o.Group = None,
    sort: Annotated[
        str | None,
        Option(metavar="TARGET[:METRIC]", help="What the answer is about: a target, or 'mean'. [default: the first]"),
    ] = None,
    name: Annotated[str | None, Option(metavar="RUN", help="Write reports/RUN. [default: A-vs-B]")] = None,
) -> None:
    """Say by how much one system beats another, whether that is real, and why.

    Example: bench compare demo NNM Ad

    To learn why, the run needs --metrics errors. To hear where, it needs --save-audio.
    """
    from bench.report import comparison, gaps, publish
    from bench.report.ranking import Request
    from bench.report.render import terminal
    from bench.store import folder

    request, console = Request.of(locals()), Console()
    found = gaps.of_named(named, request, console)
    _, reports = folder.run_folders(name or file_name("{}-vs-{}".format(*found.names)))
    with locked(reports, console.warn):
        publish.write_comparison(found, reports, machine.cores())
    terminal.show(comparison.screen(found), narrow=True)
    console.say(f"Report: {reports / 'report'}.md, .tex and .html")


def report(
    runs: o.Runs,
    name: Annotated[
        str | None, Option(metavar="RUN", help="Write reports/RUN. [default: the run's name, or 'comparison']")
    ] = None,
    full: o.Full = None,
    column_figures: Annotated[
        bool,
        Option(
            "--column-figures", help="Also draw each figure 82 mm wide, for one column of a paper, in figures/column."
        ),
    ] = False,
    **view: Any,
) -> None:
    """Write a report from the stored scores of one run, or of several side by side."""
    from bench.report import publish
    from bench.report.ranking import Request
    from bench.store import folder, selection

    request, console = Request.of(view), Console()
    run, arranged = request.resolve(selection.together(runs, console, name or "comparison"))
    _, reports = folder.run_folders(name or file_name(run.folder.resolve().name if run.folder else run.record["name"]))
    with locked(reports, console.warn):
        publish.write(
            run,
            reports,
            arranged,
            processes=machine.cores(),
            column_figures=column_figures,
        )
    publish.warn_of(run, console)
    publish.show(run, arranged, full=bool(full))
    console.say(f"Report: {reports / 'report'}.md, .tex and .html")


def import_(
    tree: Annotated[
        Path, Argument(metavar="DIR", help="A folder of METHOD/SUBSET/TRACK.json, as SiSEC 2018 published them.")
    ],
    name: Annotated[str, Option(metavar="RUN", help="Write results/RUN.")],
) -> None:
    """Read museval's JSON as a stored run, for 'bench table' and 'bench report'."""
    from bench.store import folder, ratings, selection

    console, (results, _) = Console(), folder.run_folders(name)
    run = selection.imported(tree, name, shell.command(["bench", *sys.argv[1:]]), console.warn)
    with locked(results, console.warn):
        folder.replace(ratings.kept_from_before(run, results, console.warn), results, console.note)
    imported = f"{count(len(run.algorithms), 'method')} on {count(len(run.tracks), 'track')}"
    console.say(f"Imported {imported}. Next: bench table {shell.quoted(str(results))}")


def export(
    run_dir: Annotated[Path, Argument(metavar="RUN", help="A stored run that was scored with --metrics bss4.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write METHOD/SUBSET/TRACK.json.")],
) -> None:
    """Write a run's scores for each second as museval's JSON."""
    from bench.store import folder, museval_json

    console = Console()
    paths = museval_json.export(folder.load(folder.find(run_dir, console.note), frames=True), out, console.warn)
    console.say(f"Wrote {count(len(paths), 'file')} under {out}")
