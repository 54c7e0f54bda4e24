"""This module computes the vocal mask of nearest-neighbour median filtering (FitzGerald 2013, section 3)."""

from functools import partial
from typing import Annotated

import numpy as np

from bench.arrays import Array
from bench.declare import Range
from bench.dsp.median import neighbour_median
from bench.dsp.neighbours import nearest
from bench.dsp.shared import once

Tolerance = Annotated[float, Range(0.001, 1000, "lambda of the soft mask; larger keeps less as vocals")]

_BLOCK = 12  # frames masked at once, so that they stay in cache


def vocal_mask(magnitudes: Array, neighbours: int, tolerance: float, *, search: Array | None = None) -> Array:
    """Return a soft mask of what does not repeat in `magnitudes`. If given, `search` is used to compare frames."""
    compute = partial(_vocal_mask, magnitudes, neighbours, tolerance, magnitudes if search is None else search)
    return once(compute, magnitudes, neighbours, tolerance) if search is None else compute()


def _vocal_mask(magnitudes: Array, neighbours: int, tolerance: float, search: Array) -> Array:
    similar = nearest(search, neighbours)  # eq. 10
    background = neighbour_median(magnitudes, similar)  # eq. 11
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for start in range(0, len(magnitudes), _BLOCK):
            X, Y = magnitudes[start : start + _BLOCK], background[start : start + _BLOCK]
            ratio = np.fmin(Y / X, 1)  # eq. 12; a silent bin counts as background
            Y[:] = 1 - np.exp(np.log(ratio) ** 2 * (-0.5 / tolerance**2))  # eqs. 13 and 15
    return background
