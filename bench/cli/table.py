import re
import sys
from typing import Annotated

from typer import Option

from bench.cli import options as o
from bench.errors import BenchError, unknown

_FORMATS = ("markdown", "latex", "csv")


def command(
    runs: o.Runs,
    algos: o.ChosenAlgos = None,
    targets: o.ChosenTargets = None,
    metrics: o.ChosenMetrics = None,
    tracks: o.Tracks = None,
    subset: o.Subset = None,
    group: o.Group = None,
    against: o.Against = None,
    published: o.Published = False,
    aggregate: o.Aggregate = None,
    sort: o.Sort = None,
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
) -> None:
    """Print one table for a paper: a row for each system, and columns for targets and metrics.

    It shows each suite's first metric, unless --metrics chooses others.
    """
    from bench import publish
    from bench.report import leaderboard, legend
    from bench.report.render import latex_table, markdown
    from bench.report.request import Request, groups_of
    from bench.store import opening
    from bench.store.selection import Selection
    from bench.system.console import Console

    format = {"md": "markdown", "tex": "latex"}.get(format.lower(), format.lower())
    if format not in _FORMATS:
        raise unknown("format", format, _FORMATS)
    if not re.fullmatch(r"[A-Za-z0-9:._/+-]+", label):
        raise BenchError(f"a label has letters, digits and :._/+- alone, as in tab:results, not {label!r}")
    publish.check_aggregate(aggregate)
    chosen = Selection(algos or (), targets or (), metrics or (), tracks or (), subset)
    request, console = Request(chosen, groups_of(group or ()), against, published), Console()
    board = request.standings(opening.together(runs, console), aggregate, sort)
    shown = board if warnings else board.without_warnings()
    if format == "csv":
        print(leaderboard.csv(shown), end="")
    elif format == "latex":
        print(latex_table.for_paper(leaderboard.as_table(shown), label))
    else:
        print(markdown.table(leaderboard.as_table(shown), aligned=True))
    is_read_here = format == "markdown" and warnings and sys.stdout.isatty()
    console.warn(*board.refusals, *(() if is_read_here else legend.doubts(board)))
