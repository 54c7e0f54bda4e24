"""A stand-in for `museval.metrics`. Signals are `(sources, samples, channels)`; mono needs no last axis."""

import math
from typing import Any

import numpy as np

from bench.compat.signals import Stack, best_pairing, check
from bench.core.arrays import Array
from bench.metrics.projection import Frames, frames_of

__all__ = ["bss_eval", "bss_eval_images", "bss_eval_images_framewise", "bss_eval_sources", "bss_eval_sources_framewise"]

MAX_SOURCES = 100

Scores = tuple[Array, ...]


def validate(reference_sources: Any, estimated_sources: Any) -> None:
    check(reference_sources, estimated_sources, MAX_SOURCES)


def bss_eval(
    reference_sources: Any,
    estimated_sources: Any,
    window: float = 2 * 44100,
    hop: float = 1.5 * 44100,
    compute_permutation: bool = False,
    filters_len: int = 512,
    framewise_filters: bool = False,
    bsseval_sources_version: bool = False,
) -> Scores:
    """Return SDR, ISR, SIR and SAR, each `(sources, frames)`, and the index of each reference's estimate.

    window, hop: in samples. A frame in which any signal is silent is NaN for every source.
    framewise_filters: fit the filters, and choose the permutation, in each frame (v3) and not once (v4).
    bsseval_sources_version: let the target be filtered. ISR is then NaN.
    """
    given: tuple[Any, Any] = (reference_sources, estimated_sources)
    references, estimates = (each if isinstance(each, Stack) else np.atleast_3d(each) for each in given)
    if not check(references, estimates, MAX_SOURCES):
        return tuple(np.array([]) for _ in range(5))
    frames = frames_of(references.shape[1], window, hop)

    def scored(start: int, stop: int, within: Frames | None) -> tuple[Array, Array]:
        true, found = ([signal[start:stop] for signal in each] for each in (references, estimates))
        return best_pairing(
            true, found, within, permute=compute_permutation, sources=bsseval_sources_version, taps=filters_len
        )

    parts = (
        [scored(*frame, None) for frame in frames] if framewise_filters else [scored(0, references.shape[1], frames)]
    )
    return *np.concatenate([scores for scores, _ in parts], axis=2), np.array([order for _, order in parts]).T


def bss_eval_images(reference_sources: Any, estimated_sources: Any, compute_permutation: bool = True) -> Scores:
    """Return SDR, ISR, SIR, SAR and the permutation, by BSS Eval v3 on the whole signals."""
    return bss_eval_images_framewise(reference_sources, estimated_sources, math.inf, math.inf, compute_permutation)


def bss_eval_sources(reference_sources: Any, estimated_sources: Any, compute_permutation: bool = True) -> Scores:
    """Return SDR, SIR, SAR and the permutation, by BSS Eval v3 for sources on the whole signals."""
    return bss_eval_sources_framewise(reference_sources, estimated_sources, math.inf, math.inf, compute_permutation)


def bss_eval_images_framewise(
    reference_sources: Any,
    estimated_sources: Any,
    window: float = 30 * 44100,
    hop: float = 15 * 44100,
    compute_permutation: bool = False,
) -> Scores:
    """Return the results of `bss_eval_images` in each frame. `window` and `hop` are in samples."""
    return bss_eval(reference_sources, estimated_sources, window, hop, compute_permutation, framewise_filters=True)


def bss_eval_sources_framewise(
    reference_sources: Any,
    estimated_sources: Any,
    window: float = 30 * 44100,
    hop: float = 15 * 44100,
    compute_permutation: bool = False,
) -> Scores:
    """Return the results of `bss_eval_sources` in each frame. `window` and `hop` are in samples."""
    variant = {"framewise_filters": True, "bsseval_sources_version": True}
    sdr, _, *rest = bss_eval(reference_sources, estimated_sources, window, hop, compute_permutation, **variant)
    return sdr, *rest


class Framing:
    """A slice for each frame of a signal of `length` samples. `nwin` is the number of frames."""

    def __init__(self, window: float, hop: float, length: int) -> None:
        self.window, self.hop, self.length, self.current = window, hop, length, 0
        self._frames = frames_of(length, window, hop)
        self.nwin = len(self._frames)

    def __iter__(self) -> "Framing":
        return self

    def __next__(self) -> slice:
        if self.current >= self.nwin:
            raise StopIteration
        self.current += 1
        return slice(*self._frames[self.current - 1])

    next = __next__
