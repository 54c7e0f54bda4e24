"""The MVSEP leaderboard's metrics, as msst 0.1.0 and log-wmse-audio-quality 0.2.0 have them.

Five compare the magnitude spectrograms of the reference and the estimate, and turn a loss into an index up to 100.
The sixth, logWMSE, compares the error's energy with the mixture's, after weighting both for the ear's sensitivity.
Like msst, the first five treat all audio as if it were at 44.1 kHz. Only logWMSE resamples it.

Each score is defined here once, for arrays of `[channel, sample]` and for tensors of `[channel, pair, sample]`.
The spectrograms, filters and sums come from `spectra` or from `torch_spectra`.
"""

import functools
import math
from collections import ChainMap
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from bench.core.arrays import Array, Audio, Stems, forget
from bench.core.declare import Score, Suite
from bench.core.track import Track
from bench.dsp.threads import each
from bench.metrics.backend import Values, guarded, is_tensor, library, stack

NAMES = ("bleedless", "fullness", "l1_freq", "aura_stft", "aura_mrstft", "log_wmse")

_RATE = 44100
_RANGE, _LOWEST_LEVEL = 1e-4, 1e-10  # mel levels stop 80 dB below their peak, or at -200 dB
_KNEE, _PER_MEL, _LOG_STEP = 15, 200 / 3, np.log(6.4) / 27  # the mel scale is linear up to 15 mel, which is 1 kHz
_AURA_FLOOR = 1e-4  # of magnitudes
_DB_PER_NEPER = 20 / math.log(10)
_INAUDIBLE = 10**-6.8  # logWMSE ignores errors 68 dB below the mixture
# logWMSE's weighting in dB by frequency, measured from its filter.
_HEARING = {
    **{10: -43.17, 20: -31.13, 40: -19.13, 60: -12.28, 80: -7.77, 100: -4.79, 125: -2.52, 160: -0.94, 200: -0.11},
    **{250: 0.49, 315: 1.14, 400: 2.01, 450: 2.39, 500: 2.53, 560: 2.43, 630: 2.13, 800: 1.55, 1000: 1.49, 1250: 1.97},
    **{1600: 2.9, 2000: 3.69, 2500: 4.14, 3150: 4.23, 4000: 4.0, 5000: 3.51, 6300: 2.65, 8000: 1.2, 10000: -1.01},
    **{12500: -4.67, 14000: -7.49, 16000: -12.3, 17000: -15.39, 18000: -19.18, 20000: -30.94, 21000: -42.51},
}


def score(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    if mixture_levels not in track.memo:
        track.memo[mixture_levels] = mixture_levels(track.mixture, track.rate)
    for stems in estimates:
        yield [row for rows in each(lambda pair: _rows(track, *pair), stems.items()) for row in rows]


def _rows(track: Track, target: str, estimate: Audio) -> list[Score]:
    values = pair_scores(track.targets[target], estimate, track.rate, levels=track.memo[mixture_levels])
    forget(estimate)
    return [Score(target, metric, value) for metric, value in values.items()]


def mixture_levels(mixture: Audio, rate: int) -> Array:
    return np.asarray(weighted_levels(mixture.T, rate))


def weighted_levels(mixture: Values, rate: int) -> Values:
    """Return the mean square of each channel of the mixture, after logWMSE's frequency weighting."""
    return stack(*each(lambda signal: _weighted_power(signal, rate, 0.0), mixture))


def pair_scores(
    reference: Audio, estimate: Audio, rate: int, names: Sequence[str] = NAMES, levels: Array | None = None
) -> dict[str, float]:
    """Return one estimate's MVSEP scores by name. `log_wmse` needs `levels`, the result of `mixture_levels`."""
    if reference.shape != estimate.shape:
        raise ValueError(f"the reference has shape {reference.shape}, but the estimate has {estimate.shape}")
    if "log_wmse" in names and levels is None:
        raise ValueError("log_wmse needs the mixture's levels")
    return dict(zip(names, scores(reference.T, estimate.T, rate, names, levels).tolist(), strict=True))


def scores(reference: Values, estimate: Values, rate: int, names: Sequence[str], levels: Values) -> Values:
    """Return the scores of those names, as `[name]` or `[name, pair]`. `levels` is from `weighted_levels`."""

    def of(name: str) -> dict[str, Values]:
        if name == "bleedless":
            return dict(zip(NAMES[:2], 100 / (1 + _excess_and_lack(reference, estimate)), strict=True))
        if name == "log_wmse":
            return {name: _log_wmse(reference, estimate, rate, levels)}
        loss = {"l1_freq": _l1_freq, "aura_stft": _aura_stft, "aura_mrstft": _aura_mrstft}[name]
        return {name: 100 / (1 + 10 * loss(reference, estimate))}

    values = ChainMap(*each(of, dict.fromkeys("bleedless" if name == "fullness" else name for name in names)))
    return stack(*(values[name] for name in names))


def _spectra(audio: Values) -> Any:
    return import_module("bench.metrics.torch_spectra" if is_tensor(audio) else "bench.metrics.spectra")


def _excess_and_lack(reference: Values, estimate: Values) -> Values:
    """Compare mel spectrograms. Return the mean gap in dB where the estimate is louder, then where it is quieter."""
    spectra, options = _spectra(reference), {"reflect": False, "bank": _mel_filters(_RATE, 4096, 512)}

    def levels(audio: Values) -> tuple[list[Values], Values]:
        blocks = [block for signal in audio for block in spectra.magnitudes(signal, _hann(4096), 1024, **options)]
        return blocks, spectra.floor_of(blocks, _RANGE, _LOWEST_LEVEL)

    (true_blocks, true_floor), (found_blocks, found_floor) = levels(reference), levels(estimate)
    pairs = zip(true_blocks, found_blocks, strict=True)
    sums: Values = sum(spectra.gaps(true, true_floor, found, found_floor) for true, found in pairs)
    return _DB_PER_NEPER * sums[:2] / sums[2:].clip(min=1)


def _blocks(pair: Sequence[Values], window: Array, hop: int, **options: Any) -> Iterator[tuple[Values, ...]]:
    """Yield the magnitudes of one channel's reference and estimate, a block of each at a time."""
    return zip(*(_spectra(signal).magnitudes(signal, window, hop, **options) for signal in pair), strict=True)


def _l1_freq(reference: Values, estimate: Values) -> Values:
    """Return the mean absolute difference between the two magnitude spectrograms. The window is rectangular."""
    total, count = np.float64(0), 0
    for pair in zip(reference, estimate, strict=True):
        for true, found in _blocks(pair, np.ones(2048, np.float32), 1024):
            total, count = _spectra(true).absolute_difference(true, found) + total, count + true.shape[-1]
    return total / count


def _aura_stft(reference: Values, estimate: Values) -> Values:
    return _aura_loss([_aura_sums(pair, 1024) for pair in zip(reference, estimate, strict=True)])


def _aura_mrstft(reference: Values, estimate: Values) -> Values:
    """Return auraloss's STFT loss, averaged over three FFT sizes. It compares A-weighted audio in 128 mel bands."""

    def sums(pair: Sequence[Values]) -> list[tuple[Values, int]]:
        weighted = [_spectra(signal).filtered(signal, _a_weighting, 1024) for signal in pair]
        return [_aura_sums(weighted, size, _mel_filters(_RATE, size, 128)) for size in (1024, 2048, 4096)]

    by_size = zip(*map(sums, zip(reference, estimate, strict=True)), strict=True)
    return stack(*map(_aura_loss, by_size)).mean(0)


def _aura_sums(pair: Sequence[Values], size: int, bank: Any = None) -> tuple[Values, int]:
    """Return the `distances` between one channel's two spectrograms, and the number of their values."""
    sums, count = 0, 0
    for true, found in _blocks(pair, _hann(size), size // 4, floor=_AURA_FLOOR, bank=bank):
        sums, count = sums + _spectra(true).distances(true, found), count + true.shape[-1]
    return sums, count


def _aura_loss(channels: Sequence[tuple[Values, int]]) -> Values:
    """Return auraloss's STFT loss from the channels' `_aura_sums`: spectral convergence plus log-magnitude distance."""
    sums, count = map(sum, zip(*channels, strict=True))
    error_energy, estimate_energy, log_distance = guarded(sums)
    # As in msst, spectral convergence is relative to the estimate's norm, not the reference's.
    return library(sums).sqrt(error_energy / estimate_energy) + log_distance / count


def _log_wmse(reference: Values, estimate: Values, rate: int, levels: Values) -> Values:
    """Return logWMSE: -4 ln(error power / mixture power), averaged over channels. Powers are frequency-weighted."""
    channels, xp = zip(reference, estimate, levels, strict=True), library(levels)
    errors = stack(*(_weighted_power(found - true, rate, _INAUDIBLE * level) for true, found, level in channels))
    return (-4 * xp.log(errors / xp.where(levels == 0, math.inf, levels) + 1e-8)).mean(0)


def _weighted_power(signal: Values, rate: int, threshold: Values) -> Values:
    """Return the mean square of the signal with logWMSE's weighting. Squares below the threshold count as zero."""
    spectra = _spectra(signal)
    resampled = signal if rate == _RATE else spectra.resample(signal, rate, _RATE)
    return spectra.power_above(resampled, _hearing, 8192, threshold)


@functools.cache
def _mel_filters(rate: int, size: int, bands: int) -> Any:
    """Return librosa's default mel filters as a sparse `(bands, bins)`: Slaney's scale, and triangles of unit area."""
    from scipy import sparse

    mels = np.linspace(0, _KNEE + np.log(rate / 2 / 1000) / _LOG_STEP, bands + 2)
    edges = np.where(mels < _KNEE, mels * _PER_MEL, 1000 * np.exp((mels - _KNEE) * _LOG_STEP))
    bins = np.fft.rfftfreq(size, 1 / rate)
    triangles = [np.interp(bins, edges[at : at + 3], [0, 2 / (edges[at + 2] - edges[at]), 0]) for at in range(bands)]
    return sparse.csr_array(np.array(triangles, np.float32))


@functools.cache
def _hann(size: int) -> Array:
    return np.hanning(size + 1)[:-1].astype(np.float32)


@functools.cache
def _a_weighting() -> Array:
    """Return the A-weighting filter: 101 taps, fitted to the bilinear transform of the standard's analogue filter."""
    from scipy import signal

    poles = -2 * np.pi * np.array([20.598997, 20.598997, 107.65265, 737.86223, 12194.217, 12194.217])
    digital = signal.bilinear_zpk(np.zeros(4), poles, poles[-1] ** 2 * 10 ** (1.9997 / 20), _RATE)
    frequencies, response = signal.freqz_zpk(*digital, 512, fs=_RATE)
    return np.asarray(signal.firls(101, frequencies, np.abs(response), fs=_RATE))


@functools.cache
def _hearing() -> Array:
    """Return the filter that applies logWMSE's frequency weighting. It has 3,999 taps and zero phase."""
    from scipy.interpolate import CubicSpline

    curve = CubicSpline(np.log(list(_HEARING)), list(_HEARING.values()), bc_type="natural")
    gains = 10 ** (curve(np.log(np.fft.rfftfreq(1 << 15, 1 / _RATE)[1:])) / 20)
    return np.roll(np.fft.irfft(np.append(0, gains)), 1999)[:3999]


SUITE = Suite(
    score,
    metrics=dict.fromkeys(NAMES, "index") | {"log_wmse": "log"},
    variant="MVSEP's metrics as in msst 0.1.0, whole track",
    together=False,
    cite=("solovyev2023",),
    memory=30,
    silent=("estimates",),
)
