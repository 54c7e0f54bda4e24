"""This module does Hohmann's (2002) gammatone analysis and synthesis, on one FFT of the whole signal.

For each band, a slice of the spectrum is multiplied by a fixed response, and goes through a short inverse FFT.
That one step filters the band, shifts it to baseband and decimates it.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from bench.arrays import Array, Audio

_ORDER = 4
_MIN_WIDTH, _Q = 24.7, 9.265  # Glasberg and Moore's ERB is _MIN_WIDTH + f / _Q
_OVERSAMPLING = 1.5  # the filters are designed at this multiple of the sample rate
_DELAY = 1000  # of analysis and synthesis together, in samples at that rate
_SKIRT = 1.25  # beyond this multiple of its cut-off, the decimation low-pass is taken as zero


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
    """A Filterbank splits signals of one length and rate into gammatone bands, and puts them together again."""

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
