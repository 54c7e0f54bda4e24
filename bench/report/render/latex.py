"""A document as LaTeX that pdflatex accepts. Its tables need only booktabs, and fit a two-column paper.

Widths are estimated from the text, in ems of the table's font, and err on the wide side. The font size is set in
points, so that the fit does not depend on the document's class. *Stubs* are the text columns on a table's left.
"""

import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace

from bench.core.names import printable
from bench.report.document import (
    Block,
    Bullets,
    Code,
    Document,
    Figure,
    Heading,
    Line,
    Mark,
    Paragraph,
    Table,
    TableCell,
)

_SPECIAL = {
    **{char: "\\" + char for char in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    "[": "{[}",
    "]": "{]}",
    "“": "``",
    "”": "''",
    "‘": "`{}",
    "’": "'{}",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "…": r"\dots{}",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
    "¶": r"\P{}",
    "−": "$-$",
    "×": r"$\times$",
    "±": r"$\pm$",
    "↑": r"$^\uparrow$",
    "↓": r"$^\downarrow$",
}
_LETTERS = set("ßæÆœŒøØłŁðÐþÞđĐı¡¿«»°£€")
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327\u0328")
# In ems, at 10 points: the widest of Computer Modern, Latin Modern and Times, as pdflatex measures them.
_WIDTHS = {
    char: ems
    for ems, chars in {
        0.28: "il.,:;'",
        0.34: "fj[]-!",
        0.4: " Irst()",
        0.45: "cez",
        0.5: "ago0123456789/*?†‡§¶–“”↑↓",
        0.56: "JSbdhknpquvxy",
        0.69: "ZLFEP",
        0.75: "BCTRAHNUVXYw_",
        0.79: "DGKOQ=+&±−",
        0.93: "mM@%#",
        1.06: "WÆŒæœ—…",
    }.items()
    for char in chars
}

_POINTS_PER_MM = 72.27 / 25.4
_WIDENING = {9: 1.04, 8: 1.075}  # Computer Modern is drawn wider at small sizes, and kerning can add a little
_BOLD = 1.16
_LONGEST_STUBS, _NARROW_STUBS, _LONGEST_WORD = 26.0, 17.0, 8.0  # ems
_HEADING_LINES = 7
_MARKS = "".join(mark.value for mark in Mark)
_NUMBER = re.compile(rf"([-+]?(?:\d[\d.]*(?:e-\d+)?|inf))((?: ±| \(|[{_MARKS}]).*)?")  # and what follows it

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


@functools.lru_cache(maxsize=4096)
def escape(text: str, *, limit: float = 24) -> str:
    """Return text as LaTeX. A line may break within any word wider than `limit` ems, by preference at punctuation.

    A character that the standard fonts lack is written as its code, such as [U+6B4C].
    """
    out = []
    for word in re.split("( )", _shown(text)):
        pieces = re.split(r"(?<=[_/,=-])|(?=\[)", word) if width(word) > limit else [word]
        pieces = [part for piece in pieces if piece for part in (piece if width(piece) > limit else [piece])]
        escaped = ("".join(_SPECIAL.get(char, char) for char in piece) for piece in pieces)
        out.append(r"\allowbreak{}".join(re.sub(r"([-,])(?=\1)", r"\1{}", piece) for piece in escaped))
    return "".join(out)


def numeric(text: str) -> str:
    return re.sub(
        r"\binf\b", r"$\\infty$", re.sub(r"(?:(?<![\w}])|(?<=\[}))-(?=\d|inf)", "$-$", escape(text, limit=math.inf))
    )


@functools.lru_cache(maxsize=4096)
def width(text: str) -> float:
    """Return an upper estimate of the text's width in ems."""
    return sum(_WIDTHS.get(char, 0.82 if char.isupper() or not char.isalpha() else 0.58) for char in _shown(text))


def needs_t1(text: str) -> bool:
    """Return whether the text has a character that LaTeX's default font encoding would refuse or misprint."""
    return bool(re.search('["«»ðÐþÞđĐ\u0328]', unicodedata.normalize("NFD", _shown(text))))


def _shown(text: str) -> str:
    return "".join(char if _has_glyph(char) else f"[U+{ord(char):04X}]" for char in printable(text))


def _has_glyph(char: str) -> bool:
    if char.isascii() or char in _SPECIAL or char in _LETTERS:
        return True
    base, *marks = list(unicodedata.normalize("NFD", char))
    return char < "\u0180" and base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS


@dataclass(frozen=True)
class _Form:
    environment: str
    millimetres: float
    size: int  # of the type, in points
    gap: float  # between columns, in points
    lines: int  # the most that one float may have

    @property
    def em(self) -> float:
        return self.size * _WIDENING[self.size]

    @property
    def room(self) -> float:
        """Return the width in ems that the columns and their gaps may take. It includes a gap after the last column."""
        return (self.millimetres * _POINTS_PER_MM + self.gap) / self.em

    @property
    def padding(self) -> float:
        return self.gap / self.em


@dataclass(frozen=True)
class _Widths:
    stubs: list[float]
    columns: list[float]


_REPORT = _Form("table", 170, 9, 12, 56)
# A paper's text is taken to be 172 mm wide, with 8 mm between its two columns.
_COLUMN, _PAGE = _Form("table", 82, 9, 8, 44), _Form("table*", 172, 9, 10, 44)
_SMALL_COLUMN, _SMALL_PAGE = (replace(form, size=8, gap=5, lines=49) for form in (_COLUMN, _PAGE))
# The forms in order of preference, each with the number of lines that a name may take.
_CHOICES = ((_COLUMN, 1), (_SMALL_COLUMN, 1), (_SMALL_COLUMN, 2), (_PAGE, 1), (_SMALL_PAGE, 1), (_SMALL_PAGE, 2))


def for_paper(table: Table, label: str) -> str:
    """Return a table as LaTeX for a two-column paper. It takes one column or both, and is split if still too wide."""
    versions = [(version, _cell_widths(version)) for version in (table, _stacked(table))]
    tried = ((each, form, _wrapped(each, form, cells, lines)) for form, lines in _CHOICES for each, cells in versions)
    fitting = ((version, form, widths) for version, form, widths in tried if _slack(widths, form) >= 0)
    table, form, widths = next(fitting, None) or (table, _SMALL_PAGE, _squeezed(table, _SMALL_PAGE, versions[0][1]))
    widths = _relaxed(table, form, widths)
    wider_gap = form.gap + max(_slack(widths, form), 0) * form.em / (len(widths.stubs) + len(widths.columns))
    return _floats(table, replace(form, gap=min(math.floor(wider_gap), _REPORT.gap)), widths, label=label)


def for_report(table: Table) -> str:
    return _floats(table, _REPORT, _relaxed(table, _REPORT, _squeezed(table, _REPORT, _cell_widths(table))))


def _stacked(table: Table) -> Table:
    """Return the table with each standard deviation below its mean, which makes the columns narrower."""

    def stacked(cell: TableCell) -> TableCell:
        match = re.search(r" ± ([\d.]+)", cell.text)
        return replace(cell, text=cell.text.replace(match[0], ""), detail=f"±{match[1]}") if match else cell

    return replace(table, lines=[replace(line, cells=list(map(stacked, line.cells))) for line in table.lines])


def _slack(widths: _Widths, form: _Form) -> float:
    return form.room - sum(ems + form.padding for ems in (*widths.stubs, *widths.columns))


def _wrapped(table: Table, form: _Form, cells: list[float], lines: int) -> _Widths:
    """Estimate how narrow each column can be if row labels and headings may wrap onto `lines` lines."""

    def narrowest(text: str) -> float:
        return min(width(text), max(_word_width(text), 1.25 * width(text) / lines))

    stubs = [max(map(narrowest, texts)) for texts in table.stub_texts]
    return _Widths(stubs, _spanned(table, form, [*map(max, map(narrowest, table.lower_headings), cells)]))


def _squeezed(table: Table, form: _Form, cells: list[float]) -> _Widths:
    """Return narrow column widths, found by wrapping headings and long row labels. The table may still not fit."""
    stubs = [max(map(width, texts)) for texts in table.stub_texts]
    columns = _wrapped(table, form, cells, _HEADING_LINES).columns
    limit = budget = min(_LONGEST_STUBS, max(_slack(_Widths([0] * len(stubs), columns), form), _NARROW_STUBS))
    while sum(min(stub, limit) for stub in stubs) > budget:
        limit -= 0.5
    stubs = [min(stub, limit) for stub in stubs]
    return _Widths(stubs, [min(column, _slack(_Widths(stubs, [0]), form)) for column in columns])


def _relaxed(table: Table, form: _Form, widths: _Widths) -> _Widths:
    """Give any spare width to the columns whose text would wrap, starting with the one that needs least."""
    slack, ems = max(_slack(widths, form), 0), [*widths.stubs, *widths.columns]
    wanted = [*(max(map(width, texts)) for texts in table.stub_texts), *map(width, table.lower_headings)]
    for need, index in sorted((want - have, i) for i, (want, have) in enumerate(zip(wanted, ems, strict=True))):
        given = min(max(need, 0), slack)
        ems[index], slack = ems[index] + given, slack - given
    return _Widths(ems[: len(widths.stubs)], ems[len(widths.stubs) :])


def _word_width(text: str) -> float:
    return min(max(map(width, re.split(r" |(?=\[)", text))), _LONGEST_WORD)


def _spanned(table: Table, form: _Form, columns: list[float]) -> list[float]:
    for upper, start, stop in table.upper_headings:
        short = width(upper) - sum(columns[start:stop]) - form.padding * (stop - start - 1)
        columns[stop - 1] += max(short, 0)
    return columns


@functools.lru_cache(maxsize=4096)
def _split(text: str) -> tuple[str, str]:
    match = _NUMBER.fullmatch(text)
    return (match[1], (match[2] or "").replace(" ± ", "±")) if match else (text, "")


def _text_width(text: str, bold: bool) -> float:
    return width(text.replace("-", "−")) * (_BOLD if bold else 1)


def _hangs(table: Table) -> list[float]:
    cells = zip(*(line.cells for line in table.lines), strict=True)
    return [max(_text_width(_split(cell.text)[1], False) for cell in column) for column in cells]


def _cell_widths(table: Table) -> list[float]:
    cells = zip(*(line.cells for line in table.lines), strict=True)
    return [
        max(max(_text_width(_split(c.text)[0], c.bold) + hang, 0.9 * _text_width(c.detail, False)) for c in column)
        for column, hang in zip(cells, _hangs(table), strict=True)
    ]


def _floats(table: Table, form: _Form, widths: _Widths, label: str = "") -> str:
    """Return the table as one LaTeX float, or as several if it is too long for a page."""
    room = form.room - sum(widths.stubs) - form.padding * len(widths.stubs)
    prose = sum(math.ceil(1.15 * width(text) / form.room) for text in (table.caption, *table.notes))
    budget = max(form.lines - prose, form.lines // 3)
    floats, used, done = list[list[list[str]]](), math.inf, 0
    for part in table.parts([column + form.padding for column in widths.columns], room + 1e-6):
        part_widths = _Widths(widths.stubs, widths.columns[done : done + len(part.columns)])
        done += len(part.columns)
        for page, height in _pages(part, part_widths, budget):
            if used + height > budget:
                floats.append([])
                used = 0
            floats[-1].append(_tabular(page, part_widths, form))
            used += height
    out = []
    for index, tabulars in enumerate(floats):
        out.append(rf"\begin{{{form.environment}}}\centering\sloppy")
        if not label:
            out.append(rf"\renewcommand{{\thetable}}{{{escape(table.number)}}}")
        elif needs_t1(_all_text(table)):
            out.append(r"\fontencoding{T1}\selectfont")
        if index:
            out.append(r"\addtocounter{table}{-1}\caption{Continued.}")
        else:
            out.append(rf"\caption{{{escape(table.caption, limit=12)}}}" + (rf"\label{{{label}}}" if label else ""))
        out.append(rf"\smallskip{_type(form.size)}\setlength{{\tabcolsep}}{{{form.gap / 2:g}pt}}")
        out.append("\n\\par\\medskip\n".join(map("\n".join, tabulars)))
        if table.notes and index == len(floats) - 1:
            out.append(rf"\par\smallskip{_type(form.size - 1)}\raggedright")
            out += [rf"\leavevmode {escape(note)}\par" for note in table.notes]
        out.append(rf"\end{{{form.environment}}}")
    return "\n".join(out)


def _all_text(table: Table) -> str:
    return " ".join([table.caption, *table.notes, *table.columns, *itertools.chain(*table.stub_texts)])


def _type(size: int) -> str:
    return rf"\fontsize{{{size}}}{{{1.2 * size:g}}}\selectfont"


def _height(texts: tuple[str, ...] | list[str], rooms: list[float]) -> int:
    return max(1 + int(1.3 * width(t) / room) if width(t) > room else 1 for t, room in zip(texts, rooms, strict=True))


def _pages(part: Table, widths: _Widths, budget: int) -> Iterator[tuple[Table, int]]:
    """Split a table's rows into pieces of at most `budget` printed lines. Yield each piece with its line count."""
    header = 2 + bool(part.spans) + _height(part.lower_headings, widths.columns)  # with its rules
    start, used = 0, header
    for index, line in enumerate(part.lines):
        height = _height(line.stubs, widths.stubs) + any(cell.detail for cell in line.cells)
        if index > start and used + height > budget:
            yield replace(part, lines=part.lines[start:index]), used
            start, used = index, header
        used += height
    yield replace(part, lines=part.lines[start:]), used


def _tabular(part: Table, widths: _Widths, form: _Form) -> list[str]:
    left, hangs = len(part.stubs), _hangs(part)
    out = [rf"\begin{{tabular}}{{@{{}}{'l' * left}{'r' * len(part.columns)}@{{}}}}", r"\toprule"]
    if spans := list(part.upper_headings):
        out.append(_row([""] * left + [rf"\multicolumn{{{b - a}}}{{c}}{{{escape(text)}}}" for text, a, b in spans]))
        out.append("".join(rf"\cmidrule(l){{{left + a + 1}-{left + b}}}" for _, a, b in spans))
    header = [_boxed(text, room, form, "b", "right") for text, room in zip(part.stubs, widths.stubs, strict=True)]
    for text, room, hang in zip(part.lower_headings, widths.columns, hangs, strict=True):
        header.append(_boxed(text, room, form, "b", "left") + _kern(min(hang / 2, room - width(text)), form))
    out.append(_row(header))
    for index, line in enumerate(part.lines):
        if not index or line.group != part.lines[index - 1].group:
            out.append(r"\midrule")
        out += _rows(line, widths.stubs, hangs, form)
    return [*out, r"\bottomrule", r"\end{tabular}"]


def _rows(line: Line, stubs: list[float], hangs: list[float], form: _Form) -> Iterator[str]:
    texts = [_boxed(text, room, form, "t", "right") for text, room in zip(line.stubs, stubs, strict=True)]
    for cell, hang in zip(line.cells, hangs, strict=True):
        value, marks = map(numeric, _split(cell.text))
        value = rf"{{\boldmath\textbf{{{value}}}}}" if cell.bold else value
        texts.append(value + (rf"\rlap{{{marks}}}" if marks else "") + _kern(hang, form))
    yield _row(texts)
    if any(cell.detail for cell in line.cells):
        details = [f"{{{_type(form.size - 2)} {numeric(cell.detail)}}}" for cell in line.cells]
        yield _row([""] * len(stubs) + details)


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _kern(ems: float, form: _Form) -> str:
    return rf"\kern{ems * form.em:.1f}pt" if ems > 0 else ""


def _boxed(text: str, room: float, form: _Form, anchor: str, ragged: str) -> str:
    if width(text) <= room + 1e-6:
        plain = escape(text, limit=math.inf)
        return f"{{{plain}}}" if plain.lstrip()[:1] in ("*", "(") else plain  # not an argument of \\ or a rule
    return rf"\parbox[{anchor}]{{{room * form.em:.1f}pt}}{{\ragged{ragged}\strut {escape(text, limit=room)}\strut}}"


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
            return for_report(block)
