"""The audio of one track and of a system's outputs, and the evidence that it gives on each `Question`.

Evidence runs from -1 (no) to 1 (yes). It is None where the answer makes no difference on this track.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from bench.arrays import Array, Stems, energy, thinned
from bench.audio.io import fit
from bench.estimates import alignment
from bench.pairing.gram import FAINT, Gram
from bench.pairing.terms import Question
from bench.track import Track

Key = tuple[str, str]

MIXTURE: list[Key] = [("mixture", "")]
UNRELATED = 0.98  # the unexplained share from which a signal has nothing of the track

_ON_TIME = 0.5  # the unexplained share of the loudest output below which no delay is looked for
_SAME = 0.07  # the unexplained share within which two sums are the same thing
_HELD = 0.7  # a model that gives the rest has all of a stem in it, and one that only leaks has well under this
_ADDS_UP = 0.02  # the error within which outputs add up to the mixture
_LEFT_OUT = 0.15  # the share of a stem that must be in no output for them to fall short of it
_CLEAN = 0.85  # the share of an output that must come from the mixture for it to be short, and not just noisy


def of_outputs(names: Iterable[str]) -> list[Key]:
    return [("output", name) for name in names]


def of_stems(names: Iterable[str]) -> list[Key]:
    return [("stem", name) for name in names]


class Listener:
    """It hears some 65,000 samples of each signal, spread over the track. Outputs that are late are heard on time."""

    def __init__(self, outputs: Stems, track: Track) -> None:
        self.track, self.stems = track, list(track.stems)
        self.outputs = {name: thinned(audio) for name, audio in outputs.items()}
        self.gram = self._gram()
        loudest = max(outputs, key=lambda name: energy(self.outputs[name]))
        if self.unexplained([loudest]) > _ON_TIME and (lag := alignment.delay(outputs[loudest], track.mixture)):
            moved = ((name, fit(alignment.advanced(audio, lag), len(audio))) for name, audio in outputs.items())
            self.outputs = {name: thinned(audio) for name, audio in moved}
            self.gram = self._gram()

    @property
    def mixture(self) -> Array:
        return self.track.thinned()[""]

    def unexplained(self, outputs: Sequence[str]) -> float:
        """The share of their sum that is no weighted sum of the stems."""
        return self.gram.fit(of_outputs(outputs), [of_stems([stem]) for stem in self.stems]).unexplained

    def evidence(self, question: Question, every_output: Sequence[str], every_stem: Sequence[str]) -> float | None:
        """`every_output` and `every_stem` are each side's parts."""
        if not {*question.outputs, *every_output} <= self.outputs.keys():
            return None
        outputs, stems, gram = of_outputs(question.outputs), of_stems(question.stems), self.gram
        if not (gram.energy(outputs) and gram.energy(stems)):
            return None
        if self.unexplained(question.outputs) > UNRELATED:
            return 0.0
        if question.kind == "holds":
            return self._holds(question, every_output, every_stem)
        if question.kind == "same":
            return _vote(gram.fit(stems, [outputs]).unexplained < _SAME)
        if question.kind == "from":
            others = of_outputs(name for name in every_output if name not in question.outputs)
            is_an_echo = (
                gram.energy(outputs) < FAINT * gram.energy(stems) and gram.fit(outputs, [others]).unexplained < 0.5
            )
            return _vote(gram.inner(outputs, stems) > gram.inner(outputs, MIXTURE) / 2 and not is_an_echo)
        left_out = gram.fit(MIXTURE, [[key] for key in of_outputs(every_output)]).unexplained * gram.energy(MIXTURE)
        return _vote(left_out < _LEFT_OUT * gram.energy(stems) or gram.share(outputs, MIXTURE) < _CLEAN)

    def _holds(self, question: Question, every_output: Sequence[str], every_stem: Sequence[str]) -> float:
        """It counts alike how much of the stems the outputs have, and how much the sum of all outputs has."""
        gram, asked, own = self.gram, of_stems(question.stems), of_stems(question.own)
        if question.key != "kin" and gram.error(MIXTURE, of_outputs(every_output)) < _ADDS_UP * min(
            gram.energy(asked) / gram.energy(MIXTURE), 1
        ):
            return 1.0
        named = [of_stems([stem]) for stem in every_stem if stem not in (*question.own, *question.stems)]
        held = []
        for names in [question.outputs] if question.key == "kin" else [question.outputs, every_output]:
            share, own_share, *_ = gram.fit(of_outputs(names), [asked, own, *named]).weights
            level = own_share if gram.energy(own) > 0.01 * gram.energy(asked) else 1.0  # so that a gain does not matter
            held.append(np.clip(share / level if level else np.sign(share), 0, 1))
        margin = float(np.mean(held)) - _HELD
        return (1 - self.unexplained(question.outputs)) * margin / (1 - _HELD if margin > 0 else _HELD)

    def _gram(self) -> Gram[Key]:
        true = {("stem", name) if name else MIXTURE[0]: audio for name, audio in self.track.thinned().items()}
        return Gram({**true, **{("output", name): audio for name, audio in self.outputs.items()}})


def _vote(yes: bool) -> float:
    return 1.0 if yes else -1.0
