"""This module implements the FFT ear model of PEAQ's basic version (ITU-R BS.1387), as far as the 2f-model needs it.

Patterns are `(bands, channels, frames)`. They are energies, on a scale where 1 is 0 dB SPL.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from bench.arrays import Array

RATE, FRAME, HOP = 48000, 2048, 1024
FRAME_RATE = RATE / HOP

_BARK_STEP = 0.25
_SPREADING_POWER = 0.4  # bands' spread energies are added in this power
_LOUDNESS_POWER = 0.3


def _bands() -> tuple[Array, Array, Array]:
    """Return the lower edge, the centre and the upper edge of the 109 bands, in Hz."""
    lowest, highest = 7 * np.arcsinh(np.array([80, 18000]) / 650)
    lower = np.arange(lowest, highest, _BARK_STEP)
    upper = np.minimum(lower + _BARK_STEP, highest)
    lower, centre, upper = 650 * np.sinh(np.array([lower, (lower + upper) / 2, upper]) / 7)
    return lower, centre, upper


_LOWER, _CENTRE, _UPPER = _bands()
BANDS = len(_CENTRE)
INTERNAL_NOISE = (10 ** (0.1456 * (_CENTRE / 1000) ** -0.8)).astype(np.float32)[:, None, None]


class Patterns(NamedTuple):
    excitation: Array
    modulation: Array
    loudness: Array  # the recent mean of the excitation, to the power of 0.3


class PeaqEar:
    """A PeaqEar turns consecutive blocks of audio into patterns, and carries masking and modulation between them."""

    def __init__(self, channels: int) -> None:
        time_constants_at_100_hz = np.array([0.030, 0.050, 0.050])[:, None]  # of masking, change and loudness
        seconds = 0.008 + 100 / _CENTRE * (time_constants_at_100_hz - 0.008)
        self._decay = np.exp(-1 / (FRAME_RATE * seconds)).astype(np.float32)[..., None].repeat(channels, axis=2)
        self._smoothed = np.zeros_like(self._decay)
        self._last_loudness: Array = np.zeros((BANDS, channels, 1), np.float32)

    def patterns(self, audio: Array) -> Patterns:
        """Return the patterns of each whole frame of `(channels, samples)`, which has full scale at 1."""
        frames = np.lib.stride_tricks.sliding_window_view(audio, FRAME, axis=1)[:, ::HOP]
        spectra = fft.rfft(frames * _window())[..., : _grouping().shape[1]]
        power = np.square(np.abs(spectra)).reshape(-1, spectra.shape[-1])
        pitch = (_grouping() @ power.T).reshape(BANDS, len(audio), -1) + INTERNAL_NOISE
        unsmeared = _spread(pitch) / _spread_of_unit_energy()
        loudness = unsmeared**_LOUDNESS_POWER
        change = FRAME_RATE * np.abs(np.diff(loudness, prepend=self._last_loudness))
        self._last_loudness = loudness[..., -1:]
        masking, change, loudness = self._smooth(np.array([unsmeared, change, loudness]))
        return Patterns(np.maximum(masking, unsmeared), change / (1 + loudness / 0.3), loudness)

    def _smooth(self, patterns: Array) -> Array:
        """Pass each band through a first-order low-pass over time."""
        by_frame = np.ascontiguousarray(np.moveaxis(patterns, -1, 0)) * (1 - self._decay)
        for frame in by_frame:
            frame += self._decay * self._smoothed
            self._smoothed = frame
        return np.ascontiguousarray(np.moveaxis(by_frame, 0, -1))


@functools.cache
def _window() -> Array:
    """Return a Hann window, scaled so that a full-scale sine at 1019.5 Hz peaks at 92 dB SPL."""
    hann, time = np.hanning(FRAME), np.arange(FRAME) / RATE
    peak = np.abs(np.fft.fft(hann * np.exp(2j * np.pi * 1019.5 * time))).max() / 2
    return np.asarray(hann * 10 ** (92 / 20) / peak, np.float32)


@functools.cache
def _grouping() -> sparse.csr_matrix:
    """Return each FFT bin's weight in each band: the share of it that lies there, through the outer and middle ear."""
    width = RATE / FRAME
    hertz = np.arange(np.ceil(_UPPER[-1] / width) + 1) * width
    khz = np.maximum(hertz, 1) / 1000
    ear_db = -2.184 * khz**-0.8 + 6.5 * np.exp(-0.6 * (khz - 3.3) ** 2) - 0.001 * khz**3.6
    overlap = np.minimum(_UPPER[:, None], hertz + width / 2) - np.maximum(_LOWER[:, None], hertz - width / 2)
    return sparse.csr_matrix(np.maximum(overlap, 0) / width * 10 ** (ear_db / 10), dtype=np.float32)


def _spread(energy: Array) -> Array:
    """Spread each band's energy over the others: downwards by 27 dB a Bark, and upwards by less as it gets louder."""
    band = np.arange(BANDS, dtype=np.float32)[:, None, None]
    per_decibel = _BARK_STEP * float(np.log(10)) / 10  # from a slope in dB a Bark to the log of a ratio between bands
    log_down = -27 * per_decibel
    log_up = (-24 - 230 / _CENTRE.astype(np.float32)[:, None, None] + 2 * np.log10(energy)) * per_decibel
    log_up[log_up == 0] = 1e-9  # a flat slope, at about 120 dB SPL, would make its sum 0/0
    below = np.expm1((band + 1) * log_down) / float(np.expm1(log_down))  # these two are geometric sums
    above = np.expm1((BANDS - band) * log_up) / np.expm1(log_up)
    source = (energy / (below + above - 1)) ** _SPREADING_POWER
    down, up = float(np.exp(_SPREADING_POWER * log_down)), np.exp(_SPREADING_POWER * log_up)

    total = source.copy()
    for index in range(BANDS - 2, -1, -1):
        total[index] += down * total[index + 1]
    for distance in range(1, BANDS):
        source[:-distance] *= up[:-distance]
        total[distance:] += source[:-distance]
    return np.asarray(total ** (1 / _SPREADING_POWER))


@functools.cache
def _spread_of_unit_energy() -> Array:
    return _spread(np.ones((BANDS, 1, 1), np.float32))
