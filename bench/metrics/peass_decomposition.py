"""PEASS's split of an error into target, interference and artefacts, in a gammatone filterbank.

For each band, a slice of the spectrum is multiplied by a fixed response, and goes through a short inverse FFT.
That one step filters the band, shifts it to baseband and decimates it.

In each gammatone band and frame, the error is projected on delayed copies of every channel of every
source. The target's share of that one joint projection is target distortion, the other sources'
share is interference, and the rest is artefacts. A frame's Gram matrix serves every estimate.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special
from scipy.linalg import blas, lapack

from bench.core.arrays import Array, Audio, forget

_ORDER = 4
_MIN_WIDTH, _Q = 24.7, 9.265  # Glasberg and Moore's ERB is _MIN_WIDTH + f / _Q
_OVERSAMPLING = 1.5  # the filters are designed at this multiple of the sample rate
_DELAY = 1000  # of analysis and synthesis together, in samples at that rate
_SKIRT = 1.25  # beyond this multiple of its cut-off, the decimation low-pass is taken as zero

# In seconds at 1 kHz. All but the fade scale inversely with a band's ERB.
_FRAME, _HOP, _FILTER, _FADE = 0.5, 0.125, 0.04, 0.01
_RIDGE = 1e-12  # of the mean diagonal. The split is ill-conditioned: 1e-8 already moves SAR by a decibel.
_WHOLE, _SEGMENT, _MARGIN, _JOIN = 26, 20, 2, 0.25  # seconds
_HELD = 1 << 25  # samples of estimates whose components are built at once


def erb(frequency: Array | float) -> Array:
    return np.asarray(_MIN_WIDTH + frequency / _Q)


def gammatones(lowest: float, highest: float, rate: float) -> tuple[Array, Array]:
    """Return the centres in Hz and the poles of gammatone filters that are one ERB apart, with one at 1 kHz."""
    scale = _Q * np.log1p(np.array([lowest, 1000, highest]) / (_MIN_WIDTH * _Q))
    numbers = scale[1] + np.arange(math.ceil(scale[0] - scale[1]), math.floor(scale[2] - scale[1]) + 1)
    centres = _MIN_WIDTH * _Q * np.expm1(numbers / _Q)
    spread = math.pi * math.factorial(2 * _ORDER - 2) / (2 ** (_ORDER - 1) * math.factorial(_ORDER - 1)) ** 2
    return centres, np.exp(2 * np.pi * (-erb(centres) / spread + 1j * centres) / rate)


@dataclass(frozen=True)
class Band:
    width: float  # its ERB in Hz
    rate: float  # after decimation: about twice that
    samples: int  # that cover the signal
    size: int  # that cover the padded signal
    first: int  # the lowest FFT bin that it uses; may be negative
    analysis: Array  # from that bin up
    synthesis: Array


class Filterbank:
    """Gammatone bands of signals of one length and rate, and their putting together again."""

    def __init__(self, samples: int, rate: int) -> None:
        self.samples = samples
        self.size = fft.next_fast_len(samples + rate, real=True)  # room for the lowest band to ring out
        fast, step = _OVERSAMPLING * rate, rate / self.size
        centres, poles = gammatones(20, rate / 2, fast)
        delays, weights = _synthesis(poles, centres / fast)
        self.bands = []
        for centre, pole, delay, weight in zip(centres, poles, delays, weights, strict=True):
            decimation = math.floor(fast / (2 * erb(centre)))
            size = _band_size(fast / decimation / step)
            reach = int(_SKIRT * size / 2)
            bins = round(centre / step) + np.arange(-reach, reach + 1)
            low_pass = _kaiser((bins * step - centre) / (size * step / 2))
            low_pass *= _kaiser(bins * step / (rate / 2))  # of the resampling to 1.5 times the rate, and back
            analysis = _response(pole, bins * step / fast) * low_pass * size / self.size
            synthesis = weight * np.exp(-2j * np.pi * bins * step / fast * (delay - _DELAY)) * low_pass
            covering = math.ceil(samples * size / self.size)
            width = float(erb(centre))
            self.bands.append(Band(width, size * step, covering, size, bins[0], analysis, synthesis * self.size / size))

    def spectrum(self, audio: Audio) -> Array:
        return np.asarray(fft.rfft(audio.T.astype(np.float64), self.size))

    def analyse(self, spectra: Array, band: Band) -> Array:
        """Return the complex subband signal of each row of `spectra`, as `(rows, band.samples)`."""
        folded = np.zeros((len(spectra), band.size), complex)
        for bins, in_response, at, mirrored in self._runs(band):
            folded[:, at] += (spectra[:, bins].conj() if mirrored else spectra[:, bins]) * band.analysis[in_response]
        return np.asarray(fft.ifft(folded, overwrite_x=True)[:, : band.samples])

    def accumulate(self, spectra: Array, subbands: Array, band: Band) -> None:
        """Resynthesise one band's `subbands`, and add the result to the full-band `spectra`."""
        folded = fft.fft(subbands, band.size)
        for bins, in_response, at, mirrored in self._runs(band):
            part = folded[:, at] * band.synthesis[in_response] / 2  # the output is the real part
            spectra[:, bins] += part.conj() if mirrored else part

    def audio(self, spectra: Array) -> Audio:
        return np.asarray(fft.irfft(spectra, self.size)[:, : self.samples].T)

    def _runs(self, band: Band) -> Iterator[tuple[slice, slice, slice, bool]]:
        """Cut a band's bins into runs. Yield slices of `(spectrum, response, subband FFT)`, and True if below 0 Hz."""
        low, stop = band.first, min(band.first + len(band.analysis), self.size // 2)
        while low < stop:
            offset = low - band.first
            at = (offset - len(band.analysis) // 2) % band.size
            count = min((0 if low < 0 else stop) - low, band.size - at)
            bins = slice(-low, -low - count, -1) if low < 0 else slice(low, low + count)
            yield bins, slice(offset, offset + count), slice(at, at + count), low < 0
            low += count


def _band_size(ideal: float) -> int:
    below = next(size for size in range(int(ideal), -1, -1) if fft.next_fast_len(size) == size)
    return int(min(fft.next_fast_len(math.ceil(ideal)), below, key=lambda size: abs(size - ideal)))


def _response(pole: Array | complex, frequency: Array) -> Array:
    """Return a gammatone filter's response at `frequency`, in cycles per sample. The gain at its centre is 2."""
    stage = (1 - np.abs(pole)) / (1 - pole * np.exp(-2j * np.pi * frequency))
    return np.asarray(2 * (stage * stage) ** 2)


def _kaiser(frequency: Array) -> Array:
    """Return the gain of a Kaiser-windowed sinc low-pass at `frequency`, which is in multiples of the cut-off."""
    return np.asarray(np.interp(np.abs(frequency), *_kaiser_table()))


@functools.cache
def _kaiser_table() -> tuple[Array, Array]:
    time = np.arange(-320, 321) / 32
    taps = np.sinc(time) * np.kaiser(len(time), 5)  # beta 5, and ten zero crossings a side
    return np.arange(4096) / 2048, np.abs(fft.rfft(taps / taps.sum(), 64 * 2048))[:4096]


def _synthesis(poles: Array, centres: Array) -> tuple[Array, Array]:
    """Return a delay and a complex weight for each band, so that the bands sum to an impulse (Hohmann's section 4).

    Each band is delayed to put its envelope's peak at _DELAY, and its phase is set to put a crest there. The
    gains are then adjusted until the sum's response is 1 at every centre frequency.
    """
    n = np.arange(_DELAY + 2)
    impulses = special.comb(n + _ORDER - 1, _ORDER - 1) * poles[:, None] ** n
    peaks = np.abs(impulses[:, : _DELAY + 1]).argmax(axis=1)
    rows = np.arange(len(poles))
    slopes = impulses[rows, peaks + 1] - impulses[rows, peaks - 1]
    turns, delays = 1j * np.abs(slopes) / slopes, _DELAY - peaks
    at = centres[:, None]
    responses = (turns * _response(poles, at) + (turns * _response(poles, -at)).conj()) / 2
    responses *= np.exp(-2j * np.pi * at * delays)
    gains = np.ones(len(poles))
    for _ in range(100):
        gains /= np.abs(responses @ gains)
    return delays, gains * turns


class Parts(NamedTuple):
    target: Audio
    distortion: Audio
    interference: Audio
    artefacts: Audio


def decompose(sources: Sequence[Audio], estimates: Sequence[tuple[int, Audio]], rate: int) -> Iterator[Parts]:
    """Return the four parts of each estimate at full length. Each estimate comes as `(index of its source, audio)`."""
    stretches: list[list[Parts]] = [[] for _ in estimates]
    for index, parts in pieces(sources, estimates, rate):
        stretches[index].append(parts)
    return (Parts(*map(np.concatenate, zip(*of_one, strict=True))) for of_one in stretches)


def pieces(sources: Sequence[Audio], estimates: Sequence[tuple[int, Audio]], rate: int) -> Iterator[tuple[int, Parts]]:
    """Yield `(index of an estimate, its four parts)` for consecutive stretches of time, to bound the memory.

    A long signal is decomposed in overlapping segments. Their margins are dropped, and the joins cross-faded.
    """
    samples, margin, join = len(sources[0]), round(_MARGIN * rate), round(_JOIN * rate)
    count = 1 if samples <= _WHOLE * rate else -(-(samples - 2 * margin) // (round(_SEGMENT * rate) - 2 * margin))
    length = -(-(samples - 2 * margin) // count) + 2 * margin
    starts = np.linspace(0, samples - length, count).round().astype(int)
    cuts = [0, *((starts[1:] + starts[:-1] + length - join) // 2), samples]
    bank, rising, tails = Filterbank(length, rate), np.linspace(0, 1, join)[:, None], dict[int, list[Audio]]()
    for start, first, last in zip(starts, cuts, cuts[1:], strict=False):
        at = slice(start, start + length)
        for index, parts in enumerate(
            _segment(bank, [x[at] for x in sources], [(j, x[at]) for j, x in estimates], rate)
        ):
            kept = [part[first - start : last - start] for part in parts]
            if first:
                kept[0] = kept[0].copy()  # estimates of one source share it
                for part, tail in zip(kept, tails[index], strict=True):
                    part[:join] = tail + rising * (part[:join] - tail)
            tails[index] = [part[last - start :][:join].copy() for part in parts]
            forget(estimates[index][1])
            yield index, Parts(*kept)


def _segment(bank: Filterbank, sources: list[Audio], estimates: list[tuple[int, Audio]], rate: int) -> Iterator[Parts]:
    samples, channels = sources[0].shape
    fade = np.minimum(np.minimum(np.arange(samples), np.arange(samples)[::-1]) + 1, edge := round(_FADE * rate) + 1)
    fade = np.sin(np.pi / 2 * fade / edge)[:, None] ** 2
    known = np.empty((len(sources), channels, bank.size // 2 + 1), complex)
    for spectrum, source in zip(known, sources, strict=True):
        spectrum[:] = bank.spectrum(source * fade)
    step = max(_HELD // (4 * samples * channels), 1)
    for start in range(0, len(estimates), step):
        group = estimates[start : start + step]
        errors = np.array([bank.spectrum(estimate * fade) - known[j] for j, estimate in group])
        yield from _decompose(bank, known, errors, [j for j, _ in group])


def _decompose(bank: Filterbank, known: Array, errors: Array, owners: list[int]) -> Iterator[Parts]:
    _, channels, bins = known.shape
    targets = {j: np.zeros((channels, bins), complex) for j in owners}
    parts = np.zeros((len(owners), 3, channels, bins), complex)
    for band in bank.bands:
        basis, error = (bank.analyse(spectra.reshape(-1, bins), band) for spectra in (known, errors))
        of_target, every = _project(basis, error, owners, channels, band)
        for j, target in targets.items():
            bank.accumulate(target, basis[j * channels : (j + 1) * channels], band)
        for index, spectra in enumerate(parts):
            rows = slice(index * channels, (index + 1) * channels)
            split = np.concatenate([of_target[rows], every[rows] - of_target[rows], error[rows] - every[rows]])
            bank.accumulate(spectra.reshape(-1, bins), split, band)
    target_audio = {j: bank.audio(target) for j, target in targets.items()}
    for j, spectra in zip(owners, parts, strict=True):
        yield Parts(target_audio[j], *map(bank.audio, spectra))


def _project(basis: Array, error: Array, owners: list[int], channels: int, band: Band) -> tuple[Array, Array]:
    """Project `error` on delayed sources, frame by frame. Return the target's share, then the whole projection."""
    scale = float(erb(1000.0)) / band.width * band.rate
    frame, hop = max(round(_FRAME * scale), 3), max(round(_HOP * scale), 1)
    half = max(round((min(_FILTER, _FRAME / (3 * len(basis))) * scale - 1) / 2), 1)
    taps, length = 2 * half + 1, basis.shape[1]
    unknowns, share = len(basis) * taps, channels * taps
    weight = np.sin(np.pi * np.arange(1, frame + 1) / frame) ** 2
    root = np.sqrt(weight).astype(complex)
    delayed = sliding_window_view(np.pad(basis, ((0, 0), (half, half + frame))), frame, axis=1)
    error = np.pad(error, ((0, 0), (0, frame)))
    shares = np.zeros((length + frame, 2 * len(error)), complex)
    total_weight = np.zeros(length + frame)
    is_of_target = np.arange(unknowns)[:, None] // share == np.repeat(owners, channels)
    A = np.empty((len(basis), taps, frame), complex)
    columns = A.reshape(unknowns, frame).T  # the same memory, in the order that LAPACK wants
    filters = np.empty((unknowns, 2 * len(error)), complex, order="F")
    for start in range(0, max(length - frame // 2 + 1, 1), hop):
        span = slice(start, start + frame)
        total_weight[span] += weight
        np.multiply(delayed[:, start : start + taps], root, out=A)
        gram = blas.zherk(1.0, columns, trans=2, lower=1)
        diagonal = gram.reshape(-1, order="F")[:: unknowns + 1]
        if not (trace := diagonal.real.sum()):
            continue
        diagonal += _RIDGE * trace / unknowns
        cross = blas.zgemm(1.0, columns, (error[:, span] * root).T, trans_a=2)
        _, solution, failed = lapack.zposv(gram, cross, lower=1, overwrite_a=1, overwrite_b=1)
        if failed:
            raise ArithmeticError("a frame's Gram matrix cannot be factored")
        filters[:, : len(error)], filters[:, len(error) :] = solution * is_of_target, solution
        shares[span] += blas.zgemm(1.0, filters, columns, trans_a=1, trans_b=1).T * root[:, None]
    shares = shares[:length].T / np.maximum(total_weight[:length], 1e-12)
    return shares[: len(error)], shares[len(error) :]
