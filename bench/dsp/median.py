"""The exact median over each frame's neighbours, for every bin at once.

Each bin's magnitudes are replaced by their ranks over time, which are small distinct integers. The
median rank is then found one bit at a time, by counting how many neighbours lie below a trial
value. Counting is the same work in every bin, so it vectorises; sorting would not.
"""

import numpy as np

from bench.arrays import Array
from bench.dsp.compiled import kernel

_LANES = 128  # bins per block: the ranks of 100 neighbours then fit the first-level cache


def neighbour_median(magnitudes: Array, neighbours: Array, *, ignore_zeros: bool = False) -> Array:
    """`np.median(magnitudes[neighbours], axis=1)` for non-negative float32 `(frames, bins)`.

    With `ignore_zeros`, the median of the non-zero values, or zero where there are none.
    """
    magnitudes = np.ascontiguousarray(magnitudes, np.float32)
    frames, bins = magnitudes.shape
    medians = np.empty_like(magnitudes)
    keys = np.empty((_LANES, frames), np.int64)
    ranks = np.zeros((frames, _LANES), np.int16 if frames < 2**15 else np.int32)
    ordered = np.empty((_LANES, frames), np.float32)
    for start in range(0, bins, _LANES):
        width = min(_LANES, bins - start)
        if width * 32 <= _LANES and not ignore_zeros:  # the Nyquist bin alone is not worth a block
            medians[:, start:] = np.median(magnitudes[:, start:][neighbours], axis=1)
            break
        _pack(magnitudes.view(np.int32), start, keys[:width])
        keys[:width].sort(axis=1)
        _unpack(keys[:width], ranks, ordered.view(np.int32))
        _select(ranks, ordered[:width], neighbours, ignore_zeros, medians, start)
    return medians


@kernel
def _pack(bits: Array, start: int, keys: Array) -> None:
    """Non-negative floats sort as their bits do; the frame's index below them breaks ties."""
    for first in range(0, keys.shape[1], 16):
        for lane in range(keys.shape[0]):
            for frame in range(first, min(first + 16, keys.shape[1])):
                keys[lane, np.uint64(frame)] = (
                    np.int64(bits[np.uint64(frame), np.uint64(start + lane)] & 0x7FFFFFFF) << 32
                ) | frame


@kernel
def _unpack(keys: Array, ranks: Array, ordered: Array) -> None:
    for lane in range(keys.shape[0]):
        for rank in range(keys.shape[1]):
            ranks[np.uint32(keys[lane, rank]), lane] = rank
            ordered[lane, rank] = keys[lane, rank] >> 32


@kernel
def _select(ranks: Array, ordered: Array, neighbours: Array, ignore_zeros: bool, out: Array, start: int) -> None:
    narrow = ranks.dtype.type  # Numba widens every sum to 64 bits unless it is cast back
    frames, count = neighbours.shape
    top = 1
    while 2 * top < frames:
        top *= 2
    # Rows past `count` hold a rank that is never below a trial, so they can be counted ten at a time.
    rows = -(-count // 10) * 10
    ceiling = narrow(2 * top - 1)
    near = np.full((rows, _LANES), ceiling, ranks.dtype)
    zeros = np.zeros(_LANES, ranks.dtype)
    skipped = np.zeros(_LANES, ranks.dtype)
    wanted = np.empty(_LANES, ranks.dtype)
    low = np.empty(_LANES, ranks.dtype)
    high = np.empty(_LANES, ranks.dtype)
    below = np.empty(_LANES, ranks.dtype)
    if ignore_zeros:
        for lane in range(len(ordered)):
            zeros[lane] = np.sum(ordered[lane] == 0)
    lanes = ranks.shape[1]  # not a constant, or the compiler unrolls the loops in place of vectorising
    for frame in range(frames):
        for row in range(count):
            other = np.uint32(neighbours[frame, row])
            for lane in range(lanes):
                near[row, lane] = ranks[other, lane]
        if ignore_zeros:
            skipped[:] = 0
            for row in range(count):
                for lane in range(lanes):
                    skipped[lane] += narrow(near[row, lane] < zeros[lane])
        for lane in range(lanes):
            wanted[lane] = (count - 1 + skipped[lane]) >> 1
            low[lane], high[lane], below[lane] = 0, ceiling, 0
        bit = top
        while bit:
            for group in range(rows // 10):
                for lane in range(lanes):
                    trial, total = narrow(low[lane] | bit), below[lane]
                    for row in range(10):
                        total = narrow(total + narrow(near[np.uint64(10 * group + row), lane] < trial))
                    below[lane] = total
            for lane in range(lanes):
                low[lane] |= narrow(bit) if below[lane] <= wanted[lane] else narrow(0)
                below[lane] = 0
            bit >>= 1
        for group in range(rows // 10):  # an even count also needs the next rank up
            for lane in range(lanes):
                least = high[lane]
                for row in range(10):
                    rank = near[np.uint64(10 * group + row), lane]
                    least = min(least, rank if rank > low[lane] else ceiling)
                high[lane] = least
        for lane in range(len(ordered)):
            used = count - skipped[lane]
            lower = ordered[lane, np.uint32(low[lane])]
            upper = lower if used % 2 or not used else ordered[lane, np.uint32(high[lane])]
            out[frame, np.uint64(start + lane)] = (lower + upper) * np.float32(0.5)
