"""The MVSEP leaderboard's metrics, as msst 0.1.0 and log-wmse-audio-quality 0.2.0 have them.

Five compare the magnitude spectrograms of the reference and the estimate, and turn a loss into an index up to 100.
The sixth, logWMSE, compares the error's energy with the mixture's, after weighting both for the ear's sensitivity.
Like msst, the first five treat all audio as if it were at 44.1 kHz. Only logWMSE resamples it.

Everything is done one channel and one block at a time, in float32. `bench.dsp._frames_fft` makes the spectrograms and
does the filtering, and the kernels at the end of this file take the sums.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.core.arrays import Array, Audio, Stems, forget
from bench.core.audio import resample
from bench.core.suite import Score, Suite
from bench.core.track import Track
from bench.dsp.compiled import kernel

if TYPE_CHECKING:
    from bench.dsp.frames_fft import Filter

NAMES = ("bleedless", "fullness", "l1_freq", "aura_stft", "aura_mrstft", "log_wmse")

_RATE = 44100
_RANGE, _LOWEST_LEVEL = 1e-4, 1e-10  # mel levels stop 80 dB below their peak, or at -200 dB
_KNEE, _PER_MEL, _LOG_STEP = 15, 200 / 3, np.log(6.4) / 27  # the mel scale is linear up to 15 mel, which is 1 kHz
_AURA_FLOOR = 1e-4  # of magnitudes
_DB_PER_NEPER = 20 / math.log(10)
_NO_FLOOR = np.float32(0)
_INAUDIBLE = 10**-6.8  # logWMSE ignores errors 68 dB below the mixture
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127  # of a float32
_RUN = 960  # so many mantissas, each below 2, have a product that fits in a float64
# logWMSE's weighting in dB by frequency, measured from its filter.
_HEARING = {
    **{10: -43.17, 20: -31.13, 40: -19.13, 60: -12.28, 80: -7.77, 100: -4.79, 125: -2.52, 160: -0.94, 200: -0.11},
    **{250: 0.49, 315: 1.14, 400: 2.01, 450: 2.39, 500: 2.53, 560: 2.43, 630: 2.13, 800: 1.55, 1000: 1.49, 1250: 1.97},
    **{1600: 2.9, 2000: 3.69, 2500: 4.14, 3150: 4.23, 4000: 4.0, 5000: 3.51, 6300: 2.65, 8000: 1.2, 10000: -1.01},
    **{12500: -4.67, 14000: -7.49, 16000: -12.3, 17000: -15.39, 18000: -19.18, 20000: -30.94, 21000: -42.51},
}


def score(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    for stems in estimates:
        yield [row for target in stems for row in _rows(track, target, stems[target])]


def _rows(track: Track, target: str, estimate: Audio) -> list[Score]:
    if mixture_levels not in track.memo:
        track.memo[mixture_levels] = mixture_levels(track.mixture, track.rate)
    values = pair_scores(track.targets[target], estimate, track.rate, levels=track.memo[mixture_levels])
    forget(estimate)
    return [Score(target, metric, value) for metric, value in values.items()]


def mixture_levels(mixture: Audio, rate: int) -> Array:
    """Return the mean square of each channel of the mixture, after logWMSE's frequency weighting."""
    return np.array([_weighted_power(signal, rate, 0.0) for signal in mixture.T])


def pair_scores(
    reference: Audio, estimate: Audio, rate: int, names: Sequence[str] = NAMES, levels: Array | None = None
) -> dict[str, float]:
    """Return one estimate's MVSEP scores by name. `log_wmse` needs `levels`, the result of `mixture_levels`."""
    if reference.shape != estimate.shape:
        raise ValueError(f"the reference has shape {reference.shape}, but the estimate has {estimate.shape}")
    values: dict[str, float] = {}
    if "bleedless" in names or "fullness" in names:
        values["bleedless"], values["fullness"] = (100 / (1 + loss) for loss in _excess_and_lack(reference, estimate))
    for name, loss in (("l1_freq", _l1_freq), ("aura_stft", _aura_stft), ("aura_mrstft", _aura_mrstft)):
        if name in names:
            values[name] = 100 / (1 + 10 * loss(reference, estimate))
    if "log_wmse" in names:
        if levels is None:
            raise ValueError("log_wmse needs the mixture's levels")
        values["log_wmse"] = _log_wmse(reference, estimate, rate, levels)
    return {name: float(values[name]) for name in names}


def _excess_and_lack(reference: Audio, estimate: Audio) -> tuple[float, float]:
    """Compare mel spectrograms. Return the mean gap in dB where the estimate is louder, then where it is quieter."""

    def levels(audio: Audio) -> tuple[list[Array], np.float32]:
        options = {"reflect": False, "bank": _mel_filters(_RATE, 4096, 512)}
        blocks = [block for signal in audio.T for block in _magnitudes(signal, _hann(4096), 1024, **options)]
        return blocks, np.float32(np.maximum(_RANGE * np.max([block.max() for block in blocks]), _LOWEST_LEVEL))

    (true_blocks, true_floor), (found_blocks, found_floor) = levels(reference), levels(estimate)
    if not np.isfinite(true_floor + found_floor):
        return math.nan, math.nan
    pairs = zip(true_blocks, found_blocks, strict=True)
    sums = [_log_ratios(true, true_floor, found, found_floor) for true, found in pairs]
    excess, lack, higher, lower = np.sum(sums, axis=0)
    return _DB_PER_NEPER * excess / max(higher, 1), _DB_PER_NEPER * lack / max(lower, 1)


def _l1_freq(reference: Audio, estimate: Audio) -> float:
    """Return the mean absolute difference between the two magnitude spectrograms. The window is rectangular."""
    total, count, window = 0.0, 0, np.ones(2048, np.float32)
    for pair in zip(reference.T, estimate.T, strict=True):
        for true, found in zip(*(_magnitudes(signal, window, 1024) for signal in pair), strict=True):
            total += _absolute_difference(true, found)
            count += len(true)
    return total / count


def _aura_stft(reference: Audio, estimate: Audio) -> float:
    return _aura_loss(sum(_aura_sums(pair, 1024) for pair in zip(reference.T, estimate.T, strict=True)))


def _aura_mrstft(reference: Audio, estimate: Audio) -> float:
    """Return auraloss's STFT loss, averaged over three FFT sizes. It compares A-weighted audio in 128 mel bands."""

    def sums(pair: Sequence[Array]) -> Array:
        weighted = [_a_weighting()(signal) for signal in pair]
        return np.array([_aura_sums(weighted, size, _mel_filters(_RATE, size, 128)) for size in (1024, 2048, 4096)])

    by_size = np.sum([sums(pair) for pair in zip(reference.T, estimate.T, strict=True)], axis=0)
    return float(np.mean([_aura_loss(totals) for totals in by_size]))


def _aura_sums(pair: Sequence[Array], size: int, bank: Any = None) -> Array:
    """Return one channel's STFT sums: error energy, estimate energy, log-magnitude distance, and number of values."""
    sums = np.zeros(4)
    spectrograms = (_magnitudes(signal, _hann(size), size // 4, floor=_AURA_FLOOR, bank=bank) for signal in pair)
    for true, found in zip(*spectrograms, strict=True):
        excess, lack, _, _ = _log_ratios(true, _NO_FLOOR, found, _NO_FLOOR)
        sums += *_energies(true, found), excess + lack, len(true)
    return sums


def _aura_loss(sums: Any) -> float:
    """Return auraloss's STFT loss from `_aura_sums`'s totals: spectral convergence plus log-magnitude distance."""
    error_energy, estimate_energy, log_distance, count = sums
    # As in msst, spectral convergence is relative to the estimate's norm, not the reference's.
    return float(np.sqrt(error_energy / estimate_energy) + log_distance / count)


def _log_wmse(reference: Audio, estimate: Audio, rate: int, levels: Array) -> float:
    """Return logWMSE: -4 ln(error power / mixture power), averaged over channels. Powers are frequency-weighted."""
    values = []
    for true, found, level in zip(reference.T, estimate.T, levels, strict=True):
        error = _weighted_power(found - true, rate, _INAUDIBLE * level) / level if level else 0
        values.append(-4 * np.log(error + 1e-8))
    return float(np.mean(values))


def _weighted_power(signal: Array, rate: int, threshold: float) -> float:
    """Return the mean square of the signal with logWMSE's weighting. Squares below the threshold count as zero."""
    if rate != _RATE:
        signal = resample(signal, rate, _RATE)
    return sum(_energy_above(block, float(threshold)) for block in _hearing().blocks(signal)) / max(len(signal), 1)


def _magnitudes(signal: Array, window: Array, hop: int, **options: Any) -> Iterator[Array]:
    from bench.dsp.frames_fft import magnitudes

    return magnitudes(signal, window, hop, **options)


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
def _a_weighting() -> "Filter":
    """Return the A-weighting filter: 101 taps, fitted to the bilinear transform of the standard's analogue filter."""
    from scipy import signal

    from bench.dsp.frames_fft import Filter

    poles = -2 * np.pi * np.array([20.598997, 20.598997, 107.65265, 737.86223, 12194.217, 12194.217])
    digital = signal.bilinear_zpk(np.zeros(4), poles, poles[-1] ** 2 * 10 ** (1.9997 / 20), _RATE)
    frequencies, response = signal.freqz_zpk(*digital, 512, fs=_RATE)
    return Filter(signal.firls(101, frequencies, np.abs(response), fs=_RATE), size=1024)


@functools.cache
def _hearing() -> "Filter":
    """Return the filter that applies logWMSE's frequency weighting. It has 3,999 taps and zero phase."""
    from scipy.interpolate import CubicSpline

    from bench.dsp.frames_fft import Filter

    curve = CubicSpline(np.log(list(_HEARING)), list(_HEARING.values()), bc_type="natural")
    gains = 10 ** (curve(np.log(np.fft.rfftfreq(1 << 15, 1 / _RATE)[1:])) / 20)
    return Filter(np.roll(np.fft.irfft(np.append(0, gains)), 1999)[:3999], size=8192)


@kernel
def _absolute_difference(true: Array, found: Array) -> float:
    total = 0.0
    for at in range(len(true)):
        total += abs(true[at] - found[at])
    return total


@kernel
def _energy_above(samples: Array, threshold: float) -> float:
    total = 0.0
    for at in range(len(samples)):
        square = np.float64(samples[at]) ** 2
        total += 0.0 if square < threshold else square
    return total


@kernel
def _energies(true: Array, found: Array) -> tuple[float, float]:
    error, energy = 0.0, 0.0
    for at in range(len(true)):
        error += np.float64(true[at] - found[at]) ** 2
        energy += np.float64(found[at]) ** 2
    return error, energy


@kernel
def _log_ratios(
    true: Array, true_floor: np.float32, found: Array, found_floor: np.float32
) -> tuple[float, float, int, int]:
    """Return the sum of |ln(found / true)| where `found` is higher, the sum where it is lower, and the two counts.

    Values are first raised to their floors. Ratios are multiplied to save logarithms, with the exponents kept apart.
    """
    excess, lack, higher, lower = 0.0, 0.0, 0, 0
    for start in range(0, len(true), _RUN):
        true_run, found_run = true[start : start + _RUN], found[start : start + _RUN]
        excess_exponent, lack_exponent, excess_product, lack_product = 0, 0, 1.0, 1.0
        for at in range(len(true_run)):
            a, b = max(true_run[at], true_floor), max(found_run[at], found_floor)
            bits = np.float32(max(a, b) / min(a, b)).view(np.int32)
            exponent = int(bits >> _MANTISSA_BITS) - _EXPONENT_BIAS
            mantissa = float(np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32))
            higher += int(b > a)
            lower += int(b < a)
            excess_exponent += exponent if b > a else 0
            lack_exponent += exponent if b < a else 0
            excess_product *= mantissa if b > a else 1.0
            lack_product *= mantissa if b < a else 1.0
        excess += excess_exponent * math.log(2) + math.log(excess_product)
        lack += lack_exponent * math.log(2) + math.log(lack_product)
    return excess, lack, higher, lower


SUITE = Suite(
    score,
    metrics=dict.fromkeys(NAMES, "index") | {"log_wmse": "log"},
    variant="MVSEP's metrics as in msst 0.1.0, whole track",
    together=False,
    memory=30,
    silent=("estimates",),
)
