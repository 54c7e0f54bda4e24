"""Released names of the metrics' engine, kept for programs that import them."""

import numpy as np

from bench.arrays import Array


def spectra(blocks: Array, size: int) -> Array:
    """From `[signal, block, sample]` to `[bin, block, signal]`, with each real part beside its imaginary one."""
    from scipy import fft

    return np.ascontiguousarray(fft.rfft(blocks.T, size, axis=0)).view(float)
