from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bench.cli import options as o


def command(
    run_dir: Annotated[Path, Argument(metavar="RUN", help="The run whose estimates were rated.")],
    files: Annotated[
        list[Path] | None,
        Argument(metavar="FILE...", help="CSV files from 'bench listen' or webMUSHRA. [default: the stored ratings]"),
    ] = None,
    target: Annotated[str, Option(metavar="NAME", help="The stem that was rated in a webMUSHRA file.")] = "vocals",
    ignore: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A trial or a stimulus to leave out, such as a training trial. May be repeated."),
    ] = None,
    full: o._Full = None,
) -> None:
    """Add listeners' ratings to a run, as the suite 'listeners'.

    It screens the listeners, stores each estimate's median, and shows how well each metric agrees with them.

    Example: bench ratings demo ratings-*.csv
    """
    from bench import publish
    from bench.listening import collect
    from bench.runner.executors import resources
    from bench.store import folder
    from bench.system.console import Console
    from bench.system.files import locked
    from bench.system.names import file_name

    console = Console()
    run = collect.add(folder.find(run_dir, console.warn), files or (), target, ignore or (), console)
    assert run.folder
    place, results = run.folder.resolve(), Path("results").resolve()
    parts = place.relative_to(results).parts if results in place.parents else [place.name]
    _, reports = folder.run_folders("/".join(file_name(part) for part in parts if part != folder.EARLIER))
    with locked(reports, console.warn):
        publish.write(run, reports, processes=resources.cores())
    publish._warn_of(run, console)
    publish.show_ratings(run, full=bool(full))
    console.say(f"Scores: {run.folder / 'scores.csv'}\nReport: {reports / 'report'}.md, .tex and .html")
