"""The records that the steps of pairing share."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

Basis = Literal["name", "guess", "stated", "permuted"]


class Pair(NamedTuple):
    """One target: the outputs that are summed for it, and the stems that they are scored against."""

    outputs: tuple[str, ...]
    stems: tuple[str, ...]
    subtracted: bool = False  # the estimate is the mixture less those outputs
    basis: Basis = "guess"


class Question(NamedTuple):
    """Something about those outputs and stems that only the audio can tell. A system has one answer for each `key`.

    kind "same": are they the same thing, although one side may lack a piece, of up to `slack` of the whole?
    kind "from": does the output come from those stems?
    kind "holds": do the outputs hold those stems, beside their `own`?
    kind "rest": the same, where it also counts whether all outputs together have them.
    kind "all": do the outputs hold even those stems at their full level?
    kind "fills": do the outputs leave nothing of those stems out?
    kind "completes": does the mixture need the instruments beside that output too, or only it and the vocals?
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
    """A warning, with the pair that the user could state to settle it."""

    message: str
    outputs: Sequence[str] = ()
    stems: Sequence[str] = ()


class Side(NamedTuple):
    parts: Sequence[str]  # which do not overlap
    spare: Sequence[str] = ()  # submixes, copies and pieces of those

    @property
    def names(self) -> list[str]:
        return [*self.parts, *self.spare]
