"""Writing a report's Document for the terminal, and as Markdown, LaTeX and HTML.

Here are a table's headings and its *stubs*, the text columns on its left, for all of those formats.
"""

import itertools
from collections.abc import Iterator

from bench.report.document import Table


def stub_texts(table: Table) -> list[tuple[str, ...]]:
    return list(zip(table.stubs, *(line.stubs for line in table.lines), strict=True))


def lower_headings(table: Table) -> list[str]:
    return [lower for _, lower in table.spans] or table.columns


def upper_headings(table: Table) -> Iterator[tuple[str, int, int]]:
    """Yield `(text, start, stop)` for each heading over a group of columns. The group is `columns[start:stop]`."""
    start = 0
    for upper, below in itertools.groupby(upper for upper, _ in table.spans):
        yield upper, start, (stop := start + len(list(below)))
        start = stop
