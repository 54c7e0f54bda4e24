"""`bench report`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bench.cli import options as o


def command(
    runs: Annotated[list[Path], Argument(metavar="RUN_DIR...", help="Stored runs, such as results/demo.")],
    name: Annotated[
        str | None, Option(metavar="RUN", help="Write reports/RUN. [default: the run's name, or 'comparison']")
    ] = None,
    aggregate: o.Aggregate = None,
    sort: o.Sort = None,
) -> None:
    """Render stored runs again, alone or side by side."""
    from bench import publish
    from bench.store import folder
    from bench.store.merge import merge
    from bench.system.console import Console
    from bench.system.files import locked
    from bench.system.names import file_name

    publish.check_aggregate(aggregate)
    loaded, console = [folder.load(path) for path in runs], Console()
    run = loaded[0] if len(loaded) == 1 else merge(loaded, name or "comparison")
    _, reports = folder.run_folders(name or (file_name(run.folder.resolve().name) if run.folder else "comparison"))
    for path, each in zip(runs, loaded, strict=True):
        if "format" not in each.record:
            console.warn(f"{path} has no run.json, so the report cannot say how its scores were made")
    with locked(reports, console.warn):
        publish.write(run, reports, aggregate, sort=sort)
    publish.show(run, aggregate, sort)
    console.say(f"Report: {reports / 'report'}.md, .tex and .html")
