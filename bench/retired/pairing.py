"""This module keeps old functions and classes of `bench.pairing` working, by calling their replacements."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Stems
from bench.errors import Warn
from bench.estimates import alignment
from bench.pairing import pairs, views, vote
from bench.pairing.gram import Gram
from bench.pairing.pairs import Pairing as Pairing
from bench.pairing.planner import Planner
from bench.pairing.stem_fit import StemFit
from bench.pairing.terms import Pair, Question, Side
from bench.pairing.vote import Decisions
from bench.pairing.vote import decide as decide
from bench.pairing.vote import differs as differs
from bench.stems import tree
from bench.stems.references import References
from bench.stems.words import stem_names
from bench.track import Track, View

Reading = Decisions
Ask = Callable[[str, Sequence[str], Sequence[str], Sequence[str]], bool | None]


class Group(NamedTuple):
    """A Group names the outputs whose sum is scored against a sum of stems. New code uses `terms.Pair`."""

    outputs: tuple[str, ...]
    stems: tuple[str, ...]
    subtracted: bool = False


@dataclass
class Regrouping:
    """This decides which outputs to score against which stems. New code uses `bench.pairing.planner.Planner`."""

    outputs: Sequence[str]
    stems: Sequence[str]
    absent: Collection[str] = ()
    groups: dict[str, Group] = field(default_factory=dict)
    whole: bool = False
    unsettled: str = ""

    @property
    def plain(self) -> list[str]:
        return [name for name in self.outputs if not tree.left_out(name)]

    def pair(self, ask: Ask) -> None:
        def answer(question: Question) -> bool | None:
            was_asked = question.kind == "rest"
            return ask(question.key, question.outputs, question.own, question.stems) if was_asked else question.usual

        side = Side(self.plain, [name for name in self.outputs if name not in self.plain])
        self._planner = Planner(side, References(self.stems, (), self.absent), answer)
        self._planner.propose()
        self._copy()

    def derive(self, name: str) -> None:
        if not hasattr(self, "_planner"):
            self.pair(lambda *_: False)
        self._planner.derive(name)
        self._copy()

    def views(self, targets: Sequence[str]) -> dict[View, list[str]]:
        return views.views({name: Pair(*self.groups[name]) for name in targets}, References(self.stems), self.stems)

    def _copy(self) -> None:
        self.groups = {target: Group(*pair[:3]) for target, pair in self._planner.pairs.items()}
        self.whole = self._planner.sums_to_mixture
        self.unsettled = "".join(doubt.message for doubt in self._planner.unsettled.values())


def pair(
    outputs: Stems, track: Track, wanted: Sequence[str], reading: Decisions, *, derive: bool, warn: Warn
) -> Pairing:
    """Match a system's outputs to a track's stems with `bench.pairing.pairs.pair`, and give its warnings to `warn`."""
    pairing = pairs.pair(outputs, track, wanted, reading, derive=derive)
    for message in vote.verdicts({track.name: pairing.record})[track.name].warnings:
        warn(message)
    return pairing


def describe(target: str, group: Group) -> str:
    return vote.describe(target, Pair(*group))


def evidence(other: Array, total: Array, own: Array | None, asked: Array, named: Sequence[Array]) -> float | None:
    """Return the evidence, from -1 to 1, that the output `other` holds the stem `asked`. See `StemFit.evidence`."""
    signals = {"asked": asked, **({} if own is None else {"own": own}), **{str(i): x for i, x in enumerate(named)}}
    stems = {name: audio[:, None] for name, audio in signals.items()}
    outputs = {"other": other[:, None], "named": (total - other)[:, None]}
    stem_fit = StemFit(outputs, Track("", 1, np.sum(list(stems.values()), axis=0), stems))
    question = Question("rest", "main", ["other"], ["asked"], True, [] if own is None else ["own"])
    return stem_fit.evidence(question, list(outputs), list(stems))


def shares(signal: Array, parts: Sequence[Array]) -> Array:
    """Fit `signal` as a weighted sum of `parts`, and return the weights. A silent part gets NaN. See `Gram.fit`."""
    weights = Gram({-1: signal, **dict(enumerate(parts))}).fit([-1], [[index] for index in range(len(parts))]).weights
    return np.where([np.any(part) for part in parts], weights, np.nan)


def estimate_name(name: str, stems: Collection[str] = ()) -> str:
    """Return `accompaniment` for `inst` or `music`, unless `stems` has that name. Return other names unchanged."""
    return stem_names([name], stems)[0] if name in ("inst", "music") else name


def delay(estimate: Array, reference: Array) -> int:
    """Return the samples by which the estimate is late, or 0 if that is unclear."""
    return alignment.measured(estimate, reference, alignment.REACH) or 0
