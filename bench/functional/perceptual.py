"""The MVSEP and 2f-model scores of `bench.functional`. Both compare estimates with references."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bench.core.arrays import Array, Audio, is_finite, is_zero
from bench.functional.batch import (
    LOWEST_RATE,
    BadArrays,
    Batch,
    as_audio,
    at_full_scale,
    listed,
    pcm_type,
    whole_number,
)
from bench.functional.items import ratio, score_each
from bench.metrics import ratios
from bench.metrics.mvsep import NAMES, mixture_levels, pair_scores


def mvsep(
    references: Any,
    estimates: Any,
    rate: int = 44100,
    *,
    metrics: str | Sequence[str] = NAMES,
    mixture: Any = None,
    images: bool = True,
    permute: bool = False,
    lengths: Any = None,
    threads: int = 1,
) -> dict[str, Array]:
    """The MVSEP leaderboard's scores, as MSST's validation computes them: the suite `mvsep`. Higher is better.

    Parameters
    ----------
    references, estimates : array or tensor [shape=(..., sources, channels, samples)]
        The true sources and their estimates, of one shape, with full scale at 1. Leading axes are a batch.
    rate : int
        The sample rate in Hz. As in MSST, only `log_wmse` uses it.
    metrics : str or list of str
        Which of `bleedless`, `fullness`, `l1_freq`, `aura_stft`, `aura_mrstft` and `log_wmse` to compute.
    mixture : array or tensor [shape=(..., channels, samples)], optional
        What was separated, which `log_wmse` needs. The default is the sum of the references, so give it if they are
        only some of the stems.
    images : bool
        False for mono signals with no channel axis: `(..., sources, samples)`.
    permute : bool
        Match estimates to references as `sdr` does, item by item.
    lengths : array or tensor of int [shape=(...)], optional
        For a padded batch, the samples of each item. What lies beyond them is not read.
    threads : int
        How many cores share the batch.

    Returns
    -------
    dict of np.ndarray [shape=(..., sources)]
        The scores by name. All but `log_wmse` are from 0 to 100.

    Examples
    --------
    >>> import numpy as np
    >>> from bench import functional
    >>> references = np.random.default_rng(0).normal(scale=0.1, size=(2, 2, 8000))
    >>> functional.mvsep(references, 0.5 * references, metrics="bleedless,fullness")["bleedless"]
    array([100., 100.])
    """
    batch, names = Batch.of(references, estimates, images, lengths), mvsep_names(metrics)
    rate = whole_number(rate, "rate", LOWEST_RATE)
    mixtures = as_mixtures(batch, mixture) if "log_wmse" in names else []
    return dict(
        zip(names, mvsep_scores(batch, _order(batch, permute, threads), rate, names, mixtures, threads), strict=True)
    )


def two_f(
    references: Any,
    estimates: Any,
    rate: int = 44100,
    *,
    images: bool = True,
    permute: bool = False,
    lengths: Any = None,
    threads: int = 1,
) -> Array:
    """The rating that listeners would give, by the 2f-model (Kastner and Herre 2019): the suite `2f`.

    Parameters
    ----------
    references, estimates : array or tensor [shape=(..., sources, channels, samples)]
        The true sources and their estimates, in mono or stereo, with full scale at 1. Leading axes are a batch.
    rate : int
        The sample rate in Hz.
    images : bool
        False for mono signals with no channel axis: `(..., sources, samples)`.
    permute : bool
        Match estimates to references as `sdr` does, item by item.
    lengths : array or tensor of int [shape=(...)], optional
        For a padded batch, the samples of each item. What lies beyond them is not read.
    threads : int
        How many cores share the batch.

    Returns
    -------
    np.ndarray [shape=(..., sources)]
        Points from 0 to 100. It is NaN for a reference that stays below -58 dB after its first half second, and for
        a signal that peaks 30 times above full scale.

    Examples
    --------
    >>> import numpy as np
    >>> from bench import functional
    >>> references = np.random.default_rng(0).normal(scale=0.1, size=(2, 2, 48000))
    >>> functional.two_f(references, references, 48000)
    array([100., 100.])
    """
    from bench.metrics.two_f import Undefined, rating

    batch, rate = Batch.of(references, estimates, images, lengths), whole_number(rate, "rate", LOWEST_RATE)
    if (channels := batch.references.shape[2]) > 2:
        raise BadArrays(f"the 2f-model is for mono or stereo, not {channels} channels. For mono, give images=False.")

    def score(_: int, reference: Audio, estimate: Audio) -> list[float]:
        try:
            return [rating(reference, estimate, rate)]
        except Undefined:
            return [math.nan]

    return np.asarray(_by_pair(batch, _order(batch, permute, threads), score, 1, threads)[0])


def mvsep_names(metrics: str | Sequence[str]) -> list[str]:
    """Return the MVSEP score names in `metrics`, which is a list or comma-separated text. Refuse an unknown name."""
    asked = listed(metrics)
    if not asked or not set(asked) <= set(NAMES):
        raise BadArrays(f"metrics are some of {', '.join(NAMES)}, and not {metrics!r}")
    return list(dict.fromkeys(asked))


def _order(batch: Batch, permute: bool, threads: int) -> Array:
    """Return the index of each reference's estimate. With `permute`, pair them for the highest mean SDR."""
    if permute:
        return ratio(ratios.sdr, batch, permute, threads)[1]
    return np.broadcast_to(np.arange(batch.sources), batch.shape)


def mvsep_scores(
    batch: Batch, order: Array, rate: int, names: Sequence[str], mixtures: list[Audio], threads: int
) -> Array:
    """Return the MVSEP scores in `names`, as `[name, ..., source]`. Only `log_wmse` needs the items' `mixtures`."""

    def level(mixture: Audio) -> Array | None:
        return None if is_zero(mixture) or not is_finite(mixture) else mixture_levels(mixture, rate)

    levels = score_each(level, mixtures, threads) or [None] * len(batch.lengths)

    def score(item: int, reference: Audio, estimate: Audio) -> list[float]:
        possible = [name for name in names if name != "log_wmse" or levels[item] is not None]
        scores = pair_scores(reference, estimate, rate, possible, levels[item])
        return [scores.get(name, math.nan) for name in names]

    return _by_pair(batch, order, score, len(names), threads)


def _by_pair(
    batch: Batch, order: Array, score: Callable[[int, Audio, Audio], list[float]], metrics: int, threads: int
) -> Array:
    """Call `score(item index, reference, estimate)` on each pair. Return the results as `[metric, ..., source]`.

    `order` has the index of each reference's estimate. A pair scores NaN if either signal is silent or not finite.
    """
    orders = order.reshape(-1, batch.sources)
    pairs = [
        (item, reference, found[k])
        for item, (true, found) in enumerate(batch.items())
        for reference, k in zip(true, orders[item], strict=True)
    ]

    def checked(pair: tuple[int, Audio, Audio]) -> list[float]:
        can_be_scored = all(not is_zero(audio) and is_finite(audio) for audio in pair[1:])
        return score(*pair) if can_be_scored else [math.nan] * metrics

    return np.array(score_each(checked, pairs, threads), float).T.reshape(metrics, *batch.shape)


def as_mixtures(batch: Batch, mixture: Any) -> list[Audio]:
    items, sources, channels, samples = batch.references.shape
    if mixture is None and sources == 1:
        raise BadArrays("log_wmse needs mixture= when there is only one source. Or leave it out of metrics=.")
    if mixture is None:
        with np.errstate(invalid="ignore", over="ignore"):
            mixtures = batch.references.sum(axis=1)
    else:
        given = as_audio(mixture, "mixtures")
        wanted = (*batch.shape[:-1], channels, samples) if batch.images else (*batch.shape[:-1], samples)
        if given.shape != wanted:
            raise BadArrays(f"the mixture has shape {given.shape}, but these references need {wanted}")
        given = at_full_scale(given, pcm_type(batch.unscaled_references, given, "mixture"))
        mixtures = given.reshape(items, channels, samples)
    return [audio[:, :length].T for audio, length in zip(mixtures, batch.lengths.tolist(), strict=True)]
