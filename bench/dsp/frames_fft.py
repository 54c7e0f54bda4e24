"""Computing magnitude spectrograms and FIR filters of one long signal, in float32 and a block at a time.

Sixteen consecutive frames, a pack, go through every butterfly of the FFT together (`lanes`). A pack is
`[point, real or imaginary, frame]`, and its transform is left in bit-reversed order, as in `lanes_fft`.

A spectrogram's frame is transformed at half its size, with the even samples as real parts and the odd ones as
imaginary parts. No frame is mixed with another, so equal frames have exactly equal spectra, and silence gives zeros.
Indices in the inner loops are made unsigned, so that Numba need not test for negative ones.

Importing this module imports Numba, so import it only when there is work to do.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.extending import register_jitable

from bench.core.arrays import Array
from bench.dsp import lanes
from bench.dsp.compiled import kernel
from bench.dsp.lanes import FLOATS as WIDTH
from bench.dsp.lanes import at_least, get, put, sqrt, transpose, zero_singles

_Point = tuple[Any, Any]  # the real and the imaginary parts of sixteen frames

_POINT = 2 * WIDTH  # floats of one complex point of a pack
_BLOCK = 1 << 18  # samples for each call of a kernel
_IN_CACHE = 128  # points whose remaining stages are done together, while they are in the first-level cache
_ROOT_HALF = 0.5**0.5
_NO_BANK = np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.float32)


def magnitudes(
    signal: Array, window: Array, hop: int, *, reflect: bool = True, floor: float = 0, bank: Any = None
) -> Iterator[Array]:
    """Yield the magnitudes of a centred STFT, as flat blocks whose order depends only on the sizes.

    `window` is float32, and its size is a power of two from 16 up. The signal is padded by reflection or with zeros.
    Magnitudes are at least `floor`. If given, the sparse `(bands, bins)` matrix `bank` sums them into bands.
    """
    size, frames, step = len(window), len(signal) // hop + 1, max(_BLOCK // hop // WIDTH, 1) * WIDTH
    bins = size // 2 + 1
    if bank is not None and bank.shape[1] != bins:
        raise IndexError("the bank is for another size of window")
    rows = bins if bank is None else bank.shape[0]
    sparse: tuple[Array, Array, Array] = _NO_BANK if bank is None else (bank.indptr, bank.indices, bank.data)
    samples, pack, spectrum = lanes.empty_singles((step - 1) * hop + size, size * WIDTH, bins * WIDTH)
    plan, turns, reflected = _plan(size // 2), _plan(size)[0], size // 2 if reflect else 0
    for first in range(0, frames, step):
        whole, rest = divmod(min(step, frames - first), WIDTH)
        packs = whole + 1 if rest else whole
        _read(signal, first * hop - size // 2, samples[: (packs * WIDTH - 1) * hop + size], reflected)
        block = lanes.empty_singles(packs * rows * WIDTH)[0].reshape(packs, rows, WIDTH)
        _magnitudes(samples, window, hop, float(floor), *sparse, *plan, turns, pack, spectrum, block)
        if whole:
            yield block[:whole].ravel()
        if rest:
            yield block[whole, :, :rest].flatten()


class Filter:
    """An FIR filter with an odd number of taps, applied with no delay by overlap-save."""

    def __init__(self, taps: Array, size: int) -> None:
        """Prepare for transforms of `size`, a power of two that exceeds the number of taps by at least 16."""
        self._delay, self._step = len(taps) // 2, (size - len(taps) + 1) // WIDTH * WIDTH
        # The taps are advanced so that the valid part of each circular convolution is its start.
        advanced = np.roll(np.pad(taps, (0, size - len(taps))), 1 - len(taps))
        self._response = (np.fft.fft(advanced) / size).astype(np.complex64)

    def blocks(self, signal: Array) -> Iterator[Array]:
        """Yield the filtered signal in consecutive blocks. Each is overwritten by the next."""
        size, at_once = len(self._response), 2 * WIDTH * self._step  # a pack filters 32 frames
        length = max(min(_BLOCK, len(signal)) // at_once, 1) * at_once
        samples, pack, block = lanes.empty_singles(length - self._step + size, size * _POINT, length)
        for start in range(0, len(signal), length):
            _read(signal, start - self._delay, samples, 0)
            _convolve(samples, self._response, self._step, *_plan(size), pack, block)
            yield block[: len(signal) - start]

    def __call__(self, signal: Array) -> Array:
        filtered, start = np.empty(len(signal), np.float32), 0
        for block in self.blocks(signal):
            filtered[start : start + len(block)] = block
            start += len(block)
        return filtered


def _read(signal: Array, start: int, samples: Array, reflected: int) -> None:
    """Fill `samples` from the signal, beginning at `start`. Pad past its ends by mirroring if `reflected`, or by 0."""
    inside = signal[max(start, 0) : start + len(samples)]
    before = max(-start, 0)
    after = before + len(inside)
    samples[:before], samples[before:after], samples[after:] = 0, inside, 0
    if reflected and len(inside) < len(samples):
        period = max(2 * len(signal) - 2, 1)
        for places in (np.arange(before), np.arange(after, min(after + reflected, len(samples)))):
            phases = (start + places) % period
            samples[places] = signal[np.minimum(phases, period - phases)]


@functools.cache
def _plan(size: int) -> tuple[Array, Array, Array]:
    """Return a `size`-point FFT's twiddle factors, its stages, and each bin's offset in the bit-reversed output."""
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
    reversed_bits = np.arange(size).reshape([2] * (size.bit_length() - 1)).T.ravel()
    return twiddles, np.array(lanes.stages(0, size, _IN_CACHE, 4)), reversed_bits * _POINT


@register_jitable  # type: ignore[untyped-decorator]
def _point(pack: Array, place: int) -> _Point:
    return get(pack, place), get(pack, place + WIDTH)


@register_jitable  # type: ignore[untyped-decorator]
def _put_product(pack: Array, place: int, point: _Point, factor: complex) -> None:
    put(pack, place, point[0] * factor.real - point[1] * factor.imag)
    put(pack, place + WIDTH, point[0] * factor.imag + point[1] * factor.real)


@register_jitable  # type: ignore[untyped-decorator]
def _put_dft2(pack: Array, place: int, first: _Point, second: _Point) -> None:
    put(pack, place, first[0] + second[0])
    put(pack, place + WIDTH, first[1] + second[1])
    put(pack, place + _POINT, first[0] - second[0])
    put(pack, place + _POINT + WIDTH, first[1] - second[1])


@register_jitable  # type: ignore[untyped-decorator]
def _dft4(pack: Array, place: int, step: int) -> tuple[_Point, _Point, _Point, _Point]:
    """Return bins 0, 2, 1 and 3 of the DFT of four points. Names that end in r and i are real and imaginary parts."""
    (ar, ai), (br, bi) = _point(pack, place), _point(pack, place + step)
    (cr, ci), (dr, di) = _point(pack, place + 2 * step), _point(pack, place + 3 * step)
    ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
    br, bi, dr, di = br + dr, bi + di, bi - di, dr - br
    return (ar + br, ai + bi), (ar - br, ai - bi), (cr + dr, ci + di), (cr - dr, ci - di)


@register_jitable  # type: ignore[untyped-decorator]
def _transform(pack: Array, twiddles: Array, stages: Array) -> None:
    """Take the complex FFT in place, by decimation in frequency."""
    for stage in range(len(stages)):
        start, stop, span = stages[stage, 0] * _POINT, stages[stage, 1] * _POINT, stages[stage, 2]
        if span == 8:
            for at in range(start, stop, 8 * _POINT):
                even, odd = _dft4(pack, at, 2 * _POINT), _dft4(pack, at + _POINT, 2 * _POINT)
                (br, bi), (cr, ci), (dr, di) = odd[1], odd[2], odd[3]  # to be turned by 2, 1 and 3 eighths
                _put_dft2(pack, at, even[0], odd[0])
                _put_dft2(pack, at + 2 * _POINT, even[1], (bi, zero_singles() - br))
                _put_dft2(pack, at + 4 * _POINT, even[2], ((cr + ci) * _ROOT_HALF, (ci - cr) * _ROOT_HALF))
                _put_dft2(pack, at + 6 * _POINT, even[3], ((di - dr) * _ROOT_HALF, (di + dr) * -_ROOT_HALF))
            continue
        quarter, turn = span // 4 * _POINT, len(twiddles) // span
        for j in range(span // 4):
            once, twice = twiddles[np.uintp(j * turn)], twiddles[np.uintp(2 * j * turn)]
            thrice, at = twiddles[np.uintp(3 * j * turn)], start + j * _POINT
            while at < stop:
                a, b, c, d = _dft4(pack, at, quarter)
                put(pack, at, a[0])
                put(pack, at + WIDTH, a[1])
                _put_product(pack, at + quarter, b, twice)
                _put_product(pack, at + 2 * quarter, c, once)
                _put_product(pack, at + 3 * quarter, d, thrice)
                at += span * _POINT


@kernel
def _magnitudes(
    samples: Array,
    window: Array,
    hop: int,
    floor: float,
    band_starts: Array,
    band_bins: Array,
    weights: Array,
    twiddles: Array,
    stages: Array,
    places: Array,
    turns: Array,
    pack: Array,
    spectrum: Array,
    block: Array,
) -> None:
    """Fill `block`, `[group of 16 frames, bin or band, frame]`, with STFT magnitudes, by half-size FFTs.

    `twiddles` are the twiddle factors for half the window's size, and `turns` those for its full size.
    """
    half, rows = len(window) // 2, block.shape[1]
    for index in range(len(block)):
        for tile in range(0, len(window), WIDTH):
            transpose(samples, index * WIDTH * hop + tile, hop, get(window, tile), pack, tile * WIDTH, WIDTH)
        _transform(pack, twiddles, stages)
        # Bins k and half - k hold the spectra of the even and the odd samples, and X = (even + turn * odd) / 2.
        for k in range(half // 2 + 1):
            (ar, ai), (br, bi), turn = _point(pack, places[k]), _point(pack, places[-k]), turns[k]
            even_r, even_i, odd_r, odd_i = ar + br, ai - bi, ai + bi, br - ar
            odd_r, odd_i = odd_r * turn.real - odd_i * turn.imag, odd_r * turn.imag + odd_i * turn.real
            ar, ai, br, bi = even_r + odd_r, even_i + odd_i, even_r - odd_r, even_i - odd_i
            put(spectrum, k * WIDTH, at_least(sqrt(ar * ar + ai * ai) * 0.5, floor))
            put(spectrum, (half - k) * WIDTH, at_least(sqrt(br * br + bi * bi) * 0.5, floor))
        for row in range(rows):
            if len(weights):
                total = zero_singles()
                for entry in range(np.uintp(band_starts[row]), np.uintp(band_starts[row + 1])):
                    total = total + get(spectrum, band_bins[entry] * WIDTH) * weights[entry]
            else:
                total = get(spectrum, row * WIDTH)
            put(block, (index * rows + row) * WIDTH, total)


@kernel
def _convolve(
    samples: Array, response: Array, step: int, twiddles: Array, stages: Array, places: Array, pack: Array, block: Array
) -> None:
    """Fill `block` with the filtered samples. Each FFT takes 16 frames as real parts and the next 16 as imaginary."""
    size = len(response)
    for start in range(0, len(block), 2 * WIDTH * step):
        for tile in range(0, size, WIDTH):
            for part in (0, WIDTH):
                transpose(samples, start + part * step + tile, step, 1.0, pack, tile * _POINT + part, _POINT)
        _transform(pack, twiddles, stages)
        # The product with the response goes back to natural order, which only swaps pairs of points.
        for k in range(size):
            a, b = k * _POINT, places[k]
            if a <= b:
                at_a, at_b = _point(pack, a), _point(pack, b)
                _put_product(pack, a, at_b, response[k])
                _put_product(pack, b, at_a, response[b // _POINT])
        # A second forward transform is the inverse one, backwards in time.
        _transform(pack, twiddles, stages)
        # Each square of sixteen points is copied to where it belongs, and transposed there.
        for tile in range(0, step, WIDTH):
            for part in (0, WIDTH):
                first = start + part * step + tile
                for t in range(WIDTH):
                    put(block, first + t * step, get(pack, places[-tile - t] + part))
                transpose(block, first, step, 1.0, block, first, step)
