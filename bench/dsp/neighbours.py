"""The exact nearest neighbours among spectrogram frames, in linear memory. Lower bounds rule most pairs out.

The bins that vary most are compared in full. Of each group of the others only the norm is kept, and two vectors
are at least as far apart as their norms.

A clip's distances come from one float32 matrix product. For a song, a much smaller product gives lower bounds, and
only the frames that those cannot rule out are measured (`neighbour_pruning`). Either way, near ties for the last
neighbour are measured again in float64, so the result does not depend on the method or on the BLAS library.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np

from bench.core.arrays import Array
from bench.core.declare import Range
from bench.dsp.compiled import kernel
from bench.dsp.threads import each

_BINS, _GROUPS = 160, 32
_TILE = 64  # frames that fit the second-level cache
_ROUNDING = 2.0**-24
_DEARER = 5  # measuring one pair alone costs this many times what it does within a matrix product

Neighbours = Annotated[int, Range(1, 10000, "nearest frames in the median, the frame itself among them")]

_HELD = 6 << 20  # distances held at once
_PRUNED = 2600  # frames from which bounds may pay


class Bounds:
    def __init__(self, frames: Array) -> None:
        self._frames, sample = frames, frames[:: max(len(frames) // 256, 1)]
        groups = np.array_split(np.arange(frames.shape[1]), _GROUPS)
        kept = np.sort(np.argsort(-sample.var(axis=0))[:_BINS])
        rest = np.isin(np.arange(frames.shape[1]), kept, invert=True).astype(np.float32)
        self._summary = np.hstack([frames[:, kept], _norms(frames, rest, np.cumsum([0, *map(len, groups)]))])
        # Taken a little short, by what the norms and the product can err, so that a bound is never too high.
        squares = np.einsum("ij,ij->i", self._summary, self._summary, dtype=np.float64)
        self._squares = (squares * (1 - _ROUNDING * (_BINS + _GROUPS + 4 * len(groups[0]) + 32))).astype(np.float32)
        self._slack = 2.2 * _ROUNDING * (frames.shape[1] + 3)  # of a distance in float32

    def pay(self, count: int) -> bool:
        """Return whether pruning is quicker than measuring every pair, judged on a sample of the frames."""
        bounds, _, measured = self._search(slice(0, None, len(self._frames) // 12), count)
        return _DEARER * measured < bounds.size

    def distances(self, rows: slice, count: int) -> tuple[Array, Array, Array]:
        """Return the squared distances from frames `rows` to all frames, each row's `count`-th smallest, and a margin.

        The margin bounds the rounding error. A frame outside the `count` nearest may get only a lower bound.
        """
        bounds, last, _ = self._search(rows, count)
        return bounds, last, self._slack * last + 1e-34

    def _search(self, rows: slice, count: int) -> tuple[Array, Array, int]:
        bounds = (-2 * self._summary[rows]) @ self._summary.T
        bounds += self._squares
        bounds += self._squares[rows, None]
        indices, heaps = np.arange(len(self._frames))[rows].copy(), np.full((len(bounds), count), np.inf, np.float32)
        measured = _measure(self._frames, indices, bounds, ceilings(bounds, count), self._slack, heaps)
        return bounds, heaps[:, 0].astype(np.float64), measured


def ceilings(values: Array, count: int) -> Array:
    """Return a cheap but close upper bound on the `count`-th smallest value in each row."""
    few = min(max(values.shape[1] // (2 * count), 1), 24)
    least = values[:, : values.shape[1] // few * few].reshape(len(values), few, -1).min(axis=1)
    return np.partition(least, count - 1, axis=1)[:, count - 1].copy()


@kernel
def _norms(frames: Array, weights: Array, edges: Array) -> Array:
    norms = np.empty((len(frames), len(edges) - 1), np.float32)
    for row in range(len(frames)):
        for group in range(len(edges) - 1):
            total = np.float32(0)
            for column in range(np.uint64(edges[group]), np.uint64(edges[group + 1])):
                total += frames[row, column] * frames[row, column] * weights[column]
            norms[row, group] = np.sqrt(total)
    return norms


@kernel
def _measure(frames: Array, rows: Array, bounds: Array, firsts: Array, slack: float, heaps: Array) -> int:
    """Replace the lower `bounds` by true squared distances for frames that may be nearest. Return how many changed.

    Pairs whose bound is at most the row's value in `firsts` are measured first. `heaps` keeps each row's smallest
    distances so far. A second sweep measures the pairs whose bound does not exceed the largest of those.
    """
    done, count, measured = np.zeros(bounds.shape, np.bool_), heaps.shape[1], 0
    for sweep in range(2):
        for tile in range(0, len(frames), _TILE):
            for row in range(len(rows)):
                limit = np.float32(heaps[row, 0] * (1 + 2 * slack) + 2e-34) if sweep else firsts[row]
                first, stop, wanted = np.uint64(tile), np.uint64(min(tile + _TILE, len(frames))), False
                for other in range(first, stop):
                    wanted |= bounds[row, other] <= limit
                for other in range(first, stop if wanted else first):
                    if bounds[row, other] > limit or done[row, other]:
                        continue
                    distance, frame, place = np.float32(0), np.uint64(rows[row]), 0
                    for column in range(frames.shape[1]):
                        gap = frames[frame, column] - frames[other, column]
                        distance += gap * gap
                    bounds[row, other], done[row, other] = distance, True
                    measured += 1
                    if distance < heaps[row, 0]:  # it replaces the farthest, and sinks to its place
                        while 2 * place + 1 < count:
                            child = 2 * place + 1
                            child += heaps[row, min(child + 1, count - 1)] > heaps[row, child]
                            if heaps[row, child] <= distance:
                                break
                            heaps[row, place], place = heaps[row, child], child
                        heaps[row, place] = distance
    return measured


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
