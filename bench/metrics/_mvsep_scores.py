"""The MVSEP leaderboard's metrics, as msst 0.1.0 and log-wmse-audio-quality 0.2.0 compute them.

msst takes all audio to be at 44.1 kHz, so its mel bands and weighting move with the rate, and so do ours.
Everything is done one channel and one block at a time, in float32.
"""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.arrays import Array, Audio
from bench.audio.io import resample
from bench.dsp import mel

NAMES = ("bleedless", "fullness", "l1_freq", "aura_stft", "aura_mrstft", "log_wmse")
_RATE, _BLOCK = 44100, 1 << 16
# logWMSE's weighting in dB by frequency, measured from its filter.
_HEARING = {
    **{10: -43.17, 20: -31.13, 40: -19.13, 60: -12.28, 80: -7.77, 100: -4.79, 125: -2.52, 160: -0.94, 200: -0.11},
    **{250: 0.49, 315: 1.14, 400: 2.01, 450: 2.39, 500: 2.53, 560: 2.43, 630: 2.13, 800: 1.55, 1000: 1.49, 1250: 1.97},
    **{1600: 2.9, 2000: 3.69, 2500: 4.14, 3150: 4.23, 4000: 4.0, 5000: 3.51, 6300: 2.65, 8000: 1.2, 10000: -1.01},
    **{12500: -4.67, 14000: -7.49, 16000: -12.3, 17000: -15.39, 18000: -19.18, 20000: -30.94, 21000: -42.51},
}


def mixture_levels(mixture: Audio, rate: int) -> Array:
    """Return the mean square of each channel of the weighted mixture, which `log_wmse` needs."""
    return np.array([np.mean(np.square(_heard(signal, rate)), dtype=np.float64) for signal in mixture.T])


def scores(
    reference: Audio, estimate: Audio, rate: int, names: Sequence[str] = NAMES, levels: Array | None = None
) -> dict[str, float]:
    """Return the scores in `names`, in that order. Only `log_wmse` needs `levels`, from `mixture_levels`."""
    plain, found, losses = list(zip(reference.T, estimate.T, strict=True)), {}, {}
    if "bleedless" in names or "fullness" in names:
        found |= _bleed_and_fullness(reference, estimate)
    if "l1_freq" in names:
        each = [_mean_difference(*(_magnitudes(x, 2048, 1024, hann=False) for x in pair)) for pair in plain]
        losses["l1_freq"] = float(np.mean(each))
    if "aura_stft" in names:
        losses["aura_stft"] = _aura(plain, 1024)
    if "aura_mrstft" in names:
        weighted = [tuple(_filtered(signal, _a_weighting()) for signal in pair) for pair in plain]
        losses["aura_mrstft"] = float(np.mean([_aura(weighted, size, bands=128) for size in (1024, 2048, 4096)]))
        del weighted
    if "log_wmse" in names:
        if levels is None:
            raise ValueError("log_wmse needs the mixture's levels")
        found["log_wmse"] = _log_wmse(reference, estimate, rate, levels)
    found |= {name: 100 / (1 + 10 * loss) for name, loss in losses.items()}
    return {name: float(found[name]) for name in names}


def _bleed_and_fullness(reference: Audio, estimate: Audio) -> dict[str, float]:
    def levels(audio: Audio) -> list[Array]:
        bank = mel.filters(_RATE, 4096, 512)
        blocks = [bank @ block for signal in audio.T for block in _magnitudes(signal, 4096, 1024, padding="constant")]
        floor = max(1e-4 * max(block.max() for block in blocks), 1e-10)  # 80 dB below the peak
        return [np.log10(np.maximum(block, floor, out=block), out=block) for block in blocks]

    sums = np.zeros((2, 2))
    for true, found in zip(levels(reference), levels(estimate), strict=True):
        for total, excess in zip(sums, (np.maximum(found - true, 0), np.maximum(true - found, 0)), strict=True):
            total += 20 * excess.sum(), np.count_nonzero(excess)
    return dict(zip(("bleedless", "fullness"), 100 / (1 + sums[:, 0] / np.maximum(sums[:, 1], 1)), strict=True))


def _aura(pairs: Sequence[Sequence[Array]], size: int, bands: int = 0) -> float:
    """auraloss's spectral convergence, here over the estimate's norm, plus its log-magnitude distance."""
    sums = np.zeros(4)
    for pair in pairs:
        for blocks in zip(*(_magnitudes(signal, size, size // 4) for signal in pair), strict=True):
            true, found = (np.maximum(block, 1e-4, out=block) for block in blocks)
            true, found = (mel.filters(_RATE, size, bands) @ block if bands else block for block in (true, found))
            sums += np.square(true - found).sum(), np.square(found).sum(), np.abs(np.log(true / found)).sum(), true.size
    return float(np.sqrt(sums[0] / sums[1]) + sums[2] / sums[3])


def _mean_difference(true: Iterator[Array], found: Iterator[Array]) -> float:
    sums = np.sum([(float(np.abs(a - b).sum()), a.size) for a, b in zip(true, found, strict=True)], axis=0)
    return float(sums[0] / sums[1])


def _heard(signal: Array, rate: int) -> Array:
    return _filtered(signal if rate == _RATE else resample(signal, rate, _RATE), _hearing())


def _log_wmse(reference: Audio, estimate: Audio, rate: int, levels: Array) -> float:
    values = []
    for channel, level in enumerate(levels):
        squares = np.square(_heard(estimate[:, channel] - reference[:, channel], rate))
        squares[squares < 10**-6.8 * level] = 0
        values.append(-4 * np.log((squares.mean(dtype=np.float64) / level if level else 0) + 1e-8))
    return float(np.mean(values))


def _magnitudes(signal: Array, size: int, hop: int, *, hann: bool = True, padding: str = "reflect") -> Iterator[Array]:
    """Blocks of `(bins, frames)` of a centred STFT."""
    from scipy import fft

    padded = np.pad(signal.astype(np.float32, copy=False), size // 2, padding)  # type: ignore[call-overload]
    frames, window = sliding_window_view(padded, size)[::hop], np.hanning(size + 1)[:-1].astype(np.float32)
    for start in range(0, len(frames), step := _BLOCK // hop):
        block = frames[start : start + step]
        yield np.abs(fft.rfft((block * window if hann else block).T, axis=0))


def _filtered(signal: Array, taps: Array) -> Array:
    """With no delay."""
    from scipy import fft

    size = 1 << (8 * len(taps)).bit_length()
    step, response = size - len(taps) + 1, fft.rfft(taps, size).astype(np.complex64)
    blocks = sliding_window_view(np.pad(signal.astype(np.float32, copy=False), (len(taps) // 2, size)), size)[::step]
    out = np.empty((len(blocks), step), np.float32)
    for at in range(0, len(blocks), count := max(_BLOCK // size, 8)):
        out[at : at + count] = fft.irfft(fft.rfft(blocks[at : at + count]) * response)[:, -step:]
    return out.ravel()[: len(signal)]


@functools.cache
def _a_weighting() -> Array:
    """101 taps, fitted by least squares to the bilinear transform of the standard's analogue filter."""
    from scipy import signal

    poles = -2 * np.pi * np.array([20.598997, 20.598997, 107.65265, 737.86223, 12194.217, 12194.217])
    digital = signal.bilinear_zpk(np.zeros(4), poles, poles[-1] ** 2 * 10 ** (1.9997 / 20), _RATE)
    frequencies, response = signal.freqz_zpk(*digital, 512, fs=_RATE)
    return np.asarray(signal.firls(101, frequencies, np.abs(response), fs=_RATE))


@functools.cache
def _hearing() -> Array:
    from scipy.interpolate import CubicSpline

    curve = CubicSpline(np.log(list(_HEARING)), list(_HEARING.values()), bc_type="natural")
    gains = 10 ** (curve(np.log(np.fft.rfftfreq(1 << 15, 1 / _RATE)[1:])) / 20)
    return np.roll(np.fft.irfft(np.append(0, gains)), 1999)[:3999]
