"""What museval's and mir_eval's calls share: their checks, and scoring under every pairing."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.arrays import Array, is_finite
from bench.dsp._blas import one_blas_thread
from bench.metrics import assignment
from bench.metrics.projection import METRICS, TAPS, Frames, Projector, is_silent


class Stack(list[Array]):
    """Arrays of one shape that stand for their stack, without the copy."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self[0].shape


def check(references: Any, estimates: Any, most: int) -> bool:
    """Raise for what cannot be scored. False if there is nothing to score."""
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
    """`[METRICS, reference, frame]` and each reference's estimate, for the pairing with the highest mean SIR.

    Filters are fitted on the whole signals. A frame in which any signal is silent is NaN.
    """
    count, frames = len(references), [(0, len(references[0]))] if frames is None else frames
    own = np.arange(count)
    live = [at for at, frame in enumerate(frames) if not any_silent(references, estimates, slice(*frame))]
    scores = np.full((len(METRICS), count, count, len(frames)), np.nan)
    if live and all(map(is_finite, references)):
        pairs = [(j, k) for k in range(count) for j in range(count) if permute or j == k]
        with np.errstate(invalid="ignore"), one_blas_thread():
            found = Projector(references, taps).energies(
                [(j, estimates[k]) for j, k in pairs], [frames[at] for at in live]
            )
        rows, columns = np.transpose(pairs)[:, :, None]
        scores[:, rows, columns, live] = found.of_sources() if sources else found.of_images()
    scores[:, :, [not is_finite(estimate) for estimate in estimates]] = np.nan  # its filters are, in every frame
    sir = assignment.finite(scores[METRICS.index("SIR")]).mean(axis=2)
    order = own if np.isnan(sir).any() else assignment.best(sir)  # with NaN, museval keeps the order given
    return scores[:, own, order], order
