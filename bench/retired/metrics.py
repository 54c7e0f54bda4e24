"""This module keeps released names of the metrics' engine, for programs that import them."""

import numpy as np

from bench.arrays import Array


def spectra(blocks: Array, size: int) -> Array:
    """Return the FFTs of `[signal, block, sample]` as `[bin, block, signal]`, real and imaginary parts interleaved."""
    from scipy import fft

    return np.ascontiguousarray(fft.rfft(blocks.T, size, axis=0)).view(float)
