"""The first few hundred lags of correlations between long signals, summed over short FFT blocks.

Each block of one signal meets the same block of the other, extended by the lags, so nothing wraps round.
"""

from collections.abc import Callable

import numpy as np

from bench.arrays import Array
from bench.dsp import lanes, lanes_fft
from bench.dsp.compiled import kernel
from bench.dsp.lanes import FLOATS, LANES, get, put
from bench.system.moved import keep_retired_names

Reader = Callable[[int, Array], None]  # fills `(signals, samples)` from a first sample on, with zeros past the end

_PAIRS = 4  # of blocks, that are read and transformed at once
_BINS = 8  # that are multiplied at once, so that they stay in the cache
_OVER_LAGS = 4  # the size of a transform, over the number of lags


def transform_size(lags: int) -> int:
    return _OVER_LAGS << max(lags - 1, 32).bit_length()


def correlate(read: Reader, signals: int, leading: int, samples: int, lags: int) -> Array:
    """`[lag, a, b]`: the sum over t of a(t) * b(t + lag), for the `leading` signals a and every signal b."""
    size = transform_size(lags)
    step = size - lags
    pairs = -(-samples // (2 * step))
    group = min(_PAIRS, pairs)
    audio = lanes_fft.rows(signals, 2 * group * step + lags)
    blocks, extended = (lanes_fft.empty(group, lanes.packs(count), size) for count in (leading, signals))
    total = lanes_fft.empty(leading, lanes.packs(signals), size)
    for first in range(0, pairs, group):
        count = min(group, pairs - first)
        read(2 * first * step, audio[:signals, : 2 * count * step + lags])
        lanes_fft.forward(audio, step, step, blocks[:count])
        lanes_fft.forward(audio, step, size, extended[:count])
        _add_products(total, blocks[:count], extended[:count])
    lanes_fft.inverse(total)
    return np.asarray(total[:, :, :lags, :LANES].transpose(2, 0, 1, 3).reshape(lags, leading, -1)[..., :signals] / size)


@kernel
def _add_products(total: Array, blocks: Array, extended: Array) -> None:
    """To `total[a]`, signal a's cross-spectra with every signal, summed over the pairs of blocks."""
    leading, packs, bins, _ = total.shape
    row, numbers = bins * FLOATS, blocks.reshape(-1)
    for start in range(0, row - FLOATS, _BINS * FLOATS):
        for a in range(leading):
            own = a // LANES * row + a % LANES
            for pack in range(packs):
                for at in range(start, start + _BINS * FLOATS, FLOATS):
                    sums = get(total, (a * packs + pack) * row + at)
                    for pair in range(len(blocks)):
                        place = np.uint64(pair * blocks.shape[1] * row + own + at)
                        conjugate = complex(numbers[place], -numbers[place + np.uint64(LANES)])
                        sums = sums + get(extended, (pair * packs + pack) * row + at) * conjugate
                    put(total, (a * packs + pack) * row + at, sums)


keep_retired_names(__name__)
