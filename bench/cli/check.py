from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from bench.cli import options as o
from bench.errors import BenchError, unknown


def command(
    run_dir: Annotated[Path, Argument(metavar="RUN", help="The run to check, such as results/demo or just demo.")],
    baseline: Annotated[Path, Option(metavar="RUN", help="The accepted run, such as results/baselines/demo.")],
    tolerance: Annotated[
        list[str] | None,
        Option(
            metavar="[METRIC=]AMOUNT",
            help="How much worse a score may get: 0.1 for all in dB, points=1 for another unit, or SIR=0.2 for one "
            "metric. May be repeated. [default: 0.05 dB, 0.5 points]",
        ),
    ] = None,
    junit: Annotated[Path | None, Option(metavar="FILE", help="Also write JUnit XML.")] = None,
    update: Annotated[bool, Option("--update", help="Accept the run: make it the baseline.")] = False,
    on: Annotated[
        str, Option(metavar="tracks|average", help="Compare each track's scores, or only their average over tracks.")
    ] = "tracks",
    aggregate: o.Aggregate = None,
    metrics: o.ChosenMetrics = None,
    targets: o.ChosenTargets = None,
    algos: o.ChosenAlgos = None,
    tracks: o.Tracks = None,
) -> None:
    """Compare a run with a baseline, and fail on a regression.

    Prints Markdown for a pull request. Exits 1 if a score is worse, missing, newly failing or not comparable.
    With --metrics, --targets, --algos or --tracks, only those scores count.
    """
    from bench.report import verdicts
    from bench.store import folder, gate, track_aliases
    from bench.store.selection import Selection
    from bench.system import _shell
    from bench.system.console import Console
    from bench.system.files import write_text

    if on not in ("tracks", "average"):
        raise unknown("value for --on", on, ("tracks", "average"))
    if aggregate is not None and (aggregate not in ("mean", "median") or on != "average"):
        raise BenchError("--aggregate is mean or median, and goes with --on average")
    console, failed = Console(), False
    run_dir = folder.find(run_dir, console.warn)
    if Path("results", baseline).resolve() != run_dir.resolve():
        named = folder.find(baseline, console.warn)
        if update and named != baseline:  # a run under results/ is never replaced unasked
            console.warn(f"--update makes ./{baseline}, which that name will find from now on in place of {named}")
        baseline = baseline if update else named
    if folder._scores_file(run_dir).resolve() == folder._scores_file(baseline).resolve():
        raise BenchError(f"the run and the baseline are both {baseline}, so the check could never fail")
    run = folder.load(run_dir, frames=update)
    if folder.is_stored(baseline):
        accepted = folder.load(baseline)
        for path, loaded in ((run_dir, run), (baseline, accepted)):
            if "format" not in loaded.record:
                console.warn(f"{path} has no run.json, so its audio and metric variant cannot be checked")
        limits = gate.tolerances(tolerance or [], (run, accepted))
        chosen = Selection(algos or (), targets or (), metrics or (), tracks or ())
        before, now = chosen.of(*track_aliases.unified([accepted, run]))
        if not any(row.exists for row in before.rows) and chosen and not update:
            raise BenchError(f"{baseline} has none of the chosen scores, so the check could never fail")
        for metric in gate._held_to_decibels(limits, before) if "format" in accepted.record else ():
            console.warn(
                f"{metric} is not in dB, and has no tolerance of its own, so it may change by {limits['dB']:g} "
                f"unnoticed. Give it one, as in --tolerance {_shell.quoted(f'{metric}=0.001')}"
            )
        by_track = gate.compare(now, before, limits)
        findings = gate.on_average(now, before, limits, aggregate) if on == "average" else by_track
        context = verdicts.Context(now, before, gate.averages(by_track, before, limits, aggregate), by_track)
        print(verdicts.summary(findings, limits, context), end="")
        if junit:
            write_text(junit, verdicts.junit(findings))
        failed = any(finding.verdict.fails for finding in findings)
    elif not update:
        raise BenchError(f"there is no baseline in {baseline}. Add --update to make this run the baseline.")
    if update:
        if run.failed:
            console.warn("the run has failed cells; the gate will not complain of them again")
        folder._save_as(run, baseline)
        record = folder._record_file(folder._scores_file(baseline))
        beside = f", and {record} beside it" if record.name != "run.json" else ""
        console.say(f"{baseline} is now this run. Commit it{beside}.")
    elif failed:
        raise Exit(1)
