"""Array types, and the sums that must not lose precision on float32 audio."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Audio: TypeAlias = NDArray[Any]  # floating point, (samples, channels)
Stems: TypeAlias = dict[str, Audio]  # by target name

_CHUNK = 1 << 15


def inner(a: Array, b: Array) -> float:
    """The inner product of two arrays of one shape, in float64 and without a full-size copy."""
    chunks = (slice(start, start + _CHUNK) for start in range(0, len(a), _CHUNK))
    return float(sum(np.vdot(a[at].astype(np.float64), b[at].astype(np.float64)) for at in chunks))


def energy(a: Array) -> float:
    return inner(a, a)


def error_energy(estimate: Array, reference: Array, scale: float = 1.0) -> float:
    """The energy of `estimate - scale * reference`."""
    chunks = (slice(start, start + _CHUNK) for start in range(0, len(estimate), _CHUNK))
    return sum(energy(estimate[at] - scale * reference[at].astype(np.float64)) for at in chunks)


def decibels(signal: Array | float, noise: Array | float) -> Array:
    """A ratio of energies in dB: infinite with no noise, NaN for 0/0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(10 * np.log10(np.divide(signal, noise)))
