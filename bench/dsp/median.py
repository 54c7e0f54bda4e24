"""Exact medians: over each frame's neighbours, and sliding along time or frequency, as for harmonic/percussive masks.

For neighbours, each bin's magnitudes are replaced by their ranks over time, which are small distinct integers. The
median rank is then found one bit at a time, by counting how many neighbours lie below a trial
value. Counting is the same work in every bin, so it vectorises; sorting would not. Ranks are split
into a high and a low half, which are counted in turn as bytes, so that a vector holds twice as many.
"""

import functools
from collections.abc import Iterator

import numpy as np

from bench.core.arrays import Array
from bench.dsp.compiled import kernel
from bench.dsp.threads import each

_LANES = 256  # bins per block: the ranks of 100 neighbours then fit the first-level cache
_ROWS = 20  # neighbours that are counted in one pass over the lanes


def neighbour_median(magnitudes: Array, neighbours: Array, *, ignore_zeros: bool = False) -> Array:
    """Return `np.median(magnitudes[neighbours], axis=1)`, for non-negative float32 `(frames, bins)`.

    With `ignore_zeros`, return the median of the non-zero values, or zero where there are none.
    """
    magnitudes = np.ascontiguousarray(magnitudes, np.float32)
    frames, bins = magnitudes.shape
    medians = np.empty_like(magnitudes)
    bits = max((frames - 1).bit_length(), 2)
    half = np.uint8 if bits <= 16 and neighbours.shape[1] < 256 else np.uint16

    def block(start: int) -> None:
        width = min(_LANES, bins - start)
        if width * 64 <= _LANES and not ignore_zeros:  # the Nyquist bin alone is not worth a block
            medians[:, start:] = np.median(magnitudes[:, start:][neighbours], axis=1)
            return
        ordered, ranks = np.empty((width, frames), np.float32), np.zeros((frames, 2, _LANES), half)
        _rank(magnitudes.view(np.uint32), start, bits // 2, ranks, ordered.view(np.uint32))
        _select(ranks, bits, ordered, neighbours, ignore_zeros, medians, start)

    each(block, range(0, bins, _LANES))
    return medians


@kernel
def _rank(values: Array, start: int, shift: int, ranks: Array, ordered: Array) -> None:
    """Sort each bin over time into `ordered`, and fill `ranks`, by a stable radix sort of the floats' bits."""
    frames, u = len(values), np.uint64
    columns, rank_of = np.empty((16, frames), np.uint32), np.empty((16, frames), np.uint32)
    keys, buffer, starts = np.empty(frames, np.uint64), np.empty(frames, np.uint64), np.empty((4, 256), np.uint32)
    for first in range(0, len(ordered), 16):
        lanes = min(16, len(ordered) - first)
        for frame in range(frames):
            for lane in range(lanes):
                columns[lane, frame] = values[frame, u(start + first + lane)] & 0x7FFFFFFF
        for lane in range(lanes):
            starts[:] = 0
            for frame in range(frames):
                keys[frame] = u(columns[lane, frame]) << u(32) | u(frame)
                for digit in range(4):
                    starts[digit, u(columns[lane, frame]) >> u(8 * digit) & u(255)] += 1
            for digit in range(4):
                total, by = 0, u(32 + 8 * digit)
                for byte in range(256):
                    starts[digit, byte], total = total, total + starts[digit, byte]
                for frame in range(frames):
                    place = starts[digit, keys[frame] >> by & u(255)]
                    buffer[place], starts[digit, keys[frame] >> by & u(255)] = keys[frame], place + 1
                keys, buffer = buffer, keys
            for rank in range(frames):
                rank_of[lane, keys[rank] & u(0xFFFFFFFF)], ordered[u(first + lane), rank] = rank, keys[rank] >> u(32)
        for frame in range(frames):
            for lane in range(lanes):
                ranks[frame, 0, u(first + lane)] = rank_of[lane, frame] >> shift
                ranks[frame, 1, u(first + lane)] = rank_of[lane, frame] & ((1 << shift) - 1)


@kernel
def _select(
    ranks: Array, bits: int, ordered: Array, neighbours: Array, ignore_zeros: bool, out: Array, start: int
) -> None:
    narrow, u = ranks.dtype.type, np.uint64  # Numba widens every sum to 64 bits unless it is cast back
    (frames, count), shift, never = neighbours.shape, bits // 2, narrow(-1)  # the largest, as ranks are unsigned
    lanes = ranks.shape[2]  # not a constant, or the compiler unrolls the loops in place of vectorising
    near = np.full((-(-count // _ROWS) * _ROWS, _LANES), never, ranks.dtype)  # rows past `count` are never below
    wanted, low, below, passed, high, next_high, next_low, skipped = np.zeros((8, _LANES), ranks.dtype)
    zeros = np.zeros((2, _LANES), ranks.dtype)
    for lane in range(len(ordered) if ignore_zeros else 0):
        last = 0
        for value in ordered[lane]:
            last += value == 0
        zeros[0, lane], zeros[1, lane] = min(last, frames - 1) >> shift, min(last, frames - 1) & ((1 << shift) - 1)
    for frame in range(frames):
        skipped[:] = 0
        for row in range(count if ignore_zeros else 0):
            other = u(neighbours[frame, row])
            for lane in range(lanes):
                a, b = ranks[other, 0, lane], ranks[other, 1, lane]
                skipped[lane] += narrow((a < zeros[0, lane]) | ((a == zeros[0, lane]) & (b < zeros[1, lane])))
        for lane in range(lanes):
            wanted[lane] = (count - 1 + skipped[lane]) >> 1
        for half in range(2):
            for row in range(count):
                other = u(neighbours[frame, row])
                if half:  # only those whose high half is the median's are still in question
                    for lane in range(lanes):
                        b = ranks[other, 1, lane]
                        near[row, lane] = b if near[row, lane] == high[lane] else never
                else:
                    for lane in range(lanes):
                        near[row, lane] = ranks[other, 0, lane]
            low[:], passed[:] = 0, 0
            for place in range((shift if half else bits - shift) - 1, -1, -1):
                bit = narrow(1 << place)
                for group in range(len(near) // _ROWS):
                    for lane in range(lanes):
                        trial, total = narrow(low[lane] | bit), below[lane]
                        for row in range(_ROWS):
                            total = narrow(total + narrow(near[u(_ROWS * group + row), lane] < trial))
                        below[lane] = total
                for lane in range(lanes):
                    counted, most, before, value = below[lane], wanted[lane], passed[lane], low[lane]
                    low[lane] = narrow(value | bit) if counted <= most else value
                    passed[lane], below[lane] = counted if counted <= most else before, 0
            for lane in range(lanes * (1 - half)):
                high[lane], wanted[lane] = low[lane], wanted[lane] - passed[lane]
        next_high[:], next_low[:] = never, never
        for row in range(count if ignore_zeros or count % 2 == 0 else 0):  # an even count needs the next rank too
            other = u(neighbours[frame, row])
            for lane in range(lanes):
                a, b, c, d = ranks[other, 0, lane], ranks[other, 1, lane], next_high[lane], next_low[lane]
                takes = ((a > high[lane]) | ((a == high[lane]) & (b > low[lane]))) & ((a < c) | ((a == c) & (b < d)))
                next_high[lane], next_low[lane] = a if takes else c, b if takes else d
        for lane in range(len(ordered)):
            used = count - skipped[lane]
            lower = ordered[lane, u(high[lane]) << u(shift) | u(low[lane])]
            upper = lower if used % 2 or not used else ordered[lane, u(next_high[lane]) << u(shift) | u(next_low[lane])]
            out[frame, u(start + lane)] = (lower + upper) * np.float32(0.5)


def sliding_median(values: Array, length: int, axis: int) -> Array:
    """Return `scipy.ndimage.median_filter` of a float32 matrix along one axis, with reflected ends. `length` is odd."""
    padded = np.pad(values, [(length // 2,) * 2 if index == axis else (0, 0) for index in range(2)], "symmetric")
    out = np.empty(values.shape, np.float32)
    step = padded.shape[1] if axis == 0 else 1
    _slide(np.ascontiguousarray(padded, np.float32).ravel(), padded.shape[1], step, length, _network(length), out)
    return out


def percussive_mask(magnitudes: Array, length: int) -> Array:
    """Return FitzGerald 2010's soft mask of what is smoother along frequency than along time, for `(frames, bins)`."""
    harmonic, percussive = (sliding_median(magnitudes, length, axis) for axis in (0, 1))
    with np.errstate(all="ignore"):
        return np.nan_to_num(1 / (1 + np.square(harmonic / percussive)), copy=False, nan=0.5)


@functools.cache
def _network(length: int) -> Array:
    """Return the pairs to compare and swap to find the median of `length` values, from Batcher's merge sort."""

    def comparisons() -> Iterator[tuple[int, int]]:
        for p in (1 << n for n in range(length.bit_length())):
            for k in (p >> n for n in range(p.bit_length())):
                pairs = ((i, i + k) for j in range(k % p, length - k, 2 * k) for i in range(j, min(j + k, length - k)))
                yield from ((a, b) for a, b in pairs if a // (2 * p) == b // (2 * p))

    needed, kept = {length // 2}, []
    for pair in reversed(list(comparisons())):
        if needed & set(pair):
            needed |= set(pair)
            kept.append(pair)
    return np.array(kept[::-1], np.uint32).reshape(-1, 2)


@kernel
def _slide(padded: Array, width: int, step: int, length: int, network: Array, out: Array) -> None:
    rows = np.zeros((length, _LANES), np.float32)
    for frame in range(out.shape[0]):
        for start in range(0, out.shape[1], _LANES):
            lanes = min(_LANES, out.shape[1] - start)
            for row in range(length):
                at = frame * width + start + row * step
                for lane in range(lanes):
                    rows[row, lane] = padded[np.uint64(at + lane)]
            for index in range(len(network)):
                low, high = rows[network[index, 0]], rows[network[index, 1]]
                for lane in range(lanes):
                    a, b = low[lane], high[lane]
                    low[lane], high[lane] = a if a < b else b, b if a < b else a
            for lane in range(lanes):
                out[frame, np.uint64(start + lane)] = rows[length // 2, lane]
