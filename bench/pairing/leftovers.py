"""Step 4 of pairing: it finds the references for outputs such as `other`, which mean "whatever is left".

If a model gives vocals, piano and other, and the track has no piano stem, piano + other is scored against all stems but
vocals, provided the audio agrees. An `instrumental` or `residual` may also mean "whatever is left": a drums model's
`instrumental` is all but the drums.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from bench.core import tree
from bench.core.tree import DATA, MAIN, References, Side
from bench.pairing.terms import Ask, Doubt, Pair, Question

_VOCALS = ("vocals",)
_VOICES = ("vocals", "speech")  # many datasets do not have these at all


class LeftoverPair(NamedTuple):
    target: str = ""
    pair: Pair | None = None
    sums_to_mixture: bool = False  # the model's outputs are meant to add up to the mixture
    doubt: Doubt | None = None
    is_tie: bool = False  # the audio could not say what `other` is, so its score fails


class _UnnamedStems(NamedTuple):
    """A track's unpaired stems, by how likely a model's `other` output is to contain them."""

    certain: list[str]  # the track's own `other` or, if it has none, its guitar, piano and the like
    minor: list[str]  # likely: guitar, piano and the like, beside the track's `other`
    main: list[str]  # only if the model's `other` is all the rest: vocals, drums and bass
    sub_stems: list[str]  # unlikely: backing vocals, when the model has `vocals`

    @classmethod
    def of(cls, stems: Sequence[str], named: Sequence[str]) -> "_UnnamedStems":
        rests = [stem for stem in stems if tree.is_rest(stem)]
        sub_stems = [stem for stem in stems if any(tree.is_piece_of(stem, output) for output in named)]
        main = [stem for stem in stems if tree.is_main(stem) and stem not in (*rests, *sub_stems)]
        minor = [stem for stem in stems if stem not in (*rests, *sub_stems, *main)]
        if not named:  # `other` alone is at most the accompaniment
            main = [stem for stem in main if not tree.under(_VOCALS, [stem])]
        return cls(rests or minor, minor if rests else [], main, sub_stems)


def pair(
    outputs: Sequence[str], stems: Sequence[str], every_output: Sequence[str], track: References, ask: Ask
) -> LeftoverPair:
    """Find the stems to score a model's `other` output against. `outputs` and `stems` list those not yet paired."""
    rests, named = list(filter(tree.is_rest, stems)), [name for name in every_output if name != "other"]
    for output, stem in itertools.product(outputs, stems):
        if tree.may_overlap(output, stem):
            why = f"what it holds depends on how {output} and the track's {stem} differ"
            return LeftoverPair(doubt=Doubt(f"other is not scored: {why}", ["other"], rests))
    outputs = [name for name in outputs if name == "other" or _belongs_in_other(name, stems, track, ask)]
    unnamed, voices = _UnnamedStems.of(stems, named), [] if named else tree.under(_VOCALS, stems)
    questions = [Question("all", "mixture", outputs, voices, False, unnamed.certain)]
    if unnamed.main:
        questions.append(Question("all", "mixture's main", outputs, unnamed.main, True, unnamed.certain))
    if voices and all(map(ask, questions)):
        return LeftoverPair(doubt=Doubt("other is not scored: it is the whole mixture"))
    has_every_main = all(stem in track.absent or tree.covers(named, (stem,)) for stem in MAIN)
    is_the_rest: bool | None = False
    if rests and not unnamed.main and not has_every_main:  # the track's `other` may have drums, and the model's not
        if ask(Question("fills", "main", outputs, rests, True)) is False:
            return _pair_if_same_name(outputs, rests)
        is_the_rest = True
    elif unnamed.main or not has_every_main:
        is_the_rest = ask(Question("rest", "main", outputs, unnamed.main, len(every_output) <= 2, unnamed.certain))
    if is_the_rest is None or (held := _stems_held(outputs, unnamed, is_the_rest, ask)) is None:
        return _tie(outputs, unnamed)
    if not 0 < len(held) < len(track.parts):
        apart = " + ".join(name for name in outputs if name != "other")
        doubt = Doubt(f"other is not scored: the track does not set {apart} apart")
        return LeftoverPair(doubt=doubt if apart else None)
    stems = [stem for stem in stems if stem in held]
    target = track.name_as_complement(stems) if is_the_rest and stems != rests else None
    target = target or track.name_as_other([stem for stem in stems if stem not in unnamed.sub_stems] or stems)
    result = Pair(tuple(outputs), tuple(stems), basis="name" if outputs == stems else "guess")
    return LeftoverPair(target, result, is_the_rest or has_every_main)


def _stems_held(outputs: Sequence[str], unnamed: _UnnamedStems, is_the_rest: bool, ask: Ask) -> list[str] | None:
    """Return the unpaired stems that a model's catch-all `outputs` contain, or None if the audio cannot tell."""
    held = [*unnamed.certain, *(unnamed.main if is_the_rest else ())]
    if unnamed.minor:
        question = Question("rest", "minor", outputs, unnamed.minor, True, unnamed.certain)
        answer = bool(unnamed.main and is_the_rest) or ask(question)
        if answer is None:
            return None
        held += unnamed.minor if answer else []
    if unnamed.sub_stems and ask(Question("holds", "kin", outputs, unnamed.sub_stems, False, unnamed.certain)):
        held += unnamed.sub_stems
    return held


def _belongs_in_other(output: str, stems: Sequence[str], track: References, ask: Ask) -> bool:
    """Tell whether to add an unpaired output to the model's `other`, as for `piano` if the track has no piano stem."""
    family = next(iter(tree.meaning(output).place), "")
    rests = list(filter(tree.is_rest, stems))
    places = rests or [stem for stem in stems if not tree.meaning(stem).place]
    if not places or family in track.absent:
        return False
    if rests and family not in _VOICES:
        return True
    answer = ask(Question("from", f"{output} from other", [output], places, bool(rests)))
    return bool(rests) if answer is None else answer  # one too faint to be placed belongs to the rest


def _pair_if_same_name(outputs: Sequence[str], rests: Sequence[str]) -> LeftoverPair:
    """Warn that `outputs` hold only part of the catch-all stems `rests`. Pair the two only if their names match."""
    is_exact = list(outputs) == list(rests)
    outcome = "looks like" if is_exact else "is not scored: it is"
    doubt = Doubt(f"{' + '.join(outputs)} {outcome} only a part of the track's {' + '.join(rests)}", outputs, rests)
    return LeftoverPair(rests[0], Pair(tuple(outputs), tuple(rests), basis="name") if is_exact else None, doubt=doubt)


def _tie(outputs: Sequence[str], unnamed: _UnnamedStems) -> LeftoverPair:
    """Return the error for when the audio cannot tell if `other` means the `other` stem or all unpaired stems."""
    every = [*unnamed.certain, *unnamed.main, *unnamed.minor]
    either = f"either the stem {' + '.join(unnamed.certain) or 'other'} or all of {' + '.join(every)}"
    message = f"its 'other' is {either}, and the audio does not tell. Add --other stem or rest"
    return LeftoverPair(doubt=Doubt(message, outputs, every), is_tie=True)


def output_that_is_the_rest(outputs: Side, stems: Sequence[str], ask: Ask) -> str | None:
    """Return the output that is the mixture minus the other outputs, such as `residual`, or None if there is none.

    An `accompaniment` output can qualify too: that of a drums model may be everything but the drums.
    """
    if word := residual(outputs.names):
        return word
    instruments = instruments_among(outputs.parts)
    are_all_four = "other" in outputs.parts and all(tree.covers(outputs.parts, (stem,)) for stem in MAIN)
    if "accompaniment" not in outputs.spare or not instruments or are_all_four:
        return None
    has_vocals = len(instruments) < len(outputs.parts)
    is_one_target = not has_vocals and all(name == "other" or tree.meaning(name).place for name in instruments)
    voices = [] if has_vocals else tree.under(_VOCALS, stems)
    question = Question("completes", "accompaniment is the rest", ["accompaniment"], voices, usual=is_one_target)
    return "accompaniment" if ask(question) else None


def residual(outputs: Sequence[str]) -> str | None:
    """Return the output with a name like `residual`, if it is the catch-all for a model's other outputs, else None."""
    others = [name for name in outputs if name not in DATA["kinds"]["residual"] and not tree.left_out(name)]
    if not others or ("other" in others and len(others) > 1):
        return None
    return next((name for name in outputs if name in DATA["kinds"]["residual"]), None)


def instruments_among(outputs: Sequence[str]) -> list[str]:
    return [name for name in outputs if not tree.under(_VOCALS, [name])]
