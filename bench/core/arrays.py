"""The array types, and array helpers such as sums that stay precise on long float32 audio."""

import math
import mmap
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Audio: TypeAlias = NDArray[Any]  # floating point, (samples, channels)
Stems: TypeAlias = dict[str, Audio]  # by target name

_CHUNK = 1 << 15


def inner(a: Array, b: Array) -> float:
    """Return the inner product of two arrays of one shape, in float64 and without a full-size copy."""
    pairs = zip(chunks(a), chunks(b), strict=True)
    return float(sum(np.vdot(x.astype(np.float64), y.astype(np.float64)) for x, y in pairs))


def energy(a: Array) -> float:
    return float(sum(np.vdot(x := part.astype(np.float64, copy=False), x) for part in chunks(a)))


def error_energy(estimate: Array, reference: Array, scale: float = 1.0) -> float:
    pairs = zip(chunks(estimate), chunks(reference), strict=True)
    return sum(energy(x - scale * y.astype(np.float64)) for x, y in pairs)


def correlation(a: Array, b: Array) -> float:
    """Return the cosine similarity, from -1 to 1, of two short arrays of one shape. Return 0 if either is silent."""
    scale = np.sqrt(np.vdot(a, a) * np.vdot(b, b))
    return float(np.vdot(a, b) / scale) if scale else 0.0


def decibels(signal: Array | float, noise: Array | float) -> Array:
    """Return a ratio of energies in dB. It is infinite if the noise is 0, and NaN for 0/0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(10 * np.log10(np.divide(signal, noise)))


def thinned(audio: Audio) -> Array:
    """Return evenly spaced samples of the audio, at most 131,072 a channel, as a vector for quick comparisons."""
    rows = audio[:: max(len(audio) >> 16, 1) | 1].reshape(-1, *audio.shape[1:] or (1,))
    sample = np.empty(rows.shape)
    for channel in range(rows.shape[1]):  # NumPy is slow over a short last axis
        sample[:, channel] = rows[:, channel]
    forget(audio)
    return sample.ravel()


def forget(audio: Array) -> None:
    """Free the RAM that a read-only memory-mapped array is using. The array stays readable. Ignore other arrays."""
    base: Any = audio
    while isinstance(base, np.ndarray) and not isinstance(base, np.memmap):
        base = base.base
    if isinstance(base, np.memmap) and base.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        while isinstance(base, np.ndarray):
            base = base.base
        base.madvise(mmap.MADV_DONTNEED)


def is_zero(audio: Array) -> bool:
    return not audio[:64].any() and not any(part.any() for part in chunks(audio))


def is_finite(audio: Array) -> bool:
    return all(np.isfinite(part).all() for part in chunks(audio))


def chunks(audio: Array) -> Iterator[Array]:
    """Yield the audio in pieces that fit the processor's cache. A mapped file's pages are released once read."""
    for start in range(0, len(audio), _CHUNK):
        yield audio[start : start + _CHUNK]
        if start % (32 * _CHUNK) == 0:
            forget(audio)


def untensored(value: Any) -> Array:
    if hasattr(value, "detach") and hasattr(value, "cpu"):
        value = value.detach().cpu()
        value = (value.float() if "float16" in str(value.dtype) else value).numpy()
    return np.asarray(value)


def downmix(audio: Audio) -> Audio:
    if audio.shape[1] == 1:
        return audio
    mean = np.full((audio.shape[1], 1), 1 / audio.shape[1])
    return np.concatenate([(part @ mean).astype(audio.dtype) for part in chunks(audio)])


def frame_median(frames: Sequence[float] | Array) -> float:
    kept = [frame for frame in frames if not math.isnan(frame)]
    return float(np.median(kept)) if kept else math.nan
