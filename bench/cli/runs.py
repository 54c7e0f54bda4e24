from typing import Annotated

from typer import Argument, Option

from bench.errors import BenchError, unknown


def command(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="Only these runs. [default: all]")] = None,
    prune: Annotated[bool, Option("--prune", help="Delete the earlier versions. The newest run stays.")] = False,
    keep: Annotated[int, Option(metavar="N", min=0, help="With --prune: keep each run's last N earlier versions.")] = 0,
) -> None:
    """List the runs in results/ and their earlier versions, or prune those.

    A run that is replaced is kept as NAME@1, NAME@2 and so on. Give that name to 'bench table', 'bench report' or
    'bench check'.
    """
    from pathlib import Path

    from bench.report import history
    from bench.report.render import terminal
    from bench.store import versions
    from bench.system.console import Console
    from bench.system.files import locked
    from bench.system.names import count

    if keep and not prune:
        raise BenchError("--keep goes with --prune")
    console, top = Console(), Path("results")
    runs = {path.relative_to(top).as_posix(): path for path in versions.runs(top)}
    chosen = [Path(name).as_posix().removeprefix("results/") for name in names or runs]
    if strange := [name for name in chosen if name not in runs]:
        raise unknown("run", strange[0], runs)
    if not runs:
        console.say("There are no runs in results/. Start with: bench run --algos NNM,Ad")
    elif prune:
        pruned = 0
        for run in map(runs.__getitem__, chosen):
            with locked(run, console.warn):
                pruned += versions.prune(run, keep, console.warn)
        console.say(f"Deleted {count(pruned, 'earlier version')}.")
    else:
        terminal.show(history.document({name: runs[name] for name in chosen}))
