"""Step 4 of pairing: `other` is what its side does not name.

The two sides' leftovers are a pair only if they hold the same things. So a model's `other` is joined by its outputs
that the track does not name, and meets the stems that the model does not name.
"""

from collections.abc import Sequence
from typing import NamedTuple

from bench.pairing.terms import Ask, Doubt, Pair, Question, Side
from bench.stems import tree
from bench.stems.references import References
from bench.stems.words import DATA, MAIN

_VOICES = ("vocals", "speech")  # which many datasets do not have at all


class LeftoverPair(NamedTuple):
    target: str = ""
    pair: Pair | None = None
    sums_to_mixture: bool = False  # the outputs are meant to
    doubt: Doubt | None = None
    is_tie: bool = False  # the audio could not say what `other` is, so its score fails


class _Left(NamedTuple):
    """The stems that no output names, by how sure it is that the model's `other` holds them."""

    own: list[str]  # sure: the track's own `other` or, if it has none, its guitar, piano and the like
    minor: list[str]  # likely: guitar, piano and the like, beside the track's `other`
    main: list[str]  # only if it is all the rest: vocals, drums and bass
    kin: list[str]  # unlikely: backing vocals, when the model has `vocals`

    @classmethod
    def of(cls, stems: Sequence[str], named: Sequence[str]) -> "_Left":
        rests = [stem for stem in stems if tree.is_rest(stem)]
        kin = [stem for stem in stems if any(tree.is_piece_of(stem, output) for output in named)]
        main = [stem for stem in stems if tree.is_main(stem) and stem not in (*rests, *kin)]
        minor = [stem for stem in stems if stem not in (*rests, *kin, *main)]
        if not named:  # `other` alone is at most the accompaniment
            main = [stem for stem in main if not tree.under(("vocals",), [stem])]
        return cls(rests or minor, minor if rests else [], main, kin)


def pair(
    outputs: Sequence[str], stems: Sequence[str], every_output: Sequence[str], track: References, ask: Ask
) -> LeftoverPair:
    """`outputs`, with `other` among them, and `stems` are those that are in no pair yet."""
    rests, named = list(filter(tree.is_rest, stems)), [name for name in every_output if name != "other"]
    if overlap := next(((o, s) for o in outputs for s in stems if tree.may_overlap(o, s)), None):
        output, stem = overlap
        why = f"what it holds depends on how {output} and the track's {stem} differ"
        return LeftoverPair(doubt=Doubt(f"other is not scored: {why}", ["other"], rests))
    outputs = [name for name in outputs if name == "other" or _has_a_place(name, stems, track, ask)]
    left, voices = _Left.of(stems, named), [] if named else tree.under(("vocals",), stems)
    levels = [Question("all", "mixture", outputs, voices, False, left.own)]
    levels += [Question("all", "mixture's main", outputs, left.main, True, left.own)] if left.main else []
    if voices and all(map(ask, levels)):
        return LeftoverPair(doubt=Doubt("other is not scored: it is the whole mixture"))
    has_every_main = all(stem in track.absent or tree.covers(named, (stem,)) for stem in MAIN)
    if rests and not left.main and not has_every_main:  # the track's `other` may have drums in it, and the model's not
        is_the_rest = ask(Question("fills", "main", outputs, rests, True)) is not False
        if not is_the_rest:
            return _falling_short(outputs, rests)
    elif left.main or not has_every_main:
        if (answer := ask(Question("rest", "main", outputs, left.main, len(every_output) <= 2, left.own))) is None:
            return _tie(outputs, left)
        is_the_rest = answer
    else:
        is_the_rest = False
    if (held := _held(outputs, left, is_the_rest, ask)) is None:
        return _tie(outputs, left)
    if not 0 < len(held) < len(track.parts):
        apart = " + ".join(name for name in outputs if name != "other")
        return LeftoverPair(
            doubt=Doubt(f"other is not scored: the track does not set {apart} apart") if apart else None
        )
    stems = [stem for stem in stems if stem in held]
    target = track.name_as_complement(stems) if is_the_rest and stems != rests else None
    target = target or track.name_as_other([stem for stem in stems if stem not in left.kin] or stems)
    found = Pair(tuple(outputs), tuple(stems), basis="name" if outputs == stems else "guess")
    return LeftoverPair(target, found, is_the_rest or has_every_main)


def _held(outputs: Sequence[str], left: _Left, is_the_rest: bool, ask: Ask) -> list[str] | None:
    """The stems that are in those outputs. None if the audio cannot tell."""
    held = [*left.own, *(left.main if is_the_rest else ())]
    if left.minor:
        answer = bool(left.main and is_the_rest) or ask(Question("rest", "minor", outputs, left.minor, True, left.own))
        if answer is None:
            return None
        held += left.minor if answer else []
    if left.kin and ask(Question("holds", "kin", outputs, left.kin, False, left.own)):
        held += left.kin
    return held


def _has_a_place(output: str, stems: Sequence[str], track: References, ask: Ask) -> bool:
    """Whether an output that the track does not name belongs to the stems that are left."""
    family = next(iter(tree.meaning(output).place), "")
    rests = list(filter(tree.is_rest, stems))
    places = rests or [stem for stem in stems if not tree.meaning(stem).place]
    if not places or family in track.absent:
        return False
    if rests and family not in _VOICES:
        return True
    return bool(ask(Question("from", f"{output} from other", [output], places, bool(rests))))


def _falling_short(outputs: Sequence[str], rests: Sequence[str]) -> LeftoverPair:
    """Outputs that leave out some of the track's leftovers are scored only if they have exactly its name."""
    is_exact = list(outputs) == list(rests)
    outcome = "looks like" if is_exact else "is not scored: it is"
    doubt = Doubt(f"{' + '.join(outputs)} {outcome} only a part of the track's {' + '.join(rests)}", outputs, rests)
    return LeftoverPair(rests[0], Pair(tuple(outputs), tuple(rests), basis="name") if is_exact else None, doubt=doubt)


def _tie(outputs: Sequence[str], left: _Left) -> LeftoverPair:
    every = [*left.own, *left.main, *left.minor]
    either = f"either the stem {' + '.join(left.own) or 'other'} or all of {' + '.join(every)}"
    message = f"its 'other' is {either}, and the audio does not tell. Add --other stem or rest"
    return LeftoverPair(doubt=Doubt(message, outputs, every), is_tie=True)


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
