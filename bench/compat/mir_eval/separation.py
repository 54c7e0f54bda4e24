"""A stand-in for `mir_eval.separation` 0.8.2. Sources are `(sources, samples)`; images add channels last."""

import math
import warnings
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np

from bench.compat.signals import any_silent, best_pairing, check
from bench.core.arrays import Array

__all__ = ["bss_eval_images", "bss_eval_images_framewise", "bss_eval_sources", "bss_eval_sources_framewise", "evaluate"]

MAX_SOURCES = 100

Scores = tuple[Array, ...] | list[Array]

_NAMES = (
    "Source to Distortion",
    "Image to Spatial",
    "Source to Interference",
    "Source to Artifact",
    "Source permutation",
)


def validate(reference_sources: Any, estimated_sources: Any) -> None:
    check(reference_sources, estimated_sources, MAX_SOURCES)


def bss_eval_sources(reference_sources: Any, estimated_sources: Any, compute_permutation: bool = True) -> Scores:
    """Return SDR, SIR and SAR for each reference, and the index of the estimate that was paired with it."""
    references, estimates = _rows(reference_sources), _rows(estimated_sources)
    if not check(references, estimates, MAX_SOURCES):
        return _empty(4)
    if references.ndim > 2:
        raise ValueError(f"Sources are (sources, samples), not {references.shape}. For channels, use bss_eval_images.")
    true, found = (list(signals[:, :, None]) for signals in (references, estimates))
    scores, order = best_pairing(true, found, permute=compute_permutation, sources=True)
    return *scores[[0, 2, 3], :, 0], order


def bss_eval_images(reference_sources: Any, estimated_sources: Any, compute_permutation: bool = True) -> Scores:
    """Return SDR, ISR, SIR and SAR by reference, and the index of each reference's estimate."""
    references, estimates = np.atleast_3d(reference_sources), np.atleast_3d(estimated_sources)
    if not check(references, estimates, MAX_SOURCES):
        return _empty(5)
    scores, order = best_pairing(list(references), list(estimates), permute=compute_permutation, sources=False)
    return *scores[:, :, 0], order


def bss_eval_sources_framewise(
    reference_sources: Any,
    estimated_sources: Any,
    window: int = 30 * 44100,
    hop: int = 15 * 44100,
    compute_permutation: bool = False,
) -> Scores:
    """Run `bss_eval_sources` on each frame. If fewer than two frames fit, treat the whole signal as one frame."""
    signals = _rows(reference_sources), _rows(estimated_sources)
    return _framewise(bss_eval_sources, 4, *signals, window, hop, compute_permutation)


def bss_eval_images_framewise(
    reference_sources: Any,
    estimated_sources: Any,
    window: int = 30 * 44100,
    hop: int = 15 * 44100,
    compute_permutation: bool = False,
) -> Scores:
    """Run `bss_eval_images` on each frame. If fewer than two frames fit, treat the whole signal as one frame."""
    signals = np.atleast_3d(reference_sources), np.atleast_3d(estimated_sources)
    return _framewise(bss_eval_images, 5, *signals, window, hop, compute_permutation)


def evaluate(reference_sources: Any, estimated_sources: Any, **kwargs: Any) -> OrderedDict[str, Any]:
    """Run each bss_eval function that suits the input, and return the scores by name. Warn of and ignore `kwargs`."""
    if kwargs:
        warnings.warn(
            f"As in mir_eval 0.8.2, evaluate ignores {', '.join(kwargs)}. Call a bss_eval function.", stacklevel=2
        )
    functions: dict[str, Callable[..., Scores]] = {
        "Images": bss_eval_images,
        "Images Frames": bss_eval_images_framewise,
    }
    if reference_sources.ndim < 3 and estimated_sources.ndim < 3:
        functions |= {"Sources Frames": bss_eval_sources_framewise, "Sources": bss_eval_sources}
    results = OrderedDict[str, Any]()
    for kind, function in functions.items():
        names = [name for name in _NAMES if kind.startswith("Images") or not name.startswith("Image")]
        for name, scores in zip(names, function(reference_sources, estimated_sources), strict=True):
            results[f"{kind} - {name}"] = scores.tolist()
    return results


def _framewise(
    score: Callable[..., Scores],
    results: int,
    references: Array,
    estimates: Array,
    window: int,
    hop: int,
    permute: bool,
) -> Scores:
    if not check(references, estimates, MAX_SOURCES):
        return _empty(4)
    count = math.floor((references.shape[1] - window + hop) / hop)
    if count < 2:
        return [result[..., None] for result in score(references, estimates, permute)]
    scores = np.full((results, len(references), count), np.nan)
    for index in range(count):
        frame = slice(index * hop, index * hop + window)
        if not any_silent(list(np.atleast_3d(references)), list(np.atleast_3d(estimates)), frame):
            scores[:, :, index] = score(references[:, frame], estimates[:, frame], permute)
    return tuple(scores)


def _rows(signals: Any) -> Array:
    return np.asarray(signals[None] if signals.ndim == 1 else signals)


def _empty(count: int) -> Scores:
    return tuple(np.array([]) for _ in range(count))
