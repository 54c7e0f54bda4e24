"""What each output holds, by a fit to the stems: answers to the planner's questions, and step 5, the check.

An answer, called evidence, runs from -1 (no) to 1 (yes). It is None if this track cannot tell.

An estimate is fitted as a weighted sum of the stems. A good separator has weights near 1 and near 0, so a missing or
extra stem stands out. A weak separator has weights in between, and is not reported.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import TypedDict

import numpy as np

from bench.core import tree
from bench.core.arrays import Stems, energy, thinned
from bench.core.audio import fit
from bench.core.track import Track
from bench.dsp import alignment, timing
from bench.inputs.overlap import FAINT, Fit, Gram
from bench.pairing import leftovers
from bench.pairing.terms import Pair, Question

Key = tuple[str, str]

MIXTURE: list[Key] = [("mixture", "")]
UNRELATED = 0.98  # the unexplained share from which a signal has nothing of the track
CLEAN = 0.2  # the most that an estimate may leave unexplained, for its shares to be believed

_MEASURABLE = 1e-3  # of the mixture's energy. The share of a fainter stem could be off by more than a few hundredths.
_ON_TIME = 0.5  # the unexplained share of the loudest output below which no delay is looked for
_SAME = 0.07  # the unexplained share within which two sums are the same thing
_ASTRAY = 0.3  # the share of a stem that a fair separator may put into its other outputs
_HELD = 0.7  # a model that gives the rest has all of a stem in it, and one that only leaks has well under this
_AT_FULL_LEVEL = 0.9
_ADDS_UP = 0.02  # of the stems in question: the error within which outputs add up to the mixture
_LEFT_OUT = 0.15  # the share of a stem that must be in no output for them to fall short of it
_FROM_THE_MIXTURE = 0.85  # the share of an output that must be of the mixture for it to be short, not just noisy

# Shares are taken relative to the largest. On the SiSEC excerpts an ideal ratio mask has 0.74 or more of its own
# stems, 0.27 or less of the others, and leaves up to 0.11 unexplained. Classical separators leave 0.2 to 0.45.
_CLEAR = 0.3  # how near to 0 or 1 a share must be, for a stem whose place the names leave in doubt
_VERY_CLEAR = 0.2  # and for any other stem, such as the bass in the vocals


def of_outputs(names: Iterable[str]) -> list[Key]:
    return [("output", name) for name in names]


def of_stems(names: Iterable[str]) -> list[Key]:
    return [("stem", name) for name in names]


class StemFit:
    """Which stems each output holds, by least squares on some 65,000 samples of each signal.

    If the outputs are clearly late, it measures them with that delay removed.
    """

    def __init__(self, outputs: Stems, track: Track, *, may_be_late: bool = True) -> None:
        self.track, self.stems = track, list(track.stems)
        self.outputs = {name: thinned(audio) for name, audio in outputs.items()}
        if not may_be_late:
            return
        loudest = max(outputs, key=lambda name: energy(self.outputs[name]))
        if self.unexplained([loudest]) <= _ON_TIME:
            return
        if lag := alignment.measured(outputs[loudest], track.mixture, timing.REACH):
            moved = ((name, fit(alignment.advanced(audio, lag), len(audio))) for name, audio in outputs.items())
            self.outputs = {name: thinned(audio) for name, audio in moved}
            del self.gram

    @functools.cached_property
    def gram(self) -> Gram[Key]:
        true = {("stem", name) if name else MIXTURE[0]: audio for name, audio in self.track.thinned().items()}
        return Gram({**true, **{("output", name): audio for name, audio in self.outputs.items()}})

    def as_stems(self, outputs: Sequence[str], stems: Sequence[str]) -> Fit:
        return self.gram.fit(of_outputs(outputs), [of_stems([stem]) for stem in stems])

    def shares(self, outputs: Sequence[str], stems: Sequence[str], *, subtracted: bool = False) -> dict[str, float]:
        """Return how much of each stem is in the sum of `outputs`, or in the mixture less that sum. 1 is all of it.

        A stem that is too faint to be measured from so few samples is left out.
        """
        weights = self.as_stems(outputs, stems).weights
        if subtracted:
            weights = self.gram.fit(MIXTURE, [of_stems([stem]) for stem in stems]).weights - weights
        least = _MEASURABLE * self.gram.energy(MIXTURE)
        shares = zip(stems, weights.tolist(), strict=True)
        return {stem: share for stem, share in shares if self.gram.energy(of_stems([stem])) > least}

    def unexplained(self, outputs: Sequence[str]) -> float:
        """Return the fraction of the summed outputs' energy that no weighted sum of the stems explains."""
        return self.as_stems(outputs, self.stems).unexplained

    def evidence(self, question: Question, every_output: Sequence[str], every_stem: Sequence[str]) -> float | None:
        """Return this track's answer to `question`, from -1 (no) to 1 (yes), or None if the track cannot tell.

        `every_output` and `every_stem` must leave out submixes and copies.
        """
        if not {*question.outputs, *every_output} <= self.outputs.keys():
            return None
        outputs, stems, gram = of_outputs(question.outputs), of_stems(question.stems), self.gram
        if not (gram.energy(outputs) and (gram.energy(stems) or question.kind == "completes")):
            return None
        if self.unexplained(question.outputs) > UNRELATED:
            return 0.0
        every = of_outputs(every_output)
        if question.kind == "completes":
            is_yes = self._completes(outputs, stems, every_output)
        elif question.kind == "same":
            is_yes = self._same(outputs, stems, every, question.slack)
        elif question.kind == "from":
            is_yes = self._comes_from(outputs, stems, every)
        elif question.kind == "splits":
            is_yes = self._splits(outputs, stems, of_stems(set(self.stems) - set(question.stems)))
        elif question.kind == "fills":
            is_yes = self._fills(outputs, stems, every)
        else:
            return self._holds(question, every_output, every_stem)
        return None if is_yes is None else 1.0 if is_yes else -1.0

    def seems_to_be(self, output: str, stems: Sequence[str]) -> list[str]:
        """Return the stems that an output clearly holds. Return [] if it holds every audible stem, or is noisy."""
        gram, fit = self.gram, self.as_stems([output], stems)
        audible = [stem for stem in stems if gram.energy(of_stems([stem])) > FAINT * gram.energy(of_outputs([output]))]
        held = [stem for stem, share in zip(stems, fit.weights, strict=True) if stem in audible and share > 0.5]
        return held if fit.unexplained < CLEAN and len(held) < len(audible) else []

    def _same(self, outputs: list[Key], stems: list[Key], every: list[Key], slack: float) -> bool:
        """Tell whether `outputs` and `stems` have nearly the same sum, or differ by at most the fraction `slack`.

        `every` lists all the system's outputs. The stems are fitted from all of them, so that masking errors and
        leakage between outputs do not count as a difference.
        """
        gram, others = self.gram, [key for key in every if key not in outputs]
        if (is_near := gram.fit(stems, [outputs]).unexplained < _SAME) or not slack:
            return is_near
        (there, astray), (anywhere, _) = (gram.fit(keys, [outputs, others]).weights for keys in (stems, MIXTURE))
        foreign = 1 - there / anywhere - min(astray, 0) * len(others) / len(outputs) if anywhere > 0 else 1
        return bool(foreign < slack and astray * gram.energy(others) < _ASTRAY * gram.energy(stems))

    def _comes_from(self, output: list[Key], stems: list[Key], every: list[Key]) -> bool:
        """Tell whether an output is part of `stems`. Return False if it is only a faint copy of another output.

        Fit the stems from all the outputs, `every`, and judge by this output's weight. Leakage hardly changes that.
        """
        gram, others = self.gram, [key for key in every if key not in output]
        is_an_echo = any(gram.fit(output, [[key]]).unexplained < 0.5 for key in others)
        if is_an_echo and gram.energy(output) < FAINT * gram.energy(stems):
            return False
        there, anywhere = (gram.fit(keys, [output, *([key] for key in others)]).weights[0] for keys in (stems, MIXTURE))
        return bool(there > anywhere / 2)

    def _splits(self, outputs: list[Key], stems: list[Key], rest: list[Key]) -> bool | None:
        """Tell whether `outputs` lack the `rest` of the track, and the last is of `stems` too."""
        if self.gram.energy(rest) < _MEASURABLE * self.gram.energy(MIXTURE):
            return None
        (of_them, of_rest), last = self.gram.fit(outputs, [stems, rest]).weights, outputs[-1:]
        is_of_them = self.gram.fit(last, [stems]).unexplained < self.gram.fit(last, [rest]).unexplained
        return bool(
            of_rest < _ASTRAY * of_them and is_of_them and self.gram.fit(outputs, [stems]).unexplained < _ASTRAY
        )

    def _fills(self, outputs: list[Key], stems: list[Key], every: list[Key]) -> bool:
        """Tell whether all outputs together (`every`) hold nearly all of `stems`. Noisy `outputs` also give True."""
        if self.gram.share(stems, every) > (1 - _LEFT_OUT) * max(1, self.gram.share(MIXTURE, every)):
            return True  # they are all there, so what the outputs miss of the mixture is the error of louder stems
        left_out = self.gram.fit(MIXTURE, [[key] for key in every]).unexplained * self.gram.energy(MIXTURE)
        return left_out < _LEFT_OUT * self.gram.energy(stems) or self.gram.share(outputs, MIXTURE) < _FROM_THE_MIXTURE

    def _completes(self, rest: list[Key], voices: list[Key], every_output: Sequence[str]) -> bool | None:
        """Tell whether the accompaniment output `rest` is the mixture minus the other outputs. None is unclear.

        Fit the mixture from `rest`, the vocals and the instrument outputs. Whatever `rest` already holds gets no
        weight. `voices` gives the true vocal stems, for a model that outputs no vocals.
        """
        gram, names = self.gram, leftovers.instruments_among(every_output)
        instruments, has_voices = of_outputs(names), gram.energy(voices) > _MEASURABLE * gram.energy(MIXTURE)
        if not (has_voices or gram.energy(instruments)):
            return None
        is_their_sum = gram.error(rest, instruments) < _SAME
        if is_their_sum or (has_voices and self._may_be_the_voice(names, voices)):
            return False
        if has_voices and gram.energy(instruments) < FAINT * gram.energy(voices):
            instruments = []  # they may be mere leakage, which a large weight would turn into the mixture
        vocals = voices + of_outputs(name for name in every_output if name not in names)
        of_rest, of_vocals, of_instruments = gram.fit(MIXTURE, [rest, vocals, instruments]).weights
        if not has_voices:
            return bool(of_instruments > of_rest / 2)
        return bool(of_vocals < max(of_instruments, (1 - _AT_FULL_LEVEL) * of_rest))

    def _may_be_the_voice(self, outputs: Sequence[str], voices: list[Key]) -> bool:
        """Tell whether `outputs` hold more of the vocals than of any other stem. Named instruments give False."""
        if all(tree.meaning(name).place[:1] not in ((), ("speech",)) for name in outputs):
            return False
        shares = self.shares(outputs, self.stems)
        return ("stem", max(shares, key=shares.__getitem__, default="")) in voices

    def _holds(self, question: Question, every_output: Sequence[str], every_stem: Sequence[str]) -> float:
        gram, asked, certain = self.gram, of_stems(question.stems), of_stems(question.own)
        missed = gram.error(MIXTURE, of_outputs(every_output)) * gram.energy(MIXTURE)
        if question.kind == "rest" and missed < _ADDS_UP * gram.energy(asked):
            return 1.0
        named = [of_stems([stem]) for stem in every_stem if stem not in (*question.own, *question.stems)]
        held = []
        for names in [question.outputs, every_output] if question.kind == "rest" else [question.outputs]:
            share, certain_share, *_ = gram.fit(of_outputs(names), [asked, certain, *named]).weights
            level = certain_share if gram.energy(certain) > 0.01 * gram.energy(asked) else 1.0  # the outputs' gain
            held.append(np.clip(share / level if level else np.sign(share), 0, 1))
        needed = _AT_FULL_LEVEL if question.kind == "all" else _HELD
        margin = float(np.mean(held)) - needed
        return (1 - self.unexplained(question.outputs)) * margin / (1 - needed if margin > 0 else needed)


class Heard(TypedDict):
    misplaced: dict[str, bool]  # for each audible stem: whether it is clearly on the wrong side of the pair
    holds: list[str]  # the stems that the estimate seems to hold
    unrelated: bool  # the estimate has nothing of the track at all


def hear(pair: Pair, stems: Sequence[str], listener: StemFit) -> Heard | None:
    """Measure which stems a pair's outputs hold, and flag any that are extra or missing. Return None if too quiet."""
    gram, outputs = listener.gram, of_outputs(pair.outputs)
    level = gram.energy(of_stems(pair.stems))
    if not gram.energy(outputs) or level <= FAINT**2 * gram.energy(MIXTURE):
        return None
    fit = listener.as_stems(pair.outputs, stems)
    weights = dict(zip(stems, fit.weights, strict=True))
    audible = [stem for stem in stems if gram.energy(of_stems([stem])) > FAINT * level]
    top = max((weights[stem] for stem in audible), default=0)
    if fit.unexplained > UNRELATED or top <= 0 or not set(pair.stems) <= set(stems):
        return Heard(misplaced={}, holds=list(pair.stems), unrelated=fit.unexplained > UNRELATED)
    shares = {stem: weights[stem] / top for stem in audible}
    blur = max(min(abs(share), 1 - share) for share in shares.values())
    is_selective = fit.unexplained < CLEAN and min(shares.values()) < _CLEAR
    misplaced = {
        stem: bool(
            is_selective
            and (share > 0.5) != (stem in pair.stems)
            and blur < (_CLEAR if _is_in_doubt(stem, pair) else _VERY_CLEAR)
        )
        for stem, share in shares.items()
    }
    holds = [stem for stem in stems if (shares[stem] > 0.5 if stem in shares else stem in pair.stems)]
    return Heard(misplaced=misplaced, holds=holds, unrelated=False)


def _is_in_doubt(stem: str, pair: Pair) -> bool:
    """Tell whether names alone cannot say if `stem` belongs in the pair's outputs: `other` may have guitar, or not."""
    if "other" in pair.outputs and not (tree.is_main(stem) or tree.is_rest(stem)):
        return True
    place, whole = tree.meaning(stem)
    families = [tree.meaning(tree.left_out(name) or name).place[:1] for name in pair.outputs]
    return bool(place) and (len(place) > 1 or not whole) and place[:1] in families
