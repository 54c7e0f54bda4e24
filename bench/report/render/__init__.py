"""How a report is written: for the terminal, and as Markdown, LaTeX and HTML."""

import itertools
from collections.abc import Iterator

from bench.report.document import Table


def _lower_headings(table: Table) -> list[str]:
    """Return the heading of each column, without the upper heading that may stand over it."""
    return [lower for _, lower in table.spans] or table.columns


def _upper_headings(table: Table) -> Iterator[tuple[str, int, int]]:
    """Yield each upper heading with the first column that it stands over, and the one after its last."""
    start = 0
    for upper, below in itertools.groupby(upper for upper, _ in table.spans):
        yield upper, start, (stop := start + len(list(below)))
        start = stop
