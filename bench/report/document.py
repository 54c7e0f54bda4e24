"""A report before it has a format: a Document, which is a list of blocks of plain text.

Each renderer escapes the text. A subclass such as Answer is also a plain block, so a renderer may treat it as one.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas


class Mark(Enum):
    """A sign after a number. The table's footnotes say what it means."""

    UNSTABLE = "†"
    PARTIAL = "‡"
    UNLIKE = "§"
    BETTER = "↑"
    WORSE = "↓"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class TableCell:
    text: str  # with its marks
    value: float | None = None  # the page sorts by it
    bold: bool = False
    detail: str = ""  # shown smaller, below or after the text
    marks: tuple[Mark, ...] = ()

    def marked(self, mark: Mark, applies: bool = True) -> "TableCell":
        return replace(self, text=f"{self.text}{mark}", marks=(*self.marks, mark)) if applies else self


@dataclass(frozen=True)
class Footnote:
    """A footnote that a report need not print under every table."""

    text: str
    is_quoted: bool = False  # it is a warning or failure, which a section has. Otherwise the first table has it.

    def __str__(self) -> str:
        return self.text


Note = str | Footnote


@dataclass(frozen=True)
class Line:
    """A table row. A border is drawn where `group` changes. The HTML page can filter rows by `target`."""

    stubs: tuple[str, ...]  # the text columns on the left
    cells: list[TableCell]
    group: str = ""
    target: str = ""
    track: str = ""  # if set, the page links the row to that track's section
    second: int | None = None  # and plays it from there,
    system: str = ""  # as this system separated it


@dataclass(frozen=True)
class Table:
    name: str  # of its file under tables/
    caption: str
    stubs: tuple[str, ...]  # headings of the text columns on the left
    columns: list[str]
    lines: list[Line]
    said: Sequence[Note] = ()  # below it
    suite: str = ""
    number: str = ""  # a paper's own number for it
    spans: list[tuple[str, str]] = field(default_factory=list)  # each of `columns` as an upper and a lower heading

    @property
    def notes(self) -> list[str]:
        return list(map(str, self.said))

    @property
    def stub_texts(self) -> list[tuple[str, ...]]:
        """Return each text column on the left, with its heading first."""
        return list(zip(self.stubs, *(line.stubs for line in self.lines), strict=True))

    @property
    def lower_headings(self) -> list[str]:
        return [lower for _, lower in self.spans] or self.columns

    @property
    def upper_headings(self) -> Iterator[tuple[str, int, int]]:
        """Yield `(text, start, stop)` for each heading over a group of columns. The group is `columns[start:stop]`."""
        start = 0
        for upper, below in itertools.groupby(upper for upper, _ in self.spans):
            yield upper, start, (stop := start + len(list(below)))
            start = stop

    def parts(self, widths: list[float], room: float) -> Iterator["Table"]:
        """Split a wide table into narrower tables that each fit the width `room`. `widths` has each column's width.

        Columns that share a spanning heading stay together if they can.
        """
        uppers = [upper for upper, _ in self.spans]
        starts, used = [0], 0.0
        for index, width in enumerate(widths):
            opens_span = uppers and uppers.index(uppers[index]) == index
            needed = sum(widths[index : index + uppers.count(uppers[index])]) if opens_span else width
            if index > starts[-1] and used + needed > room:
                starts.append(index)
                used = 0
            used += width
        for start, stop in zip(starts, [*starts[1:], len(widths)], strict=True):
            lines = [replace(line, cells=line.cells[start:stop]) for line in self.lines]
            yield replace(self, columns=self.columns[start:stop], lines=lines, spans=self.spans[start:stop])


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2
    track: str = ""  # the track that the section is about
    page_only: bool = False  # the section is too long for Markdown and LaTeX


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: list[str]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Figure:
    name: str  # of its files under figures/
    caption: str
    draw: Callable[["Canvas"], None]
    suite: str = ""
    target: str = ""


Block = Heading | Paragraph | Bullets | Code | Table | Figure


@dataclass(frozen=True)
class Document:
    title: str
    blocks: list[Block]
    shows_faults: bool = True  # the page adds each system's worst seconds, and what leaked

    def numbered(self) -> "Document":
        """Return a copy in which every table has a number. An unnumbered table gets the next one in sequence."""
        blocks, count = list(self.blocks), 0
        for index, block in enumerate(blocks):
            if isinstance(block, Table):
                count = int(block.number) if block.number.isdigit() else count + (not block.number)
                blocks[index] = replace(block, number=block.number or str(count))
        return replace(self, blocks=blocks)

    def for_print(self) -> "Document":
        blocks, is_shown = [], True
        for block in self.blocks:
            if isinstance(block, Heading) and block.level == 2:
                is_shown = not block.page_only
            if is_shown:
                blocks.append(block)
        return replace(self, blocks=blocks)


def number(value: float, digits: int = 2, *, signed: bool = False) -> str:
    return f"{round(value, digits) + 0.0:{'+' if signed else ''}.{digits}f}"


def bracketed(bounds: tuple[float, float] | None, digits: int = 2) -> str:
    return f"[{number(bounds[0], digits)}, {number(bounds[1], digits)}]" if bounds else ""


def listed(names: Sequence[str], conjunction: str = "and") -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


@dataclass(frozen=True, kw_only=True)
class Answer(Paragraph):
    """Which system won (`claim`), and how sure that is (`reservation`)."""

    claim: str
    reservation: str

    @classmethod
    def of(cls, claim: str, *reservations: str) -> "Answer":
        reservation = " ".join(filter(None, reservations))
        return cls(f"{claim} {reservation}".strip(), claim=claim, reservation=reservation)


@dataclass(frozen=True)
class ForPrint(Paragraph):
    """A paragraph that the HTML page leaves out."""


@dataclass(frozen=True)
class Trouble(Heading):
    """The heading of a section of failures or warnings. The HTML page puts these below the scores."""


@dataclass(frozen=True)
class Folded(Heading):
    """The heading of a section that the HTML page shows only when the reader opens it."""


@dataclass(frozen=True, kw_only=True)
class Glossary(Bullets):
    """The meanings of the metrics and systems that a report's tables name."""

    meanings: Mapping[str, str]  # by term
    hints: Mapping[str, str]  # by the text of a heading: what the page shows when the pointer rests on it
    lead: str = ""  # the term of the metric that the answer is about
    scale: str = ""  # that metric's unit and direction, as a sentence
    systems: list[str] = field(default_factory=list)  # stored labels, best first

    @classmethod
    def of(cls, meanings: Mapping[str, str]) -> "Glossary":
        return cls([f"{term}: {meaning}" for term, meaning in meanings.items()], meanings=meanings, hints=meanings)


class Strip(NamedTuple):
    """One system's row in a Chart. It holds the system's score on each track, and the average."""

    system: str
    colour: str
    average: float
    text: str  # the average as the table prints it, with its marks
    by_track: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class Chart(Figure):
    """A figure of each system's score on each track. The HTML page redraws it from `strips`."""

    title: str
    how: str  # what a strip's average is, such as "median"
    digits: int
    strips: list[Strip]


def said_once(document: Document) -> Document:
    """Return the document with each Footnote under one table at most."""
    seen: set[Note] = set()
    blocks: list[Block] = []
    for block in document.blocks:
        if isinstance(block, Table):
            said = [x for x in block.said if isinstance(x, str) or not (x.is_quoted or x in seen)]
            seen.update(said)
            block = replace(block, said=said)
        blocks.append(block)
    return replace(document, blocks=blocks)
