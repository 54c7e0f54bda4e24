"""This module defines the records that the steps of pairing share."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

Basis = Literal["name", "guess", "stated", "permuted"]


class Pair(NamedTuple):
    """A Pair holds the outputs that are summed for one target, and the stems that they are scored against."""

    outputs: tuple[str, ...]
    stems: tuple[str, ...]
    subtracted: bool = False  # the estimate is the mixture less those outputs
    basis: Basis = "guess"


class Question(NamedTuple):
    """A Question asks the audio something about `outputs` and `stems`. A system has one answer for each `key`.

    kind "same": are the outputs and stems the same, although one side may lack up to `slack` of the whole?
    kind "from": does the output come from the stems?
    kind "holds": do the outputs hold the stems, besides the stems in `own`, which they surely hold?
    kind "rest": as "holds", but it also counts whether all of the system's outputs together hold the stems.
    kind "all": do the outputs hold the stems at their full level?
    kind "fills": do the outputs leave nothing of the stems out?
    kind "completes": does the output lack the instruments that the system outputs beside it?
    """

    kind: Literal["same", "from", "holds", "rest", "all", "fills", "completes"]
    key: str
    outputs: Sequence[str]
    stems: Sequence[str]
    usual: bool  # the answer where the audio has none
    own: Sequence[str] = ()
    slack: float = 0


Ask = Callable[[Question], bool | None]  # None is a tie


class Doubt(NamedTuple):
    """A Doubt is a warning, with the outputs and stems of the `--pair` that would settle it."""

    message: str
    outputs: Sequence[str] = ()
    stems: Sequence[str] = ()


class Side(NamedTuple):
    parts: Sequence[str]  # the system's outputs that do not overlap
    spare: Sequence[str] = ()  # its redundant outputs: submixes, copies and sub-stems of the parts

    @property
    def names(self) -> list[str]:
        return [*self.parts, *self.spare]
