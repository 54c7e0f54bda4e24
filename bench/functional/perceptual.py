"""The MVSEP and 2f-model scores of `bench.functional`. Both compare estimates with references."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bench.core.arrays import Array, untensored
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
from bench.functional.items import ratio, score_each, unpermuted
from bench.metrics import ratios
from bench.metrics.backend import Values, beside, guarded, is_tensor, take, uncompiled
from bench.metrics.mvsep import NAMES, scores, weighted_levels

Index = Any  # an int, or an array of them for a group of tensors

_SAMPLES_AT_ONCE = 1 << 24  # of each channel of a group


@uncompiled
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
    tensors: bool = False,
) -> dict[str, Values]:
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
    tensors : bool
        Return tensors on the input's device, through which gradients flow.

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
    batch, names = Batch.of(references, estimates, images, lengths, tensors), mvsep_names(metrics)
    rate = whole_number(rate, "rate", LOWEST_RATE)
    mixtures = as_mixtures(batch, mixture) if "log_wmse" in names else None
    values = mvsep_scores(batch, best_order(batch, permute, threads), rate, names, mixtures, threads)
    return dict(zip(names, batch.results(*values), strict=True))


@uncompiled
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

    batch, rate = Batch.of(references, estimates, images, lengths, None), whole_number(rate, "rate", LOWEST_RATE)
    if (channels := batch.references.shape[2]) > 2:
        raise BadArrays(f"the 2f-model is for mono or stereo, not {channels} channels. For mono, give images=False.")

    def score(_: int, reference: Array, estimate: Array) -> list[float]:
        try:
            return [rating(reference.T, estimate.T, rate)]
        except Undefined:
            return [math.nan]

    return np.asarray(batch.results(*_by_pair(batch, best_order(batch, permute, threads), score, 1, threads))[0])


def mvsep_names(metrics: str | Sequence[str]) -> list[str]:
    """Return the MVSEP score names in `metrics`, which is a list or comma-separated text. Refuse an unknown name."""
    asked = listed(metrics)
    if not asked or not set(asked) <= set(NAMES):
        raise BadArrays(f"metrics are some of {', '.join(NAMES)}, and not {metrics!r}")
    return list(dict.fromkeys(asked))


def best_order(batch: Batch, permute: bool, threads: int) -> Array:
    """Return the index of each reference's estimate. With `permute`, pair them for the highest mean SDR."""
    return untensored(ratio(ratios.sdr, batch, permute, threads)[1]) if permute else unpermuted(batch)


def mvsep_scores(batch: Batch, order: Array, rate: int, names: Sequence[str], mixtures: Values, threads: int) -> Values:
    """Return the MVSEP scores in `names`, as `[name, item, source]`. Only `log_wmse` needs the items' `mixtures`."""

    def level(item: Index, _: Index, length: int) -> Values:
        return weighted_levels(_channels(mixtures, item, 0, length), rate)

    def score(item: Index, reference: Values, estimate: Values) -> Values:
        return scores(reference, estimate, rate, names, None if mixtures is None else levels[:, item, 0])

    if mixtures is not None:
        levels = guarded(_by_signal(batch, batch.is_usable(mixtures), level, mixtures.shape[2], threads))
    return _by_pair(batch, order, score, len(names), threads)


def _by_pair(
    batch: Batch, order: Array, score: Callable[[Index, Values, Values], Values], metrics: int, threads: int
) -> Values:
    """Call `score(item, reference, estimate)` on each pair. Return the results as `[metric, item, source]`.

    `order` has the index of each reference's estimate. A pair scores NaN if either signal is silent or not finite.
    """

    def of_pair(item: Index, source: Index, length: int) -> Values:
        true = _channels(batch.references, item, source, length)
        return score(item, true, _channels(batch.estimates, item, order[item, source], length))

    wanted = batch.is_usable(batch.references) & take(batch.is_usable(batch.estimates), order)
    return _by_signal(batch, wanted, of_pair, metrics, threads)


def _by_signal(
    batch: Batch, wanted: Array, score: Callable[[Index, Index, int], Values], count: int, threads: int
) -> Values:
    """Return `[count, item, source]`, from `score(item, source, length)` for those that are `wanted`, and else NaN.

    Arrays are scored one signal at a time, and tensors in groups of one length.
    """
    items, sources = np.nonzero(wanted)
    lengths, values = batch.lengths[items], beside(batch.references, np.full((count, *wanted.shape), np.nan))
    if not is_tensor(values):
        pieces = zip(items, sources, lengths, strict=True)
        values[:, items, sources] = np.transpose(score_each(lambda piece: score(*piece), pieces, threads))
        return values
    for length in np.unique(lengths).tolist():
        alike = np.flatnonzero(lengths == length)
        for group in np.array_split(alike, math.ceil(len(alike) / max(_SAMPLES_AT_ONCE // length, 1))):
            values[:, items[group], sources[group]] = score(items[group], sources[group], length)
    return values


def _channels(audio: Values, item: Index, source: Index, length: int) -> Values:
    """Return one signal as `[channel, sample]`, or a group as `[channel, signal, sample]` in float32 or more."""
    chosen = audio[..., :length][item, source].swapaxes(0, -2)
    return chosen.float() if is_tensor(chosen) and chosen.element_size() < 4 else chosen


def as_mixtures(batch: Batch, mixture: Any) -> Values:
    """Return the items' mixtures as `[item, 1, channel, sample]`. The default is the sum of the references."""
    items, sources, channels, samples = batch.references.shape
    if mixture is None and sources == 1:
        raise BadArrays("log_wmse needs mixture= when there is only one source. Or leave it out of metrics=.")
    if mixture is None:
        return batch.summed()
    given = as_audio(mixture, "mixtures", batch.place)
    wanted = (*batch.shape[:-1], channels, samples) if batch.images else (*batch.shape[:-1], samples)
    if given.shape != wanted:
        raise BadArrays(f"the mixture has shape {tuple(given.shape)}, but these references need {wanted}")
    given = at_full_scale(given, pcm_type(batch.unscaled_references, given, "mixture"))
    return batch.place.put(given).reshape(items, 1, channels, samples)
