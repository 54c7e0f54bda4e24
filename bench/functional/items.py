"""Scoring the items of a batch, for `bench.functional` and `bench.torchmetrics`. Any signal may be silent.

Threads share the work. Each piece is scored alone, so the scores do not depend on how many threads there are.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bench.core.arrays import Array, Audio, frame_median, is_finite, is_zero
from bench.dsp.threads import mapped, one_blas_thread
from bench.functional.batch import Batch, whole_number
from bench.metrics import projection, ratios
from bench.metrics.projection import METRICS, Estimates, Projector, frames_of, is_silent
from bench.metrics.si_bss import scale_invariant_ratios

# A Scorer takes references, and estimates with the index of each one's reference. It gives `[metric, estimate, frame]`.
Scorer = Callable[[Sequence[Audio], Estimates], Array]
_Item = tuple[list[Audio], list[Audio]]  # its references and its estimates
_T = TypeVar("_T")
_R = TypeVar("_R")

_SAMPLES_WORTH_A_THREAD = 1 << 20  # fewer are summed in the time that a thread takes to start


def si_bss(batch: Batch, permute: bool, threads: int) -> list[Array]:
    def scorer(references: Sequence[Audio], estimates: Estimates) -> Array:
        return scale_invariant_ratios(references, estimates)[:, :, None]

    return _whole_items(batch, scorer, 3, 0 if permute else None, threads)


def bss_sources(batch: Batch, taps: int, permute: bool, threads: int) -> list[Array]:
    def scorer(references: Sequence[Audio], estimates: Estimates) -> Array:
        return Projector(references, whole_number(taps, "taps")).energies(estimates).of_sources()[[0, 2, 3]]

    return _whole_items(batch, scorer, 3, 1 if permute else None, threads)


def bss_images(batch: Batch, taps: int, permute: bool, threads: int) -> list[Array]:
    def scorer(references: Sequence[Audio], estimates: Estimates) -> Array:
        return Projector(references, whole_number(taps, "taps")).energies(estimates).of_images()

    return _whole_items(batch, scorer, len(METRICS), METRICS.index("SIR") if permute else None, threads)


def _whole_items(batch: Batch, scorer: Scorer, metrics: int, ranking: int | None, threads: int) -> list[Array]:
    """Score each item as a whole. Return one array per metric, and last the index of each reference's estimate.

    `ranking` is the index of the metric by which to choose the best permutation, or None to keep the given order.
    """
    scores, order = _score_items(batch, lambda item: scored(*item, scorer, (metrics, 1), ranking), metrics, 1, threads)
    return [*scores[..., 0], order]


def bss4(batch: Batch, window: int, hop: int, taps: int, permute: bool, threads: int) -> tuple[Array, Array]:
    """Return BSS Eval v4's scores as `[metric, ..., source, frame]`, and the index of each reference's estimate."""
    ranking = METRICS.index("SIR") if permute else None

    def score(item: _Item) -> tuple[Array, Array]:
        frames = frames_of(len(item[0][0]), window, hop)
        scorer = partial(framewise, frames=frames, taps=whole_number(taps, "taps"))
        return scored(*item, scorer, (len(METRICS), len(frames)), ranking, is_silent)

    return _score_items(batch, score, len(METRICS), len(frames_of(batch.references.shape[-1], window, hop)), threads)


def _score_items(
    batch: Batch, score: Callable[[_Item], Any], metrics: int, most: int, threads: int
) -> tuple[Array, Array]:
    """Call `score` on each item. Return all the scores, padded with NaN to `most` frames, and all the permutations."""
    scores = np.full((metrics, len(batch.lengths), batch.sources, most), np.nan)
    orders = np.empty(scores.shape[1:3], int)
    for index, (by_frame, order) in enumerate(score_each(score, batch.items(), threads)):
        scores[:, index, :, : by_frame.shape[-1]], orders[index] = by_frame, order
    return scores.reshape(metrics, *batch.shape, most), orders.reshape(batch.shape)


def medians(scores: Array) -> Array:
    return np.array([frame_median(frames) for frames in scores.reshape(-1, scores.shape[-1])]).reshape(
        scores.shape[:-1]
    )


def scored(
    references: Sequence[Audio],
    estimates: Sequence[Audio],
    scorer: Scorer,
    shape: tuple[int, int],
    ranking: int | None,
    silent: Callable[[Audio], bool] = is_zero,
) -> tuple[Array, Array]:
    """Score one item of a batch. Return `[metric, reference, frame]`, and the index of each reference's estimate.

    `shape` is `(metrics, frames)`. `ranking` is the index of the metric that chooses the best permutation, or None to
    keep the order. Silent signals, and estimates that are not finite, score NaN. The rest are scored without them.
    """
    sources = np.arange(len(references))
    audible = [j for j, audio in enumerate(references) if not silent(audio)]
    usable = [k for k, audio in enumerate(estimates) if not silent(audio) and is_finite(audio)]
    pairs = [(j, k) for k in usable for j in audible if j == k or ranking is not None]
    table = np.full((shape[0], len(sources), len(sources), shape[1]), np.nan)
    if pairs and all(map(is_finite, references)):
        scores = scorer([references[j] for j in audible], [(audible.index(j), estimates[k]) for j, k in pairs])
        table[:, *np.transpose(pairs)] = scores
    if ranking and len(audible) == 1:  # nothing can interfere with one reference, so every SIR is infinite
        ranking = 0
    order = sources if ranking is None else projection.best(_mean_of_frames(table[ranking]))
    return table[:, sources, order], order


def _mean_of_frames(scores: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(projection.finite(scores), axis=-1) / np.sum(~np.isnan(scores), axis=-1))


def framewise(references: Sequence[Audio], estimates: Estimates, frames: list[tuple[int, int]], taps: int) -> Array:
    """Return BSS Eval v4's `[metric, estimate, frame]`. As in museval, a frame with any silent signal is all NaN."""
    signals = [*references, *{id(audio): audio for _, audio in estimates}.values()]
    kept = [at for at, frame in enumerate(frames) if not any(is_silent(audio[slice(*frame)]) for audio in signals)]
    scores = np.full((len(METRICS), len(estimates), len(frames)), np.nan)
    if kept:
        scores[:, :, kept] = Projector(references, taps).energies(estimates, [frames[at] for at in kept]).of_images()
    return scores


def ratio(
    measure: Callable[[ratios.Sums, int], Array], batch: Batch, permute: bool, threads: int
) -> tuple[Array, Array]:
    """Return each reference's score by `measure`, which is SDR or SI-SDR, and the index of its estimate."""
    count, sources = len(batch.lengths), batch.sources
    pairs = np.empty((count, sources, sources if permute else 1, 3), np.int64)
    rows = np.arange(count * sources).reshape(count, sources, 1)
    pairs[..., 0], pairs[..., 1] = rows, rows.transpose(0, 2, 1) if permute else rows
    pairs[..., 2] = batch.lengths[:, None, None]
    true, found = (audio.reshape(-1, *audio.shape[2:]) for audio in (batch.references, batch.estimates))
    sums = _shared_sums(true, found, pairs.reshape(-1, 3), threads)
    scores = measure(sums, pairs.size // 3).reshape(pairs.shape[:3])
    if not permute:
        return scores.reshape(batch.shape), (rows % sources).reshape(batch.shape)
    order = projection.best(scores)
    return np.take_along_axis(scores, order[:, :, None], 2).reshape(batch.shape), order.reshape(batch.shape)


def score_each(score: Callable[[_T], _R], pieces: Iterable[_T], threads: Any) -> list[_R]:
    with one_blas_thread():  # here for the whole batch, and again in each thread for the libraries that need that
        return mapped(one_blas_thread()(score), list(pieces), whole_number(threads, "threads"))


def _shared_sums(references: Array, estimates: Array, pairs: Array, threads: Any) -> ratios.Sums:
    """Return the same summing function as `ratios.of_rows`, but split the pairs among threads if the audio is long."""
    worthwhile = len(pairs) * references.shape[1] * references.shape[2] // _SAMPLES_WORTH_A_THREAD
    count = min(whole_number(threads, "threads"), worthwhile, len(pairs))
    if count < 2:
        return ratios.of_rows(references, estimates, pairs)
    references, estimates = ratios.for_the_kernel(references, estimates)
    shares = np.array_split(np.arange(len(pairs)), count)

    def shared(scales: Array) -> Array:
        sums = mapped(lambda share: ratios.of_rows(references, estimates, pairs[share])(scales[share]), shares, count)
        return np.concatenate(sums, axis=1)

    return shared
