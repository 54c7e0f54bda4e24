"""The checks, scoring and file reading that our stand-ins for museval, mir_eval and stempeg share."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from bench.core.arrays import Array, is_finite
from bench.dsp.threads import one_blas_thread
from bench.metrics import projection
from bench.metrics.projection import METRICS, TAPS, Frames, Projector, is_silent

Place = str | os.PathLike[str]  # the path of a file or a folder


class Stack(list[Array]):
    """A list of arrays of one shape that acts as the stacked array would, and saves copying them."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self[0].shape


def check(references: Any, estimates: Any, most: int) -> bool:
    """Return whether there is any audio to score. Raise ValueError for bad shapes, silence or over `most` sources."""
    shape = tuple(references.shape)
    if shape != tuple(estimates.shape):
        raise ValueError(f"The references have shape {shape}, and the estimates {estimates.shape}. They should match.")
    if len(shape) > 3:
        raise ValueError(f"Shape {shape} has too many dimensions. It should be (sources, samples, channels).")
    for what, signals in (("reference", references), ("estimated", estimates)):
        if 0 in shape:
            warnings.warn(f"{what}_sources is empty, so every result is an empty array", stacklevel=3)
        elif any(is_silent(np.asarray(signal).reshape(shape[1], -1)) for signal in signals):
            raise ValueError(f"All the {what} sources should be non-silent, but at least one is all zeros.")
    if shape[0] > most:
        raise ValueError(f"Shape {shape} means {shape[0]} sources, more than MAX_SOURCES = {most}. Is it transposed?")
    return 0 not in shape


def any_silent(references: Sequence[Array], estimates: Sequence[Array], frame: slice) -> bool:
    return any(is_silent(signal[frame]) for signal in (*references, *estimates))


def best_pairing(
    references: Sequence[Array],
    estimates: Sequence[Array],
    frames: Frames | None = None,
    *,
    permute: bool,
    sources: bool,
    taps: int = TAPS,
) -> tuple[Array, Array]:
    """Return BSS Eval's scores as `[metric, reference, frame]`, and the index of each reference's estimate.

    With `permute`, estimates are matched to references for the highest mean SIR. `sources` selects BSS Eval's "sources"
    variant, and not "images". Filters are fitted on the whole signals. A frame in which any signal is silent is NaN.
    """
    count, frames = len(references), [(0, len(references[0]))] if frames is None else frames
    unpermuted = np.arange(count)
    sounding = [at for at, frame in enumerate(frames) if not any_silent(references, estimates, slice(*frame))]
    scores = np.full((len(METRICS), count, count, len(frames)), np.nan)
    if sounding and all(map(is_finite, references)):
        pairs = [(j, k) for k in range(count) for j in range(count) if permute or j == k]
        with np.errstate(invalid="ignore"), one_blas_thread():
            energies = Projector(references, taps).energies(
                [(j, estimates[k]) for j, k in pairs], [frames[at] for at in sounding]
            )
        rows, columns = np.transpose(pairs)[:, :, None]
        scores[:, rows, columns, sounding] = energies.of_sources() if sources else energies.of_images()
    scores[:, :, [not is_finite(estimate) for estimate in estimates]] = np.nan  # NaN spoils a whole filter
    sir = projection.finite(scores[METRICS.index("SIR")]).mean(axis=2)
    order = unpermuted if np.isnan(sir).any() else projection.best(sir)  # with NaN, museval keeps the order given
    return scores[:, unpermuted, order], order


def supply_stempeg() -> None:
    """Put our stand-in for stempeg in `sys.modules` if the real one finds no ffmpeg. musdb needs it to read audio."""
    with suppress(ImportError):
        try:
            import_module("stempeg")
        except RuntimeError:  # it found no ffmpeg
            sys.modules["stempeg"] = import_module("bench.compat.stempeg")
