"""This module defines the small types that are shared by the code that matches outputs to stems."""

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
    """A Question is a yes/no test of `outputs` against `stems`. One answer per `key` applies to all a system's tracks.

    kind "same": do the outputs and the stems have the same sum, give or take the fraction `slack`?
    kind "from": is the output a part of the stems?
    kind "holds": do the outputs contain the stems, as well as those in `own`, which they are known to contain?
    kind "rest": as "holds", but it also counts whether the sum of all the system's outputs contains the stems.
    kind "all": do the outputs contain the stems at their full level?
    kind "fills": do the outputs leave nothing of the stems out?
    kind "completes": does the output lack the instruments that have their own outputs?
    kind "splits": are the outputs all pieces of the stems?
    """

    kind: Literal["same", "from", "holds", "rest", "all", "fills", "completes", "splits"]
    key: str
    outputs: Sequence[str]
    stems: Sequence[str]
    usual: bool  # the answer where the audio has none
    own: Sequence[str] = ()
    slack: float = 0


Ask = Callable[[Question], bool | None]  # None is a tie


class Doubt(NamedTuple):
    """A Doubt says why an output may not be scored correctly. It can hold names for a suggested `--pair` option."""

    message: str
    outputs: Sequence[str] = ()
    stems: Sequence[str] = ()


class Side(NamedTuple):
    parts: Sequence[str]  # the system's outputs that do not overlap
    spare: Sequence[str] = ()  # its redundant outputs: submixes, copies and sub-stems of the parts

    @property
    def names(self) -> list[str]:
        return [*self.parts, *self.spare]
