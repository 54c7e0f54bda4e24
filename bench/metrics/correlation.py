"""The first few hundred lags of correlations between long signals, over short FFT blocks.

Each block of one signal is correlated with a longer block of the other signal, so the FFT does not wrap round.
"""

import functools
from collections.abc import Callable

import numpy as np

from bench.core.arrays import Array
from bench.dsp import lanes, lanes_fft
from bench.dsp.compiled import kernel
from bench.dsp.lanes import FLOATS, LANES, get, put
from bench.dsp.threads import each

Reader = Callable[[int, Array], None]  # fills `(signals, samples)` from a first sample on, with zeros past the end

_PAIRS = 4  # of blocks, that are read and transformed at once
_BINS = 8  # that are multiplied at once, so that they stay in the cache
_STRETCH, _STRETCHES = 128, 8  # the reads that are worth a thread, and the most threads, each with its own sums
_OVER_LAGS = 4  # the size of a transform, over the number of lags


def transform_size(lags: int) -> int:
    return _OVER_LAGS << max(lags - 1, 32).bit_length()


def correlate(read: Reader, signals: int, leading: int, samples: int, lags: int) -> Array:
    """Return `[lag, a, b]`, the sum over t of a(t) * b(t + lag), for the first `leading` signals a and every b."""
    size = transform_size(lags)
    step = size - lags
    pairs = -(-samples // (2 * step))
    group = min(_PAIRS, pairs)
    # Every signal with its extension, and then the leading ones again without.
    rows, lengths = [*range(signals), *range(leading)], [size] * signals + [step] * leading

    def over(firsts: Array) -> Array:
        audio, spectra, total = lanes.empty(
            lanes_fft.rows(signals, 2 * group * step + lags),
            lanes_fft.shape(group, len(rows), size),
            lanes_fft.shape(leading, signals, size),
        )
        total[:] = 0
        for first in firsts.tolist():
            count = min(group, pairs - first)
            read(2 * first * step, audio[:, : 2 * count * step + lags])
            lanes_fft.forward(audio, rows, lengths, step, spectra[:count])
            _add_products(total, spectra[:count], signals)
        lanes_fft.inverse(total)
        return total[:, :, :lags, :LANES].transpose(2, 0, 1, 3).reshape(lags, leading, -1)[..., :signals] / size

    firsts = np.arange(0, pairs, group)
    return functools.reduce(np.add, each(over, np.array_split(firsts, min(len(firsts) // _STRETCH + 1, _STRETCHES))))


@kernel
def _add_products(total: Array, spectra: Array, signals: int) -> None:
    """Add to `total[a]` the cross-spectra of signal a with every signal, summed over all the blocks in `spectra`."""
    leading, packs, bins, _ = total.shape
    row, numbers = bins * FLOATS, spectra.reshape(-1)
    for start in range(0, row - FLOATS, _BINS * FLOATS):
        for a in range(leading):
            offset = (signals + a) // LANES * row + (signals + a) % LANES
            for pack in range(packs):
                for at in range(start, start + _BINS * FLOATS, FLOATS):
                    sums = get(total, (a * packs + pack) * row + at)
                    for pair in range(len(spectra)):
                        first = pair * spectra.shape[1] * row + at
                        place = np.uint64(first + offset)
                        conjugate = complex(numbers[place], -numbers[place + np.uint64(LANES)])
                        sums = sums + get(spectra, first + pack * row) * conjugate
                    put(total, (a * packs + pack) * row + at, sums)
