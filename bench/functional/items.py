"""Scoring the items of a batch, for `bench.functional` and `bench.torchmetrics`. Any signal may be silent.

What is scored, in which frames and against which estimate is decided here, for arrays and tensors alike. Results are
`[..., item, source]`. A reference's *partners* are all the item's estimates with `permute`, and else only its own.

Threads share the work on arrays. Each piece is scored alone, so the scores do not depend on how many there are.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from bench.core.arrays import Array, is_finite, is_zero, untensored
from bench.dsp.threads import each, one_blas_thread, using
from bench.functional.batch import Batch, Framing, whole_number
from bench.metrics import projection, ratios
from bench.metrics import sdr as gains
from bench.metrics.backend import Values, beside, is_tensor, library, take
from bench.metrics.projection import METRICS, Projector, frames_of, is_silent
from bench.metrics.ratios import Energies

_T = TypeVar("_T")
_R = TypeVar("_R")

_SAMPLES_WORTH_A_THREAD = 1 << 20  # fewer are summed in the time that a thread takes to start
_SDR, _SIR = METRICS.index("SDR"), METRICS.index("SIR")


def si_bss(batch: Batch, permute: bool, threads: int) -> list[Values]:
    scores, order = _decomposed(batch, Energies.of_gains, None, permute, threads)
    return [*scores[..., 0], order]


def bss_sources(batch: Batch, taps: int, permute: bool, threads: int) -> list[Values]:
    (sdr, _, sir, sar), order = _decomposed(batch, Energies.of_sources, whole_number(taps, "taps"), permute, threads)
    return [sdr[..., 0], sir[..., 0], sar[..., 0], order]


def bss_images(batch: Batch, taps: int, permute: bool, threads: int) -> list[Values]:
    scores, order = _decomposed(batch, Energies.of_images, whole_number(taps, "taps"), permute, threads)
    return [*scores[..., 0], order]


def bss4(batch: Batch, framing: Framing, taps: int, permute: bool, threads: int) -> tuple[Values, Array]:
    """Return BSS Eval v4's scores as `[metric, item, source, frame]`, and the index of each reference's estimate."""
    return _decomposed(batch, Energies.of_images, whole_number(taps, "taps"), permute, threads, framing)


def medians(scores: Values) -> Values:
    """Return the medians over the last axis, without the NaNs."""
    known = untensored(scores)
    count = np.sum(~np.isnan(known), axis=-1, keepdims=True)
    middle = take(np.argsort(known), np.concatenate([(count - 1).clip(0) // 2, count // 2], axis=-1))
    with np.errstate(invalid="ignore"):
        return take(scores, middle).mean(-1)


def _decomposed(
    batch: Batch,
    measure: Callable[[Energies], Values],
    taps: int | None,
    permute: bool,
    threads: int,
    framing: Framing | None = None,
) -> tuple[Values, Array]:
    """Return BSS Eval's `[metric, item, source, frame]`, and the index of each reference's estimate.

    With no `taps`, a reference has one gain in place of its filters. Silent signals, and estimates that are not finite,
    score NaN, and the rest are scored without them. As in museval, a frame with any silent signal is all NaN.
    """
    true, found, silent = batch.references, batch.estimates, is_silent if framing else is_zero
    audible = ~batch.measured(silent, true) & batch.measured(is_finite, true).all(axis=1, keepdims=True)
    used = batch.is_usable(found, silent) & (permute | audible)
    kept = np.ones((len(true), 1), bool)
    if framing:
        quiet, muted = (batch.measured(silent, audio, framing) for audio in (true, found))
        kept = batch.has_frame(framing) & ~((quiet & audible[..., None]) | (muted & used[..., None])).any(axis=1)
    wanted = (audible[..., None] & used[:, _partners(batch, permute)])[..., None] & kept[:, None, None]
    if is_tensor(true) and wanted.any():
        energies = _by_torch(batch, np.array([audible, used]), permute, taps, framing)
    else:
        energies = beside(true, _by_kernels(batch, audible, wanted, permute, taps, framing, threads))
    parts, has_others = Energies(*energies), (audible.sum(axis=1) > 1)[:, None, None, None]
    parts = parts._replace(interference=library(true).where(beside(true, has_others), parts.interference, 0))
    table = library(true).where(beside(true, wanted), measure(parts), np.nan)
    if not permute:
        return table[:, :, :, 0], unpermuted(batch)
    known = projection.finite(untensored(table))
    if taps:  # nothing can interfere with one reference, so every SIR is infinite
        known = np.where(has_others, known[_SIR], known)
    with np.errstate(invalid="ignore"):
        order = projection.best(np.nansum(known[_SDR], axis=-1) / np.sum(~np.isnan(known[_SDR]), axis=-1))
    return take(table.swapaxes(-1, -2), order[..., None, None])[..., 0], order


def _by_kernels(
    batch: Batch, audible: Array, wanted: Array, permute: bool, taps: int | None, framing: Framing | None, threads: int
) -> Array:
    """Return `[field of Energies, item, reference, partner, frame]`, with NaN where it is not `wanted`."""
    energies = np.full((len(Energies._fields), *wanted.shape), np.nan)

    def score(item: int) -> None:
        true, found = (batch.signals(audio, item) for audio in (batch.references, batch.estimates))
        places, rows = np.nonzero(wanted[item].any(axis=-1).T)
        heard, kept = np.flatnonzero(audible[item]).tolist(), np.flatnonzero(wanted[item].any(axis=(0, 1)))
        references = [true[j] for j in heard]
        estimates = [(heard.index(j), found[k if permute else j]) for j, k in zip(rows.tolist(), places, strict=True)]
        frames = frames_of(len(true[0]), *framing) if framing else [(0, len(true[0]))]
        energies[:, item][:, rows[:, None], places[:, None], kept] = (
            Projector(references, taps).energies(estimates, [frames[at] for at in kept])
            if taps
            else gains.energies(references, estimates)
        )

    score_each(score, np.flatnonzero(wanted.any(axis=(1, 2, 3))).tolist(), threads)
    return energies


def _by_torch(batch: Batch, read: Array, permute: bool, taps: int | None, framing: Framing | None) -> Values:
    """Return the same for tensors. `read` says which of `[reference or estimate, item, source]` are not left out."""
    from bench.metrics.torch_projection import energies, gain_energies

    given = batch.references, batch.estimates, read * batch.lengths[:, None], permute
    window, hop = framing or (batch.references.shape[-1], 1)
    return energies(*given, taps, min(window, batch.references.shape[-1]), hop) if taps else gain_energies(*given)


def unpermuted(batch: Batch) -> Array:
    return np.arange(batch.sources)[None].repeat(len(batch.lengths), axis=0)


def _partners(batch: Batch, permute: bool) -> Array:
    """Return the index of each `[reference, partner]` among the estimates."""
    sources = np.arange(batch.sources)
    return np.tile(sources, (batch.sources, 1)) if permute else sources[:, None]


def ratio(measure: ratios.Measure, batch: Batch, permute: bool, threads: int) -> tuple[Values, Values, Values]:
    """Return each reference's score by `measure`, the index of its estimate, and the sums that were taken of both."""
    scores, taken = measure(sums(batch, permute, threads))
    if not permute:
        return scores[..., 0], unpermuted(batch), taken[..., 0]
    order = projection.best(scores)
    return take(scores, order[..., None])[..., 0], order, take(taken, order[..., None])[..., 0]


def sums(batch: Batch, permute: bool, threads: Any) -> ratios.Sums:
    """Return a function that computes the sums behind SDR and SI-SDR, as `[3, item, reference, partner]`."""
    threads = whole_number(threads, "threads")
    if is_tensor(batch.references):
        from bench.metrics import torch_projection

        return torch_projection.of_pairs(batch.references, batch.estimates, batch.lengths, permute)
    items, sources, channels, samples = batch.references.shape
    first, partners = sources * np.arange(items)[:, None, None], _partners(batch, permute)
    pairs = np.empty((items, *partners.shape, 3), np.int64)
    pairs[..., 0], pairs[..., 1] = first + np.arange(sources)[:, None], first + partners
    pairs[..., 2] = batch.lengths[:, None, None]
    shape, pairs = pairs.shape[:3], pairs.reshape(-1, 3)
    audio = ratios.for_the_kernel(
        *(each.reshape(-1, channels, samples) for each in (batch.references, batch.estimates))
    )
    count = max(min(threads, len(pairs) * channels * samples // _SAMPLES_WORTH_A_THREAD, len(pairs)), 1)
    shares = [slice(len(pairs) * at // count, len(pairs) * (at + 1) // count) for at in range(count)]

    def shared(scales: Values) -> Array:
        of_pairs = np.full(shape, scales).ravel()
        with using(count):
            parts = each(lambda share: ratios.of_rows(*audio, pairs[share])(of_pairs[share]), shares)
        return np.concatenate(parts, axis=1).reshape(3, *shape)

    return shared


def score_each(score: Callable[[_T], _R], pieces: Iterable[_T], threads: Any) -> list[_R]:
    # BLAS is held here for the whole batch, and again in each thread for the libraries that need that.
    with one_blas_thread(), using(whole_number(threads, "threads")):
        return each(one_blas_thread()(score), pieces)
