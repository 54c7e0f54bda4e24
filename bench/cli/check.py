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
    allow_failures: Annotated[
        bool, Option("--allow-failures", help="With --update: accept a run in which some scores failed.")
    ] = False,
    on: Annotated[
        str, Option(metavar="tracks|average", help="Compare each track's scores, or only their average over tracks.")
    ] = "tracks",
    aggregate: o.Aggregate = None,
    metrics: o.ChosenMetrics = None,
    targets: o.ChosenTargets = None,
    algos: o.ChosenAlgos = None,
    tracks: o.Tracks = None,
    subset: o.Subset = None,
) -> None:
    """Compare a run with a baseline, and fail on a regression.

    Prints Markdown for a pull request. Exits 1 if a score is worse, missing, newly failing or not comparable, or if
    nothing could be compared.
    With --metrics, --targets, --algos or --tracks, only those scores count.
    """
    from bench.report import verdicts
    from bench.store import folder, gate, outgoing, track_aliases, versions
    from bench.store.selection import Selection
    from bench.system import owned, spec
    from bench.system.console import Console
    from bench.system.files import LOCK, write_text
    from bench.system.names import first_few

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
    place = folder._scores_file(baseline).parent
    if update and place.resolve().parent.name == folder.EARLIER:
        raise BenchError(f"{baseline} is an earlier version, which stays as it was. Name another --baseline to update.")
    if update:
        folder.check_ours(baseline, "name another --baseline")
    if junit:
        owned.check_by_content(junit, [verdicts.JUNIT_SIGN], "name another --junit")
    if folder.is_stored(baseline):
        accepted = folder.load(baseline)
        for path, loaded in ((run_dir, run), (baseline, accepted)):
            if "format" not in loaded.record:
                console.warn(f"{path} has no run.json, so its audio and metric variant cannot be checked")
        limits = gate.tolerances(tolerance or [], (run, accepted))
        names = [outgoing.baseline_label(item) for text in algos or () for item in spec.items(text)]
        chosen = Selection(names, targets or (), metrics or (), tracks or (), subset)
        before, now = chosen.of(*track_aliases.unified([outgoing.for_a_check(x) for x in (accepted, run)]))
        if not any(row.exists for row in before.rows) and chosen and not update:
            raise BenchError(f"{baseline} has none of the chosen scores, so the check could never fail")
        by_track = gate.compare(now, before, limits)
        findings = gate.on_average(now, before, limits, aggregate) if on == "average" else by_track
        context = verdicts.Context(now, before, gate.averages(by_track, now, before, limits, aggregate), by_track)
        print(verdicts.summary(findings, limits, context), end="")
        if any(finding.verdict is gate.Verdict.FAILING for finding in findings):
            console.note(f"the failures' messages, which may hold keys or paths, are in {folder._scores_file(run_dir)}")
        if junit:
            write_text(junit, verdicts.junit(findings))
        failed = any(finding.verdict.fails for finding in findings)
    elif not update:
        raise BenchError(f"there is no baseline in {baseline}. Add --update to make this run the baseline.")
    if update:
        if run.failed and not allow_failures:
            systems = first_few(list(dict.fromkeys(row.algorithm for row in run.rows if row.status == "failed")))
            raise BenchError(
                f"{baseline} was not updated: scores of {systems} failed in {run_dir}, and the gate would pass those "
                "failures from now on. Mend them, or add --allow-failures."
            )
        is_a_run = place.resolve().parent == Path("results").resolve() or (place / LOCK).exists()
        if is_a_run and folder._scores_file(baseline).name == "scores.csv":
            versions.keep(place)
        folder._save_as(outgoing.as_baseline(run), baseline)
        record = folder._record_file(folder._scores_file(baseline))
        beside = f", and {record} beside it" if record.name != "run.json" else ""
        console.say(f"{baseline} is now this run. Commit it{beside}.")
    elif failed:
        raise Exit(1)
