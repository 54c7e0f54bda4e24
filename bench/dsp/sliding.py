"""Taking sliding medians along time or frequency, and making harmonic/percussive masks from them."""

import functools
from collections.abc import Iterator

import numpy as np

from bench.core.arrays import Array
from bench.dsp.compiled import kernel

_LANES = 256


def sliding_median(values: Array, length: int, axis: int) -> Array:
    """Return `scipy.ndimage.median_filter` of a float32 matrix along one axis, with reflected ends. `length` is odd."""
    padded = np.pad(values, [(length // 2,) * 2 if index == axis else (0, 0) for index in range(2)], "symmetric")
    out = np.empty(values.shape, np.float32)
    step = padded.shape[1] if axis == 0 else 1
    _select(np.ascontiguousarray(padded, np.float32).ravel(), padded.shape[1], step, length, _network(length), out)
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
def _select(padded: Array, width: int, step: int, length: int, network: Array, out: Array) -> None:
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
