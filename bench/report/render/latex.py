"""A document as LaTeX. Each table stands alone, needs only booktabs, and fits the page."""

import re
from collections.abc import Iterator
from dataclasses import replace

from bench.report.document import Block, Bullets, Cell, Code, Document, Figure, Heading, Paragraph, Table
from bench.report.render.latex_text import escape, numeric, width

# In ems of \small: the text is 17 cm wide, and a table may be this many lines of text high.
_ROOM, _PADDING, _HEIGHT = 52.0, 1.35, 44
_STUBS, _NARROW_STUBS, _HEADING = 26.0, 17.0, 8.0

_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[T1]{fontenc}
\usepackage[utf8]{inputenc}
\usepackage{lmodern,booktabs,graphicx,float}
\usepackage[margin=2cm]{geometry}
\floatplacement{table}{H}
\floatplacement{figure}{H}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\belowcaptionskip}{0.5em}
\setlength{\emergencystretch}{6em}
\raggedright
\begin{document}"""


def render(document: Document) -> str:
    title = rf"{{\LARGE {escape(document.title)}\par}}"
    return "\n\n".join([_PREAMBLE, title, *map(_block, document.blocks), r"\end{document}"]) + "\n"


def _block(block: Block) -> str:
    match block:
        case Heading():
            return rf"\{'sub' * (block.level - 2)}section*{{{escape(block.text)}}}"
        case Paragraph():
            return escape(block.text)
        case Bullets():
            items = [rf"\item {escape(item)}" for item in block.items]
            return "\n".join([r"\begin{itemize}\setlength{\itemsep}{0pt}", *items, r"\end{itemize}"])
        case Code():
            lines = [rf"\mbox{{}}{escape(line)}\par" for line in block.text.split("\n")]
            return "\n".join([r"{\footnotesize\ttfamily\setlength{\parskip}{0pt}", *lines, "}"])
        case Figure():
            size = r"width=\linewidth,height=0.8\textheight,keepaspectratio"
            picture = rf"\includegraphics[{size}]{{figures/{block.name}.pdf}}"
            return "\n".join(
                [r"\begin{figure}\centering", picture, rf"\caption{{{escape(block.caption)}}}", r"\end{figure}"]
            )
        case Table():
            return table(block, numbered=True)


def table(whole: Table, *, numbered: bool = False) -> str:
    """One table environment, or several if it is too wide or too long for a page."""
    stubs = [max(map(width, texts)) for texts in zip(whole.stubs, *(line.stubs for line in whole.lines), strict=True)]
    headings = [width(column) for column in whole.columns]
    cells = [max(_cell_width(line.cells[i]) for line in whole.lines) for i in range(len(headings))]
    # Names wrap sooner if that keeps the table in one piece.
    spare = _ROOM - sum(map(max, headings, cells)) - _PADDING * (len(cells) + len(stubs))
    limit = budget = min(_STUBS, max(spare, _NARROW_STUBS))
    while sum(min(stub, limit) for stub in stubs) > budget:
        limit -= 0.5
    stubs = [min(stub, limit) for stub in stubs]
    room = _ROOM - sum(stubs) - _PADDING * len(stubs)
    # Headings wrap only if the table would not otherwise fit; the longest get more room.
    fits = sum(map(max, headings, cells)) + _PADDING * len(cells) <= room
    widths = [
        min(max(cell, heading if fits else max(_wrapped_width(column), heading / 6)), room - _PADDING)
        for cell, heading, column in zip(cells, headings, whole.columns, strict=True)
    ]
    pieces, done = [], 0
    for part in whole.parts([w + _PADDING for w in widths], room):
        pieces += [(page, widths[done : done + len(part.columns)]) for page in _pages(part, stubs)]
        done += len(part.columns)
    out = []
    for index, (piece, own) in enumerate(pieces):
        out.append(r"\begin{table}\centering\small")
        if numbered:
            out.append(rf"\renewcommand{{\thetable}}{{{escape(whole.number)}}}")
        out.append(rf"\caption{{{escape(whole.caption) if not index else 'Continued.'}}}")
        out += _tabular(piece, stubs, own)
        notes = whole.notes if index == len(pieces) - 1 else []
        out += [rf"\par\smallskip{{\footnotesize {escape(note)}\par}}" for note in notes]
        out.append(r"\end{table}")
    return "\n".join(out)


def _wrapped_width(heading: str) -> float:
    return min(max(map(width, re.split(r" |(?=\[)", heading))), _HEADING)


def _cell_width(cell: Cell) -> float:
    return max(1.1 * width(cell.text), 0.85 * width(cell.detail))


def _pages(part: Table, stubs: list[float]) -> Iterator[Table]:
    start, used = 0, 0.0
    for index, line in enumerate(part.lines):
        wrapped = max(
            1 + int(1.3 * width(text) / room) * (width(text) > room)
            for text, room in zip(line.stubs, stubs, strict=True)
        )
        height = wrapped + any(cell.detail for cell in line.cells)
        if index > start and used + height > _HEIGHT:
            yield replace(part, lines=part.lines[start:index])
            start, used = index, 0
        used += height
    yield replace(part, lines=part.lines[start:])


def _tabular(part: Table, stubs: list[float], widths: list[float]) -> list[str]:
    def row(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    header = [_boxed(text, room, "b", "right") for text, room in zip(part.stubs, stubs, strict=True)]
    header += [_boxed(text, room, "b", "left") for text, room in zip(part.columns, widths, strict=True)]
    out = [rf"\begin{{tabular}}{{{'l' * len(stubs)}{'r' * len(widths)}}}", r"\toprule", row(header)]
    for index, line in enumerate(part.lines):
        if not index or line.group != part.lines[index - 1].group:
            out.append(r"\midrule")
        texts = [_boxed(text, room, "t", "right") for text, room in zip(line.stubs, stubs, strict=True)]
        values = [rf"{{\boldmath\textbf{{{numeric(c.text)}}}}}" if c.bold else numeric(c.text) for c in line.cells]
        out.append(row(texts + values))
        if any(cell.detail for cell in line.cells):
            out.append(row([""] * len(stubs) + [rf"{{\scriptsize {numeric(cell.detail)}}}" for cell in line.cells]))
    return [*out, r"\bottomrule", r"\end{tabular}"]


def _boxed(text: str, room: float, anchor: str, ragged: str) -> str:
    if width(text) <= room:
        plain = escape(text, limit=room)
        return f"{{{plain}}}" if plain.lstrip()[:1] in ("*", "(") else plain  # not an argument of \\ or a rule
    return rf"\parbox[{anchor}]{{{room:.1f}em}}{{\ragged{ragged}\strut {escape(text, limit=room)}\strut}}"
