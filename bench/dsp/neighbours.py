"""Exact nearest neighbours among spectrogram frames, in linear memory."""

from typing import Annotated

import numpy as np

from bench.arrays import Array
from bench.declare import Range
from bench.dsp.compiled import kernel

Neighbours = Annotated[int, Range(1, 10000, "nearest frames in the median, the frame itself among them")]

_ROWS = 1024  # of the distance matrix, held at once


def nearest(frames: Array, count: int) -> Array:
    """Indices `(frames, count)` of each frame's nearest frames by squared Euclidean distance.

    A frame is its own neighbour, ties go to the earlier frame, and a clip with fewer than `count`
    frames uses them all. One float32 matrix product settles nearly every pair. Those within its
    rounding error of the last place are measured again in float64, so the result does not depend
    on the BLAS library.
    """
    count = min(count, len(frames))
    _, exponent = np.frexp(max(frames.max(), -frames.min()))
    if abs(exponent) > 24:  # keep squares within float32; a power of two changes no comparison
        frames = np.ldexp(frames, -exponent)
    frames = np.ascontiguousarray(frames, np.float32)
    norms = _squared_norms(frames)
    chosen = np.empty((len(frames), count), np.int32)
    for start in range(0, len(frames), _ROWS):
        rows = slice(start, start + _ROWS)
        distances = np.multiply(frames[rows] @ frames.T, -2, dtype=np.float64)
        distances += norms
        distances += norms[rows, None]
        last = np.partition(distances, count - 1, axis=1)[:, count - 1].copy()
        _choose(frames, norms, distances, last, start, chosen[rows])
    return chosen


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
def _choose(frames: Array, norms: Array, distances: Array, last: Array, start: int, chosen: Array) -> None:
    total, bins = frames.shape
    doubtful = np.empty(total, np.int32)
    exact = np.empty(total)
    for row in range(len(chosen)):
        own = start + row
        length = np.sqrt(norms[own])
        # A float32 dot product errs by at most bins * 2**-24 * |x| * |y|, and a frame y in
        # contention has |y| <= |x| + its distance. Both that distance and the last place can err.
        margin = 4.2 * bins * 2.0**-24 * length * (length + np.sqrt(max(last[row], 0.0))) + 1e-34
        chosen[row, 0] = own
        taken, doubts = 1, 0
        for other in range(total):
            gap = distances[row, other] - last[row]
            if other == own or gap > margin:
                continue
            if gap < -margin:
                chosen[row, taken] = other
                taken += 1
                continue
            distance = norms[other]
            if length > 0:
                distance = 0.0
                for column in range(bins):
                    distance += (np.float64(frames[own, column]) - np.float64(frames[other, column])) ** 2
            doubtful[doubts], exact[doubts] = other, distance
            doubts += 1
        for place in range(taken, chosen.shape[1]):
            best = np.argmin(exact[:doubts])
            chosen[row, place], exact[best] = doubtful[best], np.inf
