"""Array types, and the sums that must not lose precision on float32 audio."""

from collections.abc import Sequence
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


def thinned(audio: Audio) -> Array:
    """About 65,000 of its samples, spread over the track, as one float64 vector: enough to compare signals by."""
    return audio[:: max(len(audio) >> 16, 1) | 1].astype(np.float64).ravel()


def shares(signal: Array, parts: Sequence[Array]) -> Array:
    """How much of each part the signal holds, by least squares: 1 is all of it. NaN for a silent part."""
    matrix = np.array(parts)
    gram = matrix @ matrix.T
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    found = np.linalg.lstsq(gram / np.outer(scale, scale), matrix @ signal / scale, rcond=1e-9)[0] / scale
    return np.where(np.isfinite(scale), found, np.nan)
