"""This module keeps a function that the metrics no longer use, for outside programs that import it."""

import numpy as np

from bench.arrays import Array


def spectra(blocks: Array, size: int) -> Array:
    """Take the FFT of `blocks[signal, block, sample]`. Return `[bin, block, 2 * signal]`: real, then imaginary."""
    from scipy import fft

    return np.ascontiguousarray(fft.rfft(blocks.T, size, axis=0)).view(float)
