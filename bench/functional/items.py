"""BSS Eval and its scale-invariant form on one item of a batch, in which any signal may be silent."""

from collections.abc import Callable, Sequence

import numpy as np

from bench.arrays import Array, Audio, is_finite, is_zero
from bench.metrics import assignment
from bench.metrics.projection import METRICS, Estimates, Projector
from bench.metrics.silent import is_silent

# From the references, and estimates with the index of each one's reference: `[metric, estimate, frame]`.
Scorer = Callable[[Sequence[Audio], Estimates], Array]
_Item = tuple[Sequence[Audio], Sequence[Audio]]  # its references and its estimates


def scored(
    references: Sequence[Audio],
    estimates: Sequence[Audio],
    scorer: Scorer,
    shape: tuple[int, int],
    ranking: int | None,
    silent: Callable[[Audio], bool] = is_zero,
) -> tuple[Array, Array]:
    """`[metric, reference, frame]`, and each reference's estimate. `shape` is the number of metrics and of frames.

    With `ranking`, the estimates are permuted for the highest mean of that metric. A signal that is `silent`, or an
    estimate that is not finite, has no scores, and the others are scored without it.
    """
    own = np.arange(len(references))
    heard = [j for j, audio in enumerate(references) if not silent(audio)]
    usable = [k for k, audio in enumerate(estimates) if not silent(audio) and is_finite(audio)]
    pairs = [(j, k) for k in usable for j in heard if j == k or ranking is not None]
    table = np.full((shape[0], len(own), len(own), shape[1]), np.nan)
    if pairs and all(map(is_finite, references)):
        found = scorer([references[j] for j in heard], [(heard.index(j), estimates[k]) for j, k in pairs])
        table[:, *np.transpose(pairs)] = found
    if ranking and len(heard) == 1:  # nothing can interfere with one reference, so every SIR is infinite
        ranking = 0
    order = own if ranking is None else assignment.best(_mean_of_frames(table[ranking]))
    return table[:, own, order], order


def _mean_of_frames(scores: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(assignment.finite(scores), axis=-1) / np.sum(~np.isnan(scores), axis=-1))


def framewise(references: Sequence[Audio], estimates: Estimates, frames: list[tuple[int, int]], taps: int) -> Array:
    """BSS Eval v4. As in museval, a frame in which any signal is silent is NaN for every source."""
    signals = [*references, *{id(audio): audio for _, audio in estimates}.values()]
    kept = [at for at, frame in enumerate(frames) if not any(is_silent(each[slice(*frame)]) for each in signals)]
    found = np.full((len(METRICS), len(estimates), len(frames)), np.nan)
    if kept:
        found[:, :, kept] = Projector(references, taps).energies(estimates, [frames[at] for at in kept]).of_images()
    return found
