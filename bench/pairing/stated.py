"""`--pair '[LABEL:]OUTPUT[+OUTPUT]=STEM[+STEM]'`: what the user says an output holds."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from bench.errors import BenchError
from bench.system import _shell


class Statement(NamedTuple):
    """Its two sides stay as typed until there are names to read them by, since a name may have a + of its own."""

    outputs: str
    stems: str

    def __str__(self) -> str:
        return f"{self.outputs}={self.stems}"


def parse(text: str) -> tuple[str, Statement]:
    """The label, which is empty for every system, and the statement. A label may hold `:` and `=`."""
    left, _, stems = text.rpartition("=")
    label, _, outputs = left.rpartition(":")
    if not all(name.strip() for side in (outputs, stems) for name in side.split("+")) or "=" in outputs:
        raise BenchError(
            f"--pair {text!r} needs the form [LABEL:]OUTPUT[+OUTPUT]=STEM[+STEM], as in vocals=lead_vocals. "
            "Repeat the option for each pair."
        )
    return label.strip(), Statement(outputs.strip(), stems.strip())


def option(outputs: Iterable[str], stems: Iterable[str], label: str = "") -> str:
    """As it would be typed in a shell."""
    return "--pair " + _shell.quoted(f"{label}{':' * bool(label)}{Statement('+'.join(outputs), '+'.join(stems))}")


def read(side: str, lookup: Callable[[str], Sequence[str] | None]) -> tuple[list[str], list[str]]:
    """The names that one side of a statement stands for, and its words that stand for nothing."""
    words, found, unknown = [word.strip() for word in side.split("+")], list[str](), []
    while words:
        size = next((size for size in range(len(words), 1, -1) if lookup("+".join(words[:size]))), 1)
        names = lookup(said := "+".join(words[:size]))
        found += names or []
        unknown += [said] * (names is None)
        del words[:size]
    return list(dict.fromkeys(found)), unknown
