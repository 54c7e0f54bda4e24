"""Which of a track's files, or of a system's outputs, would count some sound twice. Step 2 of pairing.

Names propose: of two signals that hold the same sound, the one with a stem's exact name stays. The mixture decides: if
another choice adds up to it clearly better, that one is taken.
"""

import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from bench.core import tree
from bench.core.arrays import Array

K = TypeVar("K", bound=Hashable)

FAINT = 10 ** (-15 / 10)  # the share of a signal's energy below which something in it is ignored

InPhase = Callable[[str, Sequence[str]], bool]  # of a signal and a sum of others. Two microphones are not.

EXACT = 1e-3  # the error within which two signals are the same
_MIXTURE = ""  # no stem has this name
_FITS = 0.1  # the error within which the mixture can be trusted to tell what belongs
_BETTER = 0.4  # of the error, at which signals fit the mixture clearly better without some
_OTHER_GAIN = 0.02  # added to the error of a sum that fits the mixture only at another level
_MOSTLY = 0.5  # the share of an estimate, or of a live mix, that its sources may leave unexplained
_AT_ITS_LEVEL = (0.75, 1.35)  # the share of a signal that another must hold, for it to lie within that one
_MEASURABLE = 0.003  # of its holder's energy, below which that share is mostly chance


class Fit(NamedTuple):
    weights: Array  # 0 for a silent signal
    unexplained: float  # the share of the target's energy


class Gram(Generic[K]):
    """The inner products of named signals. In its methods, a list of keys means their signals' sum."""

    def __init__(self, signals: Mapping[K, Array]) -> None:
        self._index = {key: index for index, key in enumerate(signals)}
        matrix = np.array(list(signals.values()))
        self._products = matrix @ matrix.T

    def inner(self, first: Collection[K], second: Collection[K]) -> float:
        return float(self._sum(first) @ self._products @ self._sum(second))

    def energy(self, keys: Collection[K]) -> float:
        return max(self.inner(keys, keys), 0.0)

    def share(self, of: Collection[K], within: Collection[K]) -> float:
        """Return how much of the signal `of` is in the signal `within`, as a least-squares gain. 1 means all of it."""
        return self.inner(of, within) / energy if (energy := self.energy(of)) else 0.0

    def error(self, target: Collection[K], parts: Collection[K]) -> float:
        """Return the energy of the difference `target - sum(parts)`, as a fraction of the target's energy."""
        gap = self._sum(target) - self._sum(parts)
        return float(gap @ self._products @ gap) / (self.energy(target) or np.finfo(float).tiny)

    def fit(self, target: Collection[K], basis: Sequence[Collection[K]]) -> Fit:
        """Fit `target` as a weighted sum of the signals in `basis`, by least squares."""
        if not basis or not (energy := self.energy(target)):
            return Fit(np.zeros(len(basis)), 1.0)
        sums = np.array([self._sum(keys) for keys in basis])
        gram, overlap = sums @ self._products @ sums.T, sums @ self._products @ self._sum(target)
        norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
        weights = np.linalg.lstsq(gram / np.outer(norms, norms), overlap / norms, rcond=1e-7)[0] / norms
        return Fit(weights, max(1 - float(weights @ overlap) / energy, 0.0))

    def as_sum(self, target: K, others: Sequence[K]) -> tuple[dict[K, float], float]:
        """Fit `target` from `others` with positive weights. Return those that matter, and the unexplained share."""
        while (fit := self.fit([target], [[key] for key in others])).weights.min(initial=0) < 0:
            others = [key for key, weight in zip(others, fit.weights, strict=True) if weight > 0]
        least, weights = FAINT / 10 * self.energy([target]), zip(others, fit.weights.tolist(), strict=True)
        return {key: weight for key, weight in weights if weight**2 * self.energy([key]) > least}, fit.unexplained

    def _sum(self, keys: Collection[K]) -> Array:
        weights = np.zeros(len(self._index))
        weights[[self._index[key] for key in keys]] = 1
        return weights


class Repeat(NamedTuple):
    """Why a signal is not one of the parts."""

    kind: Literal["sum", "piece", "estimate", "mix", "inside", "unclear", "surplus"]
    of: Sequence[str] = ()

    def __str__(self) -> str:
        others = ", ".join(self.of) if len(self.of) < 5 else f"{len(self.of)} others"
        return {
            "sum": f"it is {'the sum' if len(self.of) > 1 else 'a copy'} of {others or 'the mixture'}",
            "estimate": f"it sounds like an estimate of {others}",
            "mix": f"it sounds like a mix of {others}",
            "unclear": f"it holds the same sound as {others}",
            "surplus": "the others add up to the mixture without it",
        }.get(self.kind, f"it lies within {others}")


def repeats(
    signals: Mapping[str, Array], mixture: Array | None, slack: float, in_phase: InPhase | None = None
) -> dict[str, Repeat]:
    """Return the signals that repeat others, or that the mixture does not hold.

    A signal is a sum of others if they explain all but the fraction `slack` of its energy. With `in_phase`, it may
    also be an estimate or a rough mix of them. A system's outputs need none, since a weak one's are all alike.
    """
    if len(signals) < 2:
        return {}
    gram = Gram({**signals, **({} if mixture is None else {_MIXTURE: mixture})})
    audible, found = [name for name in signals if gram.energy([name])], dict[str, Repeat]()
    if mixture is not None and gram.error([_MIXTURE], audible) < EXACT / 100:
        return {}
    for name in sorted(audible, key=lambda name: (gram.energy([name]), len(name)), reverse=True):  # a sum is louder
        others = [other for other in audible if other != name and other not in found]
        if _is_exact(name) or not others:
            continue
        if repeat := _as_made_of(gram, name, others, slack, in_phase):
            found[name] = repeat
        elif mixture is not None and gram.fit([name], [[_MIXTURE]]).unexplained < EXACT:
            found[name] = Repeat("sum")
    for name in sorted(set(audible) - set(found), key=lambda name: (gram.energy([name]), name)):
        if repeat := _as_inside(gram, name, [other for other in audible if other not in (name, *found)], in_phase):
            found[name] = repeat
        for piece, (_, whole) in list(found.items()):  # what a near copy lacks may be too faint to be found alone
            is_the_rest = gram.error(whole, [piece, name]) < gram.error(whole, [piece]) / 10 > 1e-10
            if is_the_rest and name not in (*found, *whole) and not _is_exact(name):
                found[name] = Repeat("inside", whole)
    if mixture is None or not gram.energy([_MIXTURE]):
        return found
    parts = _best_sum(gram, audible, found, any_may_go=in_phase is not None)
    is_settled = gram.fit([_MIXTURE], [parts]).unexplained < _FITS
    found = {name: each for name, each in found.items() if not (is_settled and each.kind == "unclear")}
    return {name: found.get(name, Repeat("surplus")) for name in audible if name not in parts}


def _is_exact(name: str) -> bool:
    return tree.meaning(name).whole or tree.is_rest(name)


def _as_made_of(gram: Gram[str], name: str, others: list[str], slack: float, in_phase: InPhase | None) -> Repeat | None:
    """Return how the others explain a signal, if they do."""
    wholes = [other for other in others if _is_exact(other) and not any(tree.is_piece_of(other, x) for x in others)]
    weights, unexplained = next(
        fit for some in (wholes, others) if (fit := gram.as_sum(name, some))[1] < slack or some is others
    )
    twin = min(others, key=lambda other: gram.fit([name], [[other]]).unexplained)
    by_twin = gram.fit([name], [[twin]]).unexplained
    is_of_many, held = by_twin > unexplained + slack, [other for other in weights if weights[other] > 0.55]
    if unexplained < slack and (is_of_many or not in_phase):
        return Repeat("sum", list(weights))
    if not in_phase or unexplained > _MOSTLY:
        return None
    # Microphones on one drum kit are much alike too. A mix has the voice and more.
    is_mixed = is_of_many and len({tree.meaning(each).place[:1] for each in weights}) > 1
    if is_mixed and (not tree.meaning(name).place or in_phase(name, list(weights))):
        return Repeat("mix", list(weights))
    held = held if is_of_many and len(held) > 1 else [twin]
    is_level = _AT_ITS_LEVEL[0] < gram.share([name], held) < _AT_ITS_LEVEL[1] and gram.error(held, [name]) < _MOSTLY
    if not (is_level or by_twin < EXACT) or not in_phase(name, held):
        return None
    if len(held) > 1:
        return Repeat("estimate", held)
    return _as_twin(gram, name, twin, others, by_twin)


def _as_twin(gram: Gram[str], name: str, twin: str, others: list[str], by_twin: float) -> Repeat | None:
    """Decide whether `name` goes, of two that sound alike."""
    ours, theirs = (set(re.findall(r"[a-z]+|[A-Z]+[a-z]*", each)) for each in (name, twin))
    if by_twin < EXACT:
        return Repeat("sum", [twin]) if _is_exact(twin) or len(name) >= len(twin) else None
    if ours < theirs and not _is_exact(twin):
        return None
    # An estimate has a little of the other stems, and the true one has none.
    bleed = 1 - gram.as_sum(name, others)[1] / by_twin
    twins_bleed = 1 - gram.as_sum(twin, [name, *(other for other in others if other != twin)])[1] / by_twin
    is_second = _is_exact(twin) or ours > theirs  # by its name. But `Drums Crush` may be a stem beside `Drums`.
    if max(bleed, twins_bleed) > max(0.01, 3 * min(bleed, twins_bleed)) and (bleed > twins_bleed or not is_second):
        return Repeat("estimate", [twin]) if bleed > twins_bleed else None
    return Repeat("unclear", [twin]) if is_second or not ours & theirs else None


def _as_inside(gram: Gram[str], name: str, others: list[str], in_phase: InPhase | None) -> Repeat | None:
    """Return what a signal lies within, if anything: its stem, a catch-all or, if its name is free, any one other."""

    def is_inside(holders: Sequence[str]) -> bool:
        return _AT_ITS_LEVEL[0] < gram.share([name], holders) < _AT_ITS_LEVEL[1]

    if wholes := [other for other in others if tree.is_piece_of(name, other)]:
        top = [min(wholes, key=lambda other: len(tree.meaning(other).place))]
        return Repeat("piece", top) if gram.share([name], top) > _AT_ITS_LEVEL[0] else None  # a soft mask gives more
    if _is_exact(name):
        rests = [other for other in others if tree.is_rest(other)]
        return Repeat("piece", rests) if is_inside(rests) and not (tree.is_main(name) or tree.is_rest(name)) else None
    for other in others:
        is_sure = _MEASURABLE < gram.energy([name]) / gram.energy([other]) < 1 - _MOSTLY / 2
        if is_sure and is_inside([other]) and (not in_phase or in_phase(name, [other])):
            return Repeat("inside", [other])
    return None


def _best_sum(gram: Gram[str], names: list[str], found: Mapping[str, Repeat], *, any_may_go: bool) -> list[str]:
    """Return the signals that add up to the mixture. Start from those not `found`, and keep them if none do better."""

    def error(parts: Sequence[str]) -> float:
        at_any_gain = gram.fit([_MIXTURE], [parts]).unexplained
        return max(min(gram.error([_MIXTURE], parts), at_any_gain + _OTHER_GAIN), 1e-9)  # below that, it is rounding

    def but(name: str) -> list[str]:
        return [other for other in parts if other != name]

    def is_unheard(name: str) -> bool:
        """Tell whether the mixture has none of a signal beyond the other parts. One that is turned down, it has."""
        of_others, of_it = gram.fit([_MIXTURE], [but(name), [name]]).weights
        return bool(of_it < 0.15 * of_others and (any_may_go or not (_is_exact(name) and tree.is_main(name))))

    by_name = start = parts = [name for name in names if name not in found]
    for name in sorted(found, key=lambda name: (found[name].kind == "sum", -gram.energy([name]))):
        is_the_mixture = gram.fit([name], [[_MIXTURE]]).unexplained < _OTHER_GAIN < gram.error([name], parts[:1])
        is_missed = (
            error(parts) - error([*parts, name]) > min(gram.energy([name]) / gram.energy([_MIXTURE]), error(parts)) / 4
        )
        if is_missed and not (is_the_mixture and found[name].kind in ("sum", "mix")):
            start = parts = [*parts, name]
    while True:
        options = [but(name) for name in parts if len(parts) > 1 and is_unheard(name)]
        swaps = ([*but(other), name] for name in found if name not in parts for other in found[name].of)
        options += [swap for swap in swaps if len(swap) == len(parts) and error(swap) < error(parts) / 10]
        if not options or error(best := min(options, key=error)) >= error(parts):
            parts = parts if error(parts) < _BETTER * error(start) else start
            return parts if error(parts) < _FITS else by_name
        parts = best
