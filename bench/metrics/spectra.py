"""The spectrograms, filters and sums under `mvsep`, for one channel of NumPy audio, in float32 and a block at a time.

`torch_spectra` has the same functions for tensors.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from bench.core.arrays import Array
from bench.core.audio import resample as resample
from bench.dsp.compiled import kernel
from bench.dsp.frames_fft import Filter
from bench.dsp.frames_fft import magnitudes as magnitudes

_NO_FLOOR = np.float32(0)
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127  # of a float32
_RUN = 960  # so many mantissas, each below 2, have a product that fits in a float64


def filtered(signal: Array, taps: Callable[[], Array], size: int) -> Array:
    """Apply an FIR filter with no delay, by FFTs of that size."""
    return _filter(taps, size)(signal)


@functools.cache
def _filter(taps: Callable[[], Array], size: int) -> Filter:
    return Filter(taps(), size)


def power_above(signal: Array, taps: Callable[[], Array], size: int, threshold: float) -> np.float64:
    """Return the mean square of the filtered signal. Squares below the threshold count as zero."""
    total = sum(_energy_above(block, float(threshold)) for block in _filter(taps, size).blocks(signal))
    return np.float64(total / max(len(signal), 1))


def floor_of(blocks: list[Array], share: float, least: float) -> np.float32:
    """Return that share of the highest value, or `least` if that is more."""
    return np.float32(np.maximum(share * np.max([block.max() for block in blocks]), least))


def gaps(true: Array, true_floor: np.float32, found: Array, found_floor: np.float32) -> Array:
    """Return `_log_ratios` as an array, which is NaN if the audio was not finite."""
    is_finite = np.isfinite(true_floor + found_floor)
    return np.array(_log_ratios(true, true_floor, found, found_floor)) if is_finite else np.full(4, np.nan)


def distances(true: Array, found: Array) -> Array:
    """Return the energy of the difference, the energy of `found`, and the sum of |ln(found / true)|."""
    excess, lack, _, _ = _log_ratios(true, _NO_FLOOR, found, _NO_FLOOR)
    return np.array([*_energies(true, found), excess + lack])


@kernel
def absolute_difference(true: Array, found: Array) -> float:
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
