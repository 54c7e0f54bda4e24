"""The first few hundred lags of correlations between long signals, summed over short FFT blocks.

Blocks are not padded. A circular correlation wraps each block's end round to its own start where the next block's
start belongs, and one short transform of those edges puts that right.
"""

from collections.abc import Callable

import numpy as np

from bench.arrays import Array

Reader = Callable[[int, Array], None]  # fills `(signals, samples)` from a first sample on, with zeros past the end

_GROUP = 22  # blocks in one matrix product


def correlate(read: Reader, signals: int, leading: int, samples: int, lags: int) -> Array:
    """`[lag, a, b]`: the sum over t of a(t) * b(t + lag), for the `leading` signals a and every signal b."""
    edge = 1 << max(lags - 1, 32).bit_length()
    size = 8 * edge
    blocks = -(-samples // size)
    audio = np.empty((signals, min(_GROUP, blocks) * size + edge))
    whole, edges = (np.zeros((bins + 1, 2 * leading, 2 * signals)) for bins in (size // 2, edge))
    for first in range(0, blocks, _GROUP):
        count = min(_GROUP, blocks - first)
        read(first * size, audio[:, : count * size + edge])
        own = audio[:, : count * size].reshape(signals, count, size)
        _add_products(whole, (found := spectra(own, size))[:, :, : 2 * leading], found)
        heads = np.concatenate([own[:, :, :edge], audio[:, None, count * size : count * size + edge]], axis=1)
        _add_products(edges, spectra(own[:leading, :, -edge:], 2 * edge), spectra(np.diff(heads, axis=1), 2 * edge))
    return np.asarray(_lags(whole)[:lags] + _lags(edges)[edge : edge + lags])


def spectra(blocks: Array, size: int) -> Array:
    """From `[signal, block, sample]` to `[bin, block, signal]`, with each real part beside its imaginary one.

    BLAS multiplies small real matrices several times as fast as complex ones.
    """
    from scipy import fft

    if blocks.shape[2] < size:
        blocks = np.concatenate([blocks, np.zeros((*blocks.shape[:2], size - blocks.shape[2]))], axis=2)
    return np.ascontiguousarray(fft.rfft(blocks.T, axis=0)).view(float)


def _add_products(total: Array, a: Array, b: Array) -> None:
    for at in range(0, len(total), 128):  # in pieces that stay in the cache
        total[at : at + 128] += a[at : at + 128].transpose(0, 2, 1) @ b[at : at + 128]


def _lags(products: Array) -> Array:
    from scipy import fft

    of_real, of_imaginary = products.view(complex)[:, ::2], products.view(complex)[:, 1::2]
    return np.asarray(fft.irfft(of_real - 1j * of_imaginary, axis=0))
