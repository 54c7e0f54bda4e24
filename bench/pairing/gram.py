"""This module fits signals as weighted sums of other signals, by least squares, to tell which contains which."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bench.arrays import Array

K = TypeVar("K", bound=Hashable)

FAINT = 10 ** (-15 / 10)  # the share of a signal's energy below which something in it is ignored


class Fit(NamedTuple):
    weights: Array  # 0 for a silent signal
    unexplained: float  # the share of the target's energy


class Gram(Generic[K]):
    """A Gram holds the inner products of named signals. In its methods, a list of keys means their signals' sum."""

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
