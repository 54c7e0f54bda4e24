"""The short-time Fourier transform, with centred frames and an exact inverse; and the rates and oracles built on it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.core.arrays import Array, Audio, Stems
from bench.core.declare import Range
from bench.core.errors import BenchError
from bench.dsp.compiled import kernel
from bench.dsp.threads import each, imported, in_stretches

Window = Annotated[int, Range(16, 65536, "window length in samples")]
Hop = Annotated[int, Range(1, 32768, "hop in samples, at most half the window")]
FftSize = Annotated[int | None, Range(16, 262144, "FFT size in samples; none: the window's length")]
Cutoff = Annotated[float, Range(0, 20000, "bins below this many Hz go to the accompaniment")]

_BLOCK = 32  # frames transformed at once, so that they stay in cache

Exponent = Annotated[float, Range(0.1, 4, "the power of the magnitudes: 1 or 2 in the campaign")]


def check_stft(parameters: Mapping[str, Any]) -> None:
    window, hop, n_fft = parameters["window"], parameters["hop"], parameters.get("n_fft")
    if 2 * hop > window:
        raise BenchError(f"hop must be from 1 to {window // 2} (half of window={window}), not {hop}")
    if n_fft is not None and n_fft < window:
        raise BenchError(f"n_fft must be at least window={window}, not {n_fft}")


@dataclass(frozen=True)
class Stft:
    """A short-time Fourier transform in single precision. `inverse` undoes `forward` with unit gain."""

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
        """Return the audio's complex spectra, as `(channels, frames, bins)`. Frame k is centred on sample k * hop."""
        samples, channels = audio.shape
        spectra = np.empty((channels, samples // self.hop + 1, self.size // 2 + 1), np.complex64)
        # NumPy's FFT stays in float32 only if it divides by the size. SciPy's would take 0.3 s to import.
        scaled_taper = self.taper * np.float32(self.size)

        def block(start: int) -> None:
            first = start * self.hop - self.window // 2
            padded = np.zeros(
                (channels, (min(_BLOCK, spectra.shape[1] - start) - 1) * self.hop + self.window), np.float32
            )
            part = audio[max(first, 0) : first + padded.shape[1]]
            padded[:, max(-first, 0) :][:, : len(part)] = part.T
            frames = sliding_window_view(padded, self.window, axis=1)[:, :: self.hop]
            spectra[:, start : start + _BLOCK] = np.fft.rfft(frames * scaled_taper, self.size, norm="forward")

        in_stretches(block, range(0, spectra.shape[1], _BLOCK))
        return spectra

    def inverse(self, spectra: Array, samples: int) -> Audio:
        channels, count, _ = spectra.shape
        hops = -(-self.window // self.hop)  # that a frame spans
        lead = -(-hops // _BLOCK) * _BLOCK  # frames before a stretch, whose tails reach into it
        audio, stretch = np.zeros((samples, channels), np.float32), 32 * lead

        def overlap_add(kept: int) -> None:
            carried = np.zeros((channels + 1, hops, self.hop), np.float32)
            for start in range(max(kept - lead, 0), min(kept + stretch, count), _BLOCK):
                total = self._added(spectra[:, start : start + _BLOCK], carried)
                carried, first = total[:, -hops:], start * self.hop - self.window // 2
                done = (total if start + _BLOCK >= count else total[:, :_BLOCK]).reshape(channels + 1, -1)
                done = done[:, max(-first, 0) : samples - first]
                for channel in range(channels) if start >= kept else ():
                    np.divide(done[channel], done[-1], out=audio[max(first, 0) :][: done.shape[1], channel])

        each(overlap_add, range(0, count, stretch))
        return audio

    def _added(self, spectra: Array, carried: Array) -> Array:
        """Return the frames added to the `carried` tail, as `(channels + 1, hops, hop)`. The last row is the weight."""
        frames = np.fft.irfft(spectra, self.size)[..., : self.window]
        frames *= self.taper
        total = np.concatenate([carried, np.zeros((len(carried), frames.shape[1], self.hop), np.float32)], axis=1)
        for shift in reversed(range(carried.shape[1])):
            at = slice(shift * self.hop, min((shift + 1) * self.hop, self.window))
            overlap = total[:, shift : shift + frames.shape[1], : at.stop - at.start]
            overlap[:-1] += frames[..., at]
            overlap[-1] += self.taper[at] ** 2
        return total

    def split(self, mixture: Audio, vocal_spectra: Array) -> dict[str, Audio]:
        vocals = self.inverse(vocal_spectra, len(mixture))
        return {"vocals": vocals, "accompaniment": mixture - vocals}


def periodic_part(magnitudes: Array, neighbourhood: int) -> Array:
    """Return the repeating part of a `(frames, bins)` spectrogram, by keeping only the peaks of its 2-D FFT.

    A peak is the largest of `neighbourhood` points along the rate axis, which is the transform of time. Those points
    must also span a range greater than the standard deviation of the whole transform's magnitudes.
    """
    fft = imported("scipy.fft")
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


def resynthesise(stft: Stft, mixture: Audio, spectra: Iterable[tuple[str, Array]]) -> Stems:
    """Return each stem's audio from its spectra, and add `accompaniment`: the sum of all but vocals (SiSEC 2018)."""
    estimates = {name: stft.inverse(spectrum, len(mixture)) for name, spectrum in spectra}
    rest = (audio for name, audio in estimates.items() if name != "vocals")
    return {**estimates, "accompaniment": sum(rest, np.zeros_like(mixture))}
