"""Printing a document on standard output. A table that is too wide continues below, and is never squeezed."""

import itertools
import os
import re
from collections.abc import Iterator, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from bench.core.console import wrap
from bench.core.names import printable
from bench.report.document import Answer, Bullets, Document, Glossary, Heading, Paragraph, Table, TableCell

_NAME_WIDTH = 40  # a longer name is folded
_GAP = 2  # between columns
_NARROWEST_COLUMN = 6
_LONGEST_TERM = 16  # the explanations of terms are aligned, but for terms longer than this


def show(document: Document, *, narrow: bool = False) -> None:
    """Print a document. Outside a terminal, the width is $COLUMNS if set, or else 160 characters (80 if `narrow`)."""
    console = Console(highlight=False, soft_wrap=True)  # or rich would cut a long path in two
    if not console.is_terminal and "COLUMNS" not in os.environ:
        console.width = 80 if narrow else 160
    for block in document.blocks:
        if lines := _lines(console, block, narrow):
            console.print(Text("\n").join(lines), end="\n\n")


def _lines(console: Console, block: object, narrow: bool) -> list[Text]:
    match block:
        case Heading() if narrow:
            return [_prose(console, block.text, "bold")]
        case Answer():
            return [_prose(console, block.text, "bold")]
        case Paragraph():
            return [_prose(console, _legend(console, block.text))]
        case Glossary():
            width = min(max(map(cell_len, block.meanings), default=0), _LONGEST_TERM)
            margin = " " * (width + _GAP)
            return [_prose(console, f"{term:{width}}  {text}", indent=margin) for term, text in block.meanings.items()]
        case Bullets():
            return [_prose(console, f"- {item}", indent="  ") for item in block.items]
        case Table():
            return list(_table(console, block))
    return []


def _legend(console: Console, text: str) -> str:
    return text if console.color_system else re.sub(r"(?<=est )(is )?in bold(?=[.,])", r"\1starred", text)


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def _prose(console: Console, text: str, style: str = "", indent: str = "") -> Text:
    """Return text wrapped to the terminal's width. In a log it stays on one line, so that it can be searched."""
    lines = wrap(printable(text), console.width, indent) if console.is_terminal else [printable(text)]
    return Text("\n".join(lines), style)


def _table(console: Console, table: Table) -> Iterator[Text]:
    number = f"Table {table.number}. " if table.number else ""
    caption = _prose(console, number + _legend(console, table.caption))
    caption.stylize("bold", 0, len(number))
    yield caption
    stubs = [min(max(cell_len(printable(text)) for text in texts), _NAME_WIDTH) for texts in table.stub_texts]
    before_detail = " "
    if _excess(console, stubs, columns := _column_widths(console, table, before_detail)) > 0:
        columns = _column_widths(console, table, before_detail := "\n")
    # Long names are folded sooner if that keeps the table in one piece.
    if stubs and (excess := _excess(console, stubs, columns)) > 0 and stubs[-1] - excess >= _NAME_WIDTH / 3:
        stubs[-1] -= excess
    done = 0
    for part in table.parts([width + _GAP for width in columns], -_excess(console, stubs, [])):
        if done:
            yield Text()
        yield from _grid(console, part, stubs, columns[done : done + len(part.columns)], before_detail)
        done += len(part.columns)
    yield from (_prose(console, note) for note in table.notes)


def _excess(console: Console, stubs: Sequence[int], columns: Sequence[int]) -> int:
    return 1 + sum(width + _GAP for width in (*stubs, *columns)) - _GAP - console.width


def _column_widths(console: Console, table: Table, before_detail: str) -> list[int]:
    widths = []
    for index, heading in enumerate(table.lower_headings):
        texts = [printable(heading), *(_cell(console, line.cells[index], before_detail).plain for line in table.lines)]
        longest = max(cell_len(part) for text in texts for part in text.split("\n"))
        widths.append(min(max(longest, _NARROWEST_COLUMN), _NAME_WIDTH))
    for upper, start, stop in table.upper_headings:
        widths[start] += max(min(cell_len(printable(upper)), _NAME_WIDTH) - _width_of(widths[start:stop]), 0)
    return widths


def _width_of(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _cell(console: Console, cell: TableCell, before_detail: str) -> Text:
    star = "*" if cell.bold and not console.color_system else ""
    detail = before_detail + printable(cell.detail) if cell.detail else ""
    return Text.assemble((star + printable(cell.text), "bold" if cell.bold else ""), (detail, "dim"))


def _grid(console: Console, part: Table, stubs: list[int], columns: list[int], before_detail: str) -> Iterator[Text]:
    rule = "-" if console.options.ascii_only else "─"
    if part.spans:
        uppers, widths = [], []
        for text, start, stop in part.upper_headings:
            uppers.append(upper := _text(text))
            widths.append(width := _width_of(columns[start:stop]))
            if stop - start > 1 and (room := width - upper.cell_len - 1) > 0:
                upper.append(" " + rule * room, "dim")
        yield from _row(console, [*(Text() for _ in stubs), *uppers], [*stubs, *widths], len(stubs))
    yield from _row(console, [*map(_text, (*part.stubs, *part.lower_headings))], [*stubs, *columns], len(stubs))
    for index, line in enumerate(part.lines):
        if index and line.group != part.lines[index - 1].group:
            yield Text(" " + rule * _width_of([*stubs, *columns]), "dim")
        cells = [*map(_text, line.stubs), *(_cell(console, cell, before_detail) for cell in line.cells)]
        yield from _row(console, cells, [*stubs, *columns], len(stubs))


def _row(console: Console, cells: list[Text], widths: list[int], stubs: int) -> Iterator[Text]:
    """Yield the printed lines of one table row. The first `stubs` cells are left-aligned, the rest right-aligned."""
    folded = [
        [cell] if cell.cell_len <= width and "\n" not in cell.plain else cell.wrap(console, width, overflow="fold")
        for cell, width in zip(cells, widths, strict=True)
    ]
    for parts in itertools.zip_longest(*folded, fillvalue=Text()):
        line = Text(" ")
        for index, (part, width) in enumerate(zip(parts, widths, strict=True)):
            part.rstrip()
            padding = " " * (width - part.cell_len)
            line += Text.assemble(*((part, padding) if index < stubs else (padding, part)), " " * _GAP)
        line.rstrip()
        yield line
