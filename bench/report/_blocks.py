"""Blocks and notes that have a part to play. Each is also a plain one, so a renderer may ignore that part."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from bench.report.document import Block, Bullets, Document, Figure, Heading, Paragraph, Table


@dataclass(frozen=True, kw_only=True)
class Answer(Paragraph):
    """The computed sentence that says who won, and what follows it to say how sure that is."""

    claim: str
    reservation: str

    @classmethod
    def of(cls, claim: str, *reservations: str) -> "Answer":
        reservation = " ".join(filter(None, reservations))
        return cls(f"{claim} {reservation}".strip(), claim=claim, reservation=reservation)


@dataclass(frozen=True)
class ForPrint(Paragraph):
    """A paragraph that the page leaves out."""


@dataclass(frozen=True)
class Trouble(Heading):
    """The heading of failures or warnings, which the page puts right below the scores that they concern."""


@dataclass(frozen=True)
class Folded(Heading):
    """The heading of a section that the page shows only on request."""


@dataclass(frozen=True, kw_only=True)
class Key(Bullets):
    """What the names in the tables mean."""

    meanings: Mapping[str, str]  # by term
    hints: Mapping[str, str]  # by the text of a heading: what the page shows when the pointer rests on it
    lead: str = ""  # the term of the metric that the answer is about
    scale: str = ""  # that metric's unit and direction, as a sentence
    systems: list[str] = field(default_factory=list)  # their stored labels, best first

    @classmethod
    def of(cls, meanings: Mapping[str, str]) -> "Key":
        return cls([f"{term}: {meaning}" for term, meaning in meanings.items()], meanings=meanings, hints=meanings)


class Strip(NamedTuple):
    """One system's row of a chart."""

    system: str
    colour: str
    average: float
    text: str  # the average as the table prints it, with its marks
    by_track: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class Chart(Figure):
    """Each track's score, best system first. The page draws `strips` itself, so that they fit any screen."""

    title: str
    how: str  # what a strip's average is, such as "median"
    digits: int
    strips: list[Strip]


class Explanation(str):
    """A note that many tables share. A report gives it under the first of them."""


class Warned(str):
    """A note that quotes a warning or a failure. A report lists those in one place, so only a lone table needs it."""


def said_once(document: Document) -> Document:
    """Return the document without the notes that repeat what it says elsewhere."""
    explained: set[str] = set()
    blocks: list[Block] = []
    for block in document.blocks:
        if isinstance(block, Table):
            notes = [note for note in block.notes if not isinstance(note, Warned) and note not in explained]
            explained |= {note for note in notes if isinstance(note, Explanation)}
            block = replace(block, notes=notes)
        blocks.append(block)
    return Document(document.title, blocks)
