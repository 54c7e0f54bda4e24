"""A word for "the rest", such as `instrumental` or `residual`, means all that the outputs beside it leave.

So a drums model's `instrumental` is all but the drums. `other` may also be a stem of its own, and has `leftovers.py`.
"""

from collections.abc import Sequence

from bench.pairing.terms import Ask, Question, Side
from bench.stems import tree
from bench.stems.words import DATA, MAIN

_VOCALS = ("vocals",)


def output_that_is_the_rest(outputs: Side, stems: Sequence[str], ask: Ask) -> str | None:
    """Return the output that is the rest, if there is one, and if it is not simply the accompaniment.

    An `instrumental` beside drums may also be a true accompaniment, with those drums in it. The audio tells.
    """
    if word := residual(outputs.names):
        return word
    instruments = beside(outputs.parts)
    if "accompaniment" not in outputs.spare or not instruments or _are_all_four(outputs.parts):
        return None
    has_vocals = len(instruments) < len(outputs.parts)
    is_one_target = not has_vocals and all(name == "other" or tree.meaning(name).place for name in instruments)
    voices = [] if has_vocals else tree.under(_VOCALS, stems)
    question = Question("completes", "accompaniment is the rest", ["accompaniment"], voices, usual=is_one_target)
    return "accompaniment" if ask(question) else None


def residual(outputs: Sequence[str]) -> str | None:
    """Return the output that is named as a residual, unless it is alone, or `other` is the rest already."""
    others = [name for name in outputs if name not in DATA["kinds"]["residual"] and not tree.left_out(name)]
    if not others or ("other" in others and len(others) > 1):
        return None
    return next((name for name in outputs if name in DATA["kinds"]["residual"]), None)


def beside(outputs: Sequence[str]) -> list[str]:
    """Return the outputs that an accompaniment would hold."""
    return [name for name in outputs if not tree.under(_VOCALS, [name])]


def _are_all_four(outputs: Sequence[str]) -> bool:
    return "other" in outputs and all(tree.covers(outputs, (stem,)) for stem in MAIN)
