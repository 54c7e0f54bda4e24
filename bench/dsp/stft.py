"""The short-time Fourier transform, with centred frames and an exact inverse."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.arrays import Array, Audio
from bench.declare import Range
from bench.errors import BenchError

Window = Annotated[int, Range(16, 65536, "window length in samples")]
Hop = Annotated[int, Range(1, 32768, "hop in samples, at most half the window")]
FftSize = Annotated[int | None, Range(16, 262144, "FFT size in samples; none: the window's length")]
Cutoff = Annotated[float, Range(0, 20000, "bins below this many Hz go to the accompaniment")]

_BLOCK = 32  # frames transformed at once, so that they stay in cache


def check_stft(parameters: Mapping[str, Any]) -> None:
    window, hop, n_fft = parameters["window"], parameters["hop"], parameters.get("n_fft")
    if 2 * hop > window:
        raise BenchError(f"hop must be from 1 to {window // 2} (half of window={window}), not {hop}")
    if n_fft is not None and n_fft < window:
        raise BenchError(f"n_fft must be at least window={window}, not {n_fft}")


@dataclass(frozen=True)
class Stft:
    """One taper for analysis and synthesis, normalised to unit gain. Works in single precision."""

    window: int
    hop: int
    n_fft: int | None = None
    shape: Literal["hann", "sine"] = "hann"

    @property
    def size(self) -> int:
        return self.n_fft or self.window

    @cached_property
    def taper(self) -> Array:
        n = np.arange(self.window)
        if self.shape == "sine":
            return np.sin(np.pi * (n + 0.5) / self.window).astype(np.float32)
        return (np.sin(np.pi * n / self.window) ** 2).astype(np.float32)

    def frequencies(self, rate: float) -> Array:
        return np.fft.rfftfreq(self.size, 1 / rate)

    def forward(self, audio: Audio) -> Array:
        """`(samples, channels)` to complex `(channels, frames, bins)`. Frame k is centred on k * hop."""
        from scipy import fft

        samples, channels = audio.shape
        padded = np.zeros((channels, samples + self.window), np.float32)
        padded[:, self.window // 2 : self.window // 2 + samples] = audio.T
        frames = sliding_window_view(padded, self.window, axis=1)[:, :: self.hop]
        spectra = np.empty((channels, frames.shape[1], self.size // 2 + 1), np.complex64)
        for start in range(0, frames.shape[1], _BLOCK):
            block = slice(start, start + _BLOCK)
            spectra[:, block] = fft.rfft(frames[:, block] * self.taper, self.size)
        return spectra

    def inverse(self, spectra: Array, samples: int) -> Audio:
        """Weighted overlap-add, back to `(samples, channels)`."""
        from scipy import fft

        channels, count, _ = spectra.shape
        total = np.zeros((channels, count * self.hop + self.window), np.float32)
        weight = np.zeros(total.shape[1], np.float32)
        squared = self.taper**2
        for start in range(0, count, _BLOCK):
            frames = fft.irfft(spectra[:, start : start + _BLOCK], self.size)[..., : self.window] * self.taper
            for index in range(frames.shape[1]):
                at = slice((start + index) * self.hop, (start + index) * self.hop + self.window)
                total[:, at] += frames[:, index]
                weight[at] += squared
        kept = slice(self.window // 2, self.window // 2 + samples)
        return np.stack([channel[kept] / weight[kept] for channel in total], axis=1)

    def split(self, mixture: Audio, vocal_spectra: Array) -> dict[str, Audio]:
        """The vocals resynthesised, and the rest of the mixture as the accompaniment."""
        vocals = self.inverse(vocal_spectra, len(mixture))
        return {"vocals": vocals, "accompaniment": mixture - vocals}
