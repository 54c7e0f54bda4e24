"""This module decides which estimate goes with which reference, when the best permutation is asked for."""

import functools
import itertools

import numpy as np

from bench.arrays import Array

PERFECT_DB = 300.0  # about what float64 rounding gives a perfect estimate in museval and mir_eval

_TRIED_IN_FULL = 5  # sources


def finite(scores: Array) -> Array:
    """Return the scores clipped to between -300 and 300 dB, so that permutations with an infinite score do not tie."""
    return np.clip(scores, -PERFECT_DB, PERFECT_DB)


def best(scores: Array) -> Array:
    """Pair estimates with references for the highest mean score. Return the index of each reference's estimate.

    `scores` is `[..., reference, estimate]`. A pairing with fewer NaN scores always beats a pairing with more.
    """
    count = scores.shape[-1]
    gains = np.where(np.isnan(scores), -2 * count * PERFECT_DB, finite(scores))
    if count <= _TRIED_IN_FULL:
        orders = _orders(count)
        return np.asarray(orders[gains[..., np.arange(count), orders].sum(axis=-1).argmax(axis=-1)])
    from scipy.optimize import linear_sum_assignment

    best_orders = [linear_sum_assignment(table, maximize=True)[1] for table in gains.reshape(-1, count, count)]
    return np.array(best_orders, int).reshape(scores.shape[:-1])


@functools.cache
def _orders(count: int) -> Array:
    return np.array(list(itertools.permutations(range(count))), int)
