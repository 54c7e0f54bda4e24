"""This module fits a separator's output to the mixture's shape. It warns if the length or channel count changes."""

from typing import Any

import numpy as np

from bench.arrays import Array, Audio, is_finite, untensored
from bench.audio.io import LENGTH_SLACK, fit
from bench.errors import BenchError, Warn
from bench.system._wording import length_difference, notice

_LIKELY_DELAY = 8192  # samples: an estimate that is longer by no more than this may only be late


def as_array(value: Any, what: str) -> Array:
    audio = untensored(value)
    if audio.dtype.kind != "f":
        raise BenchError(f"{what} has type {audio.dtype}; it must be floating point, with full scale at 1")
    return audio


def upright(audio: Array, shape: tuple[int, ...], what: str) -> Audio:
    """Return `audio` with its axes as `(samples, channels)`. The mixture's `shape` tells which axis is which."""
    given, (samples, channels) = audio.shape, shape
    while audio.ndim > 2 and len(audio) == 1:
        audio = audio[0]
    audio = audio[:, None] if audio.ndim == 1 else audio
    widths = (1, channels, 2) if channels == 1 else (1, channels)
    ways = [way for way in (audio, audio.T) if way.ndim == 2 and way.shape[1] in widths]
    if len(ways) == 2 and audio.size > 1:
        ways = [way for way in ways if len(way) == samples] or ways
        if len(ways) == 2:
            raise BenchError(f"{what} has shape {given}, which could be (samples, channels) or (channels, samples)")
    if not ways:
        hint = "; give each stem under its own name, and one track at a time" if audio.ndim > 2 else ""
        raise BenchError(f"{what} has shape {given}, not (samples, channels) = {shape} or its transpose{hint}")
    return ways[0]


def shaped(audio: Audio, shape: tuple[int, ...], what: str, warn: Warn) -> Audio:
    """Fit an estimate to the mixture's `shape`, and warn if its length or channels change. Refuse a large mismatch."""
    samples, channels = shape
    audio = upright(as_array(audio, what), shape, what)
    if not is_finite(audio):
        raise BenchError(f"{what} has {np.count_nonzero(~np.isfinite(audio))} NaN or infinite samples")
    if len(audio) != samples:
        check_length(len(audio), samples, what)
        warn(notice("other length", what=what, extra=len(audio) - samples))
        audio = fit(audio, samples)
    if audio.shape[1] < channels:
        warn(notice("mono", what=what))
        audio = np.repeat(audio, channels, axis=1)
    elif audio.shape[1] > channels:
        warn(notice("stereo", what=what))
        audio = audio.mean(axis=1, keepdims=True)
    return audio if audio.dtype in (np.float32, np.float64) else audio.astype(np.float64)


def check_length(length: int, samples: int, what: str) -> str:
    """Return, in words, how far `length` is from `samples`. Raise BenchError if they differ by over 1%."""
    extra = length - samples
    off = length_difference(what, extra)
    if abs(extra) > LENGTH_SLACK * samples:
        hint = ". A delay is removed only by --align, and only if it is clear" if 0 < extra <= _LIKELY_DELAY else ""
        raise BenchError(f"{off} ({abs(extra) / samples:.1%} of its length; over 1% is refused){hint}")
    return off
