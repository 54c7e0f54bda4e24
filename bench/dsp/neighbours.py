"""This module finds the exact nearest neighbours among spectrogram frames, in linear memory.

A clip's distances come from one float32 matrix product. For a song, a much smaller product gives lower bounds, and
only the frames that those cannot rule out are measured (`neighbour_pruning`). Either way, near ties for the last
neighbour are measured again in float64, so the result does not depend on the method or on the BLAS library.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np

from bench.arrays import Array
from bench.declare import Range
from bench.dsp.compiled import kernel
from bench.dsp.neighbour_pruning import Bounds, ceilings
from bench.dsp.threads import each

Neighbours = Annotated[int, Range(1, 10000, "nearest frames in the median, the frame itself among them")]

_HELD = 6 << 20  # distances held at once
_PRUNED = 2600  # frames from which bounds may pay
_ROUNDING = 2.0**-24


def nearest(frames: Array, count: int) -> Array:
    """Return the indices `(frames, count)` of each frame's nearest frames, by squared Euclidean distance.

    A frame is its own neighbour, ties go to the earlier frame, and a clip with fewer than `count` frames uses them all.
    """
    count = min(count, len(frames))
    _, exponent = np.frexp(max(frames.max(), -frames.min()))
    if abs(exponent) > 24:  # keep squares within float32; a power of two changes no comparison
        frames = np.ldexp(frames, -exponent)
    frames = np.ascontiguousarray(frames, np.float32)
    norms, step = _squared_norms(frames), max(_HELD // len(frames), 256)
    measure: Callable[[slice, int], tuple[Array, Array, Array]] = partial(_all_distances, frames, norms)
    if len(frames) >= _PRUNED and (bounds := Bounds(frames)).pay(count):
        measure = bounds.distances
    chosen = np.empty((len(frames), count), np.int32)

    def choose(start: int) -> None:
        rows = slice(start, start + step)
        _choose(frames, norms, *measure(rows, count), start, chosen[rows])

    each(choose, range(0, len(frames), step))
    return chosen


def _all_distances(frames: Array, norms: Array, rows: slice, count: int) -> tuple[Array, Array, Array]:
    """Return the distances from `rows` to all frames, each row's `count`-th smallest, and a bound on rounding error.

    The "distance" from x to y is |y|^2 / 2 - x.y, which sorts a row as the Euclidean distance does.
    """
    distances = frames[rows] @ frames.T
    np.subtract((norms / 2).astype(np.float32), distances, out=distances)
    last = _last_places(distances, ceilings(distances, count), count)
    # A float32 dot product errs by at most bins * rounding * |x| * |y|, and a frame y in contention has
    # |y| <= |x| + its distance.
    length = np.sqrt(norms[rows])
    reach = length + np.sqrt(np.maximum(2 * last + norms[rows], 0))
    return distances, last, _ROUNDING * reach * (2.2 * (frames.shape[1] + 2) * length + 3 * reach) + 1e-34


@kernel
def _last_places(distances: Array, ceilings: Array, count: int) -> Array:
    last, below = np.empty(len(distances)), np.empty(distances.shape[1] + 1, np.float32)
    for row in range(len(distances)):
        candidates = 0
        for other in range(distances.shape[1]):
            below[np.uint64(candidates)] = distances[row, other]
            candidates += distances[row, other] <= ceilings[row]
        low, high = -np.inf, np.inf
        for value in below[:candidates]:  # each trial narrows the range, so only about log(n) are made
            if low < value < high:
                less, equal = 0, 0
                for other in range(candidates):
                    less, equal = less + (below[other] < value), equal + (below[other] == value)
                low, high = (value, high) if less + equal < count else (low, value)
        last[row] = high
    return last


@kernel
def _squared_norms(frames: Array) -> Array:
    norms = np.empty(len(frames))
    for row in range(len(frames)):
        total = 0.0
        for column in range(frames.shape[1]):
            total += np.float64(frames[row, column]) ** 2
        norms[row] = total
    return norms


@kernel
def _choose(
    frames: Array, norms: Array, distances: Array, last: Array, margins: Array, start: int, chosen: Array
) -> None:
    total, bins = frames.shape
    doubtful = np.empty(total, np.int32)
    exact = np.empty(total)
    for row in range(len(chosen)):
        frame, sure, possible = start + row, last[row] - margins[row], last[row] + margins[row]
        chosen[row, 0] = frame
        taken, doubts = 1, 0
        for other in range(total):
            if distances[row, other] > possible or other == frame:
                continue
            if distances[row, other] < sure:
                chosen[row, taken] = other
                taken += 1
                continue
            distance = norms[other]
            if norms[frame] > 0:
                distance = 0.0
                for column in range(bins):
                    distance += (np.float64(frames[frame, column]) - np.float64(frames[other, column])) ** 2
            doubtful[doubts], exact[doubts] = other, distance
            doubts += 1
        for place in range(taken, chosen.shape[1]):
            best = 0
            for doubt in range(doubts):
                best = doubt if exact[doubt] < exact[best] else best
            chosen[row, place], exact[best] = doubtful[best], np.inf
