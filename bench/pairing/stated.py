"""This module reads and writes `--pair '[LABEL:]OUTPUT[+OUTPUT]=STEM[+STEM]'`, which says what an output holds."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from bench.errors import BenchError
from bench.system import _shell


class Statement(NamedTuple):
    """A Statement holds the two sides of a `--pair OUTPUTS=STEMS` option. Each stays text, as a name may contain +."""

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
    return "--pair " + _shell.quoted(f"{label}:{statement}" if label else statement)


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
