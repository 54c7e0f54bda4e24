from typing import Annotated

from typer import Option

from bench.cli import options as o


def command(
    runs: o.Runs,
    name: Annotated[
        str | None, Option(metavar="RUN", help="Write reports/RUN. [default: the run's name, or 'comparison']")
    ] = None,
    aggregate: o.Aggregate = None,
    sort: o.Sort = None,
    algos: o.ChosenAlgos = None,
    targets: o.ChosenTargets = None,
    metrics: o.ChosenMetrics = None,
    tracks: o.Tracks = None,
    subset: o.Subset = None,
    group: o.Group = None,
    against: o.Against = None,
    published: o.Published = False,
    full: o._Full = None,
    column_figures: Annotated[
        bool,
        Option(
            "--column-figures", help="Also draw each figure 82 mm wide, for one column of a paper, in figures/column."
        ),
    ] = False,
) -> None:
    """Write a report from the stored scores of one run, or of several side by side."""
    from bench import publish
    from bench.report.request import Request, groups_of
    from bench.runner.executors import resources
    from bench.store import folder, opening
    from bench.store.selection import Selection
    from bench.system.console import Console
    from bench.system.files import locked
    from bench.system.names import file_name

    publish.check_aggregate(aggregate)
    chosen, console = Selection(algos or (), targets or (), metrics or (), tracks or (), subset), Console()
    request = Request(chosen, groups_of(group or ()), against, published)
    run, layout = request.resolve(opening.together(runs, console, name or "comparison"))
    _, reports = folder.run_folders(name or file_name(run.folder.resolve().name if run.folder else run.record["name"]))
    with locked(reports, console.warn):
        publish.write(
            run,
            reports,
            aggregate,
            sort=sort,
            layout=layout,
            processes=resources.cores(),
            column_figures=column_figures,
        )
    publish._warn_of(run, console)
    publish.show(run, aggregate, sort, layout, full=bool(full))
    console.say(f"Report: {reports / 'report'}.md, .tex and .html")
