"""The FFT on eight signals at once, and the correlations made with it, against NumPy."""

import numpy as np
import pytest

from bench.dsp import lanes_fft
from bench.metrics.correlation import correlate


@pytest.mark.parametrize("size", [8, 128, 256, 2048])
def test_the_transform_is_numpys_in_bit_reversed_order_and_inverts(size):
    step, length = size - 3, size - 1
    audio = np.zeros(lanes_fft.rows(16, 3 * step + length))
    audio[:11] = np.random.default_rng(size).normal(size=audio[:11].shape)
    lanes_fft.forward(audio, range(16), [length] * 16, step, spectra := np.zeros(lanes_fft.shape(2, 11, size)))
    blocks = np.array([np.pad(audio[:, at * step :][:, :length], ((0, 0), (0, 1))) for at in range(4)])
    wanted = (blocks[::2] + 1j * blocks[1::2]).reshape(2, 2, 8, size).swapaxes(2, 3)
    bins = [int(f"{k:0{size.bit_length() - 1}b}"[::-1], 2) for k in range(size)]
    np.testing.assert_allclose(
        (spectra[..., :8] + 1j * spectra[..., 8:])[:, :, bins], np.fft.fft(wanted, axis=2), atol=1e-12
    )
    lanes_fft.inverse(spectra)
    np.testing.assert_allclose((spectra[..., :8] + 1j * spectra[..., 8:])[:, :, :size] / size, wanted, atol=1e-14)
    with pytest.raises(IndexError):
        lanes_fft.forward(audio, range(16), [length] * 16, 2 * step, spectra)


@pytest.mark.parametrize(
    ("signals", "leading", "samples", "lags"), [(1, 1, 5, 9), (3, 2, 7000, 40), (19, 10, 3073, 512)]
)
def test_correlations_are_the_plain_sums(signals, leading, samples, lags):
    audio = np.pad(np.random.default_rng(0).normal(size=(signals, samples)), ((0, 0), (0, 20000)))

    def read(start, out):
        out[:] = audio[:, start : start + out.shape[1]]

    wanted = [audio[:leading, :samples] @ audio[:, lag : lag + samples].T for lag in range(lags)]
    np.testing.assert_allclose(correlate(read, signals, leading, samples, lags), wanted, atol=1e-10)
