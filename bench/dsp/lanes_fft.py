"""Taking the FFT of many blocks of many real signals, some four times as fast as SciPy does.

It serves only to correlate and to filter, so it can do three things that a general FFT cannot:

- Eight signals go through every butterfly together (`lanes`).
- Two blocks of a signal are one transform, as its real and imaginary parts. A real filter keeps them apart, and the
  real part of their correlation is the sum of the two blocks' correlations.
- The bins stay in bit-reversed order, which neither a product nor the inverse transform minds.

Spectra are `[pair of blocks, pack of eight signals, bin, lanes.FLOATS]`, with one unused bin so that rows do not all
fall in the same lines of the cache.
"""

import functools
from collections.abc import Sequence

import numpy as np

from bench.core.arrays import Array
from bench.dsp import lanes
from bench.dsp.compiled import kernel
from bench.dsp.lanes import FLOATS, LANES, eight, gather, get, put, times_i, zero

_IN_CACHE = 64  # bins whose remaining stages are done together, while they are in the first-level cache


def rows(signals: int, samples: int) -> tuple[int, int]:
    """Return the shape to allocate for audio that `forward` reads. Rows are padded to fall in different cache lines."""
    return signals, samples + LANES + 1


def shape(pairs: int, signals: int, size: int) -> tuple[int, int, int, int]:
    """Return the shape to allocate for the spectra of `pairs` pairs of blocks. The FFT's `size` is a power of two."""
    return pairs, lanes.packs(signals), size + 1, FLOATS


def forward(audio: Array, rows: Sequence[int], lengths: Sequence[int], step: int, spectra: Array) -> None:
    """Fill `spectra` with the FFTs of blocks of the signals `audio[rows]`. Blocks start `step` samples apart.

    The blocks of signal `rows[k]` have `lengths[k]` samples, and are padded with zeros to the FFT's size.
    """
    pairs, packs, bins, _ = spectra.shape
    fits = max(rows) < len(audio) and (2 * pairs - 1) * step + max(lengths) <= audio.shape[1]
    if not fits or lanes.packs(len(rows)) != packs or max(lengths) >= bins:
        raise IndexError("the blocks reach beyond the audio or the spectra")
    _forward(audio, lanes.in_packs(rows) * audio.shape[1], lanes.in_packs(lengths), step, spectra, *_plan(bins - 1))


def inverse(spectra: Array) -> None:
    """Invert `forward` in place, unscaled. Each FFT held two blocks, which come back as real and imaginary parts."""
    _inverse(spectra, *_plan(spectra.shape[2] - 1))


@functools.cache
def _plan(size: int) -> tuple[Array, Array]:
    """Return an FFT's twiddle factors, and its passes in depth-first order, as `(start, stop, sub-FFT size)`."""
    return np.exp(-2j * np.pi * np.arange(size) / size), np.array(lanes.stages(0, size, _IN_CACHE, 2))


@kernel
def _forward(
    audio: Array, starts: Array, lengths: Array, step: int, spectra: Array, twiddles: Array, stages: Array
) -> None:
    pairs, packs, bins, _ = spectra.shape
    for index in range(pairs * packs):
        pair, pack, base = index // packs, index % packs, index * bins * FLOATS
        row_starts, longest = eight(starts[pack]), max(eight(lengths[pack]))
        for t in range(longest):
            put(spectra, base + t * FLOATS, gather(audio, row_starts, 2 * pair * step + t, (2 * pair + 1) * step + t))
        for t in range(longest, bins):
            put(spectra, base + t * FLOATS, zero())
        for lane in range(LANES):
            for t in range(lengths[pack, lane], longest):
                spectra[pair, pack, t, lane] = spectra[pair, pack, t, LANES + lane] = 0
        for stage in range(len(stages)):
            start, stop, span = base + stages[stage, 0] * FLOATS, base + stages[stage, 1] * FLOATS, stages[stage, 2]
            for at in range(start, stop if span == 2 else start, 2 * FLOATS):
                a, b = get(spectra, at), get(spectra, at + FLOATS)
                put(spectra, at, a + b)
                put(spectra, at + FLOATS, a - b)
            quarter, turn = span // 4 * FLOATS, len(twiddles) // span
            for j in range(span // 4):
                once, twice, thrice = twiddles[j * turn], twiddles[2 * j * turn], twiddles[3 * j * turn]
                for at in range(start + j * FLOATS, stop, span * FLOATS):
                    a, b = get(spectra, at), get(spectra, at + quarter)
                    c, d = get(spectra, at + 2 * quarter), get(spectra, at + 3 * quarter)
                    a, b, c, d = a + c, b + d, a - c, times_i(d - b)
                    put(spectra, at, a + b)
                    put(spectra, at + quarter, (a - b) * twice)
                    put(spectra, at + 2 * quarter, (c + d) * once)
                    put(spectra, at + 3 * quarter, (c - d) * thrice)


@kernel
def _inverse(spectra: Array, twiddles: Array, stages: Array) -> None:
    pairs, packs, bins, _ = spectra.shape
    for base in range(0, pairs * packs * bins * FLOATS, bins * FLOATS):
        for stage in range(len(stages) - 1, -1, -1):
            start, stop, span = base + stages[stage, 0] * FLOATS, base + stages[stage, 1] * FLOATS, stages[stage, 2]
            for at in range(start, stop if span == 2 else start, 2 * FLOATS):
                a, b = get(spectra, at), get(spectra, at + FLOATS)
                put(spectra, at, a + b)
                put(spectra, at + FLOATS, a - b)
            quarter, turn = span // 4 * FLOATS, len(twiddles) // span
            for j in range(span // 4):
                once, twice, thrice = twiddles[-j * turn], twiddles[-2 * j * turn], twiddles[-3 * j * turn]
                for at in range(start + j * FLOATS, stop, span * FLOATS):
                    a, b = get(spectra, at), get(spectra, at + quarter) * twice
                    c, d = get(spectra, at + 2 * quarter) * once, get(spectra, at + 3 * quarter) * thrice
                    a, b, c, d = a + b, a - b, c + d, times_i(c - d)
                    put(spectra, at, a + c)
                    put(spectra, at + quarter, b + d)
                    put(spectra, at + 2 * quarter, a - c)
                    put(spectra, at + 3 * quarter, b - d)
