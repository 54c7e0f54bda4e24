"""This module builds the source/filter model's two fixed dictionaries. Each row is a power spectrum that sums to 1."""

import functools
import math

import numpy as np

from bench.arrays import Array
from bench.dsp.stft import Stft

_FLOOR = 1e-10  # keeps float32 products clear of denormals


def pitches(lowest: float, highest: float, per_octave: int) -> Array:
    return np.asarray(lowest * 2 ** (np.arange(math.ceil(per_octave * math.log2(highest / lowest)) + 1) / per_octave))


@functools.lru_cache(maxsize=2)
def glottal_combs(stft: Stft, rate: int, f0s: tuple[float, ...], open_quotient: float) -> Array:
    """Return W_F0: the KLGLOTT88 glottal source's power spectrum at each pitch, averaged over its phase in a frame.

    The glottal flow is x^2 - x^3 over the open part of a period, and the source is its derivative.
    A comb is the transform of that source's autocorrelation times the window's.
    """
    lags = np.arange(stft.window)
    window = np.correlate(stft.taper.astype(float), stft.taper, "full")[stft.window - 1 :] * np.where(lags, 2, 1)
    combs = np.empty((len(f0s), stft.size // 2 + 1))
    for comb, f0 in zip(combs, f0s, strict=True):
        s = 2j * np.pi * open_quotient * np.arange(1, max(int(rate / 2 / f0), 1) + 1)
        first = ((1 - np.exp(-s)) / s - np.exp(-s)) / s  # the integrals of x and x^2 times exp(-s x)
        second = (2 * first - np.exp(-s)) / s
        harmonics = np.append(0, abs(2 * first - 3 * second) ** 2)
        source = np.polynomial.polynomial.polyval(np.exp(2j * np.pi * f0 * lags / rate), harmonics).real
        comb[:] = np.fft.rfft(source * window, stft.size).real
    return _normalised(combs)


def smooth_atoms(count: int, bins: int) -> Array:
    """Return W_Gamma, the filters' building blocks: Hann functions that overlap by 75% and span the bins evenly."""
    distance = np.linspace(0, count - 3, bins) - (np.arange(count)[:, None] - 1)
    return _normalised(np.cos(np.pi / 4 * distance.clip(-2, 2)) ** 2)


def _normalised(rows: Array) -> Array:
    rows = rows.clip(1e-30)
    return np.asarray((rows / rows.sum(axis=1, keepdims=True)).clip(_FLOOR), np.float32)
