"""This module finds what repeats, as peaks along the rate axis of a spectrogram's 2-D Fourier transform."""

import numpy as np

from bench.arrays import Array
from bench.dsp.compiled import kernel


def periodic_part(magnitudes: Array, neighbourhood: int) -> Array:
    """Return the repeating part of a `(frames, bins)` spectrogram, by keeping only the peaks of its 2-D FFT.

    A peak is the largest of `neighbourhood` points along the rate axis, which is the transform of time. Those points
    must also span a range greater than the standard deviation of the whole transform's magnitudes.
    """
    from scipy import fft

    transform = fft.fft(fft.rfft(magnitudes), axis=0, overwrite_x=True)
    sizes, bins = np.abs(transform), magnitudes.shape[1]
    copies = np.where(np.arange(sizes.shape[1]) * 2 % bins, 2, 1) / magnitudes.size
    mean, square = (np.sum(x, axis=0, dtype=np.float64) @ copies for x in (sizes, np.square(sizes)))
    peaks = _peaks(sizes, neighbourhood // 2, float(np.sqrt(np.maximum(square - mean**2, 0))))
    transform *= peaks | np.roll(peaks[::-1], 1, axis=0)  # a rate and its negative go together
    return np.asarray(np.abs(fft.irfft(fft.ifft(transform, axis=0, overwrite_x=True), bins)))


@kernel
def _peaks(sizes: Array, reach: int, threshold: float) -> Array:
    frames, scales = sizes.shape
    peaks = np.empty((frames, scales), np.bool_)
    high, low = np.empty(scales, sizes.dtype), np.empty(scales, sizes.dtype)
    for frame in range(frames):
        high[:], low[:] = 0, np.inf
        for offset in range(-reach, reach + 1):
            other = sizes[(frame + offset) % frames]
            for scale in range(scales):
                high[scale] = other[scale] if other[scale] > high[scale] else high[scale]
                low[scale] = other[scale] if other[scale] < low[scale] else low[scale]
        for scale in range(scales):
            peaks[frame, scale] = (sizes[frame, scale] == high[scale]) & (high[scale] - low[scale] > threshold)
    return peaks
