"""The small types of pairing, and the text of a `--pair`."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

from bench.core import shell
from bench.core.errors import BenchError


class Pair(NamedTuple):
    """The outputs that are summed for one target, and the stems that they are scored against."""

    outputs: tuple[str, ...]
    stems: tuple[str, ...]
    subtracted: bool = False  # the estimate is the mixture less those outputs
    basis: Literal["name", "guess", "stated", "permuted"] = "guess"


class Question(NamedTuple):
    """A yes/no test of `outputs` against `stems`. One answer per `key` applies to all a system's tracks.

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
    """Why an output may not be scored correctly. It can hold names for a suggested `--pair` option."""

    message: str
    outputs: Sequence[str] = ()
    stems: Sequence[str] = ()


class Statement(NamedTuple):
    """The two sides of a `--pair OUTPUTS=STEMS` option. Each stays text, as a name may contain +."""

    outputs: str
    stems: str

    def __str__(self) -> str:
        return f"{self.outputs}={self.stems}"


def parse(text: str) -> tuple[str, Statement]:
    """Split a `--pair` value into a system's label ("" for all) and `OUTPUT=STEM`. A label may contain `:` and `=`."""
    left, _, stems = text.rpartition("=")
    label, _, outputs = left.rpartition(":")
    if not all(name.strip() for side in (outputs, stems) for name in side.split("+")) or "=" in outputs:
        raise BenchError(
            f"--pair {text!r} needs the form [LABEL:]OUTPUT[+OUTPUT]=STEM[+STEM], as in vocals=lead_vocals. "
            "Repeat the option for each pair."
        )
    return label.strip(), Statement(outputs.strip(), stems.strip())


def option(outputs: Iterable[str], stems: Iterable[str], label: str = "") -> str:
    statement = str(Statement("+".join(outputs), "+".join(stems)))
    return "--pair " + shell.quoted(f"{label}:{statement}" if label else statement)


def read(side: str, lookup: Callable[[str], Sequence[str] | None]) -> tuple[list[str], list[str]]:
    """Split text such as `drums+bass` into names. Return two lists: what `lookup` found, and the unknown words."""
    words, known, unknown = [word.strip() for word in side.split("+")], list[str](), []
    while words:
        size = next((size for size in range(len(words), 1, -1) if lookup("+".join(words[:size]))), 1)
        names = lookup(said := "+".join(words[:size]))
        known += names or []
        if names is None:
            unknown.append(said)
        del words[:size]
    return list(dict.fromkeys(known)), unknown
