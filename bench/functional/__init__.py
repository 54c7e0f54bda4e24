"""Scoring batches in a training loop. It takes arrays or tensors, and returns NumPy arrays of float64.

>>> import numpy as np
>>> from bench import functional
>>> references = np.random.default_rng(0).normal(size=(16, 2, 8000))  # a batch of 16, each with two sources
>>> functional.si_sdr(references, 3 * references + 0.3 * references[:, ::-1]).shape
(16, 2)

The references come first, as in museval. torchmetrics and `bench.torchmetrics` take them second. Every function takes:

references, estimates
    Of one shape: `(..., sources, samples)`, or `(..., sources, channels, samples)` for images. Leading axes are a
    batch. Tensors on a GPU are scored there, except by `two_f`. Ratios are computed in float64.
permute
    Give each reference the estimate that suits it best, item by item. Results are in the references' order either way.
lengths
    For a padded batch: each item's length in samples, in the batch's shape. The padding is not read.
threads
    How many cores share the batch. The scores do not depend on it. BLAS has one thread until the call returns.
tensors
    Return tensors on the input's device, through which gradients flow. A NaN or infinite score has none.

A silent reference scores NaN, and the item's other sources are scored without it. An estimate that is silent or not
finite scores NaN too, except that a silent one's plain `sdr` is 0 dB. A reference that is not finite scores NaN, and
in `si_bss` and the `bss` functions so does its whole item. A perfect estimate's `sdr` is infinite. Arrays that cannot
be scored raise a `ValueError`. No audio makes a function warn.
"""

from functools import partial
from typing import Any, NamedTuple

from bench.functional import items
from bench.functional.batch import LOWEST_RATE, Batch, whole_number
from bench.functional.batch import BadArrays as BadArrays
from bench.functional.perceptual import mvsep, two_f
from bench.metrics import ratios
from bench.metrics.backend import Values, uncompiled
from bench.metrics.projection import TAPS

__all__ = [
    "ImageScores",
    "Permuted",
    "SourceScores",
    "bss4",
    "bss_images",
    "bss_sources",
    "mvsep",
    "sdr",
    "si_bss",
    "si_sdr",
    "two_f",
]

_SHORTEST = 64  # samples of a frame or a hop. Fewer were surely meant as seconds.


class Permuted(NamedTuple):
    """What `sdr` and `si_sdr` return with `return_order=True`.

    Attributes
    ----------
    sdr : np.ndarray [shape=(..., sources)]
        The scores in dB, in the references' order.
    order : np.ndarray of int [shape=(..., sources)]
        The index of the estimate that each reference was scored against.

    Examples
    --------
    >>> from bench import functional
    >>> functional.sdr([[1.0, 0.0], [0.0, 1.0]], [[0.0, 0.9], [0.9, 0.0]], permute=True, return_order=True)
    Permuted(sdr=array([20., 20.]), order=array([1, 0]))
    """

    sdr: Values
    order: Values


class SourceScores(NamedTuple):
    """What `si_bss` and `bss_sources` return. Scores are in the references' order.

    Attributes
    ----------
    sdr, sir, sar : np.ndarray [shape=(..., sources)]
        In dB, the ratios of the signal to all distortion, to interference from other sources, and to artefacts.
    order : np.ndarray of int [shape=(..., sources)]
        The index of the estimate that each reference was scored against.

    Examples
    --------
    >>> from bench import functional
    >>> sdr, sir, sar, order = functional.si_bss([[1.0, 0, 0], [0, 1, 0]], [[10, 1, 1], [1, 10, 1]])
    >>> sir.round()
    array([20., 20.])
    """

    sdr: Values
    sir: Values
    sar: Values
    order: Values


class ImageScores(NamedTuple):
    """What `bss_images` and `bss4` return. Scores are in the references' order.

    Attributes
    ----------
    sdr, isr, sir, sar : np.ndarray [shape=(..., sources)]
        In dB, the ratios of the signal to all distortion, to spatial distortion, to interference from other sources,
        and to artefacts. From `bss4(framewise=True)` they are `(..., sources, frames)`.
    order : np.ndarray of int [shape=(..., sources)]
        The index of the estimate that each reference was scored against.

    Examples
    --------
    >>> import numpy as np
    >>> from bench import functional
    >>> references = np.random.default_rng(0).normal(size=(2, 2, 8000))
    >>> sdr, isr, sir, sar, order = functional.bss_images(references, 0.9 * references)
    >>> isr.round()
    array([20., 20.])
    """

    sdr: Values
    isr: Values
    sir: Values
    sar: Values
    order: Values


@uncompiled
def sdr(
    references: Any,
    estimates: Any,
    *,
    images: bool = False,
    permute: bool = False,
    lengths: Any = None,
    return_order: bool = False,
    threads: int = 1,
    tensors: bool = False,
) -> Any:
    """The reference's energy over the error's: the uSDR of the demixing challenges, and the suite `sdr`.

    Parameters
    ----------
    references, estimates : array or tensor [shape=(..., sources, samples)]
        The true sources and their estimates, of one shape. Leading axes are a batch.
    images : bool
        The signals are `(..., sources, channels, samples)`, and a source's channels are summed into one score.
    permute : bool
        Match estimates to references for the highest mean SDR, item by item.
    lengths : array or tensor of int [shape=(...)], optional
        For a padded batch, the samples of each item. What lies beyond them is not read.
    return_order : bool
        Also return which estimate each reference was given.
    threads : int
        How many cores share the batch.
    tensors : bool
        Return tensors on the input's device, through which gradients flow.

    Returns
    -------
    np.ndarray [shape=(..., sources)] or Permuted
        The scores in dB, in the references' order. With `return_order`, `Permuted(sdr, order)`.

    Examples
    --------
    >>> from bench import functional
    >>> functional.sdr([[1.0, 0.0, 3.0]], [[1.0, 1.0, 3.0]])
    array([10.])
    """
    batch = Batch.of(references, estimates, images, lengths, tensors)
    scores = Permuted(*batch.results(*items.ratio(ratios.sdr, batch, permute, threads)[:2]))
    return scores if return_order else scores.sdr


@uncompiled
def si_sdr(
    references: Any,
    estimates: Any,
    *,
    images: bool = False,
    permute: bool = False,
    lengths: Any = None,
    return_order: bool = False,
    threads: int = 1,
    tensors: bool = False,
) -> Any:
    """SDR after the best scaling of the reference (Le Roux et al. 2019): the suite `si-sdr`. The mean is not removed.

    Parameters
    ----------
    references, estimates : array or tensor [shape=(..., sources, samples)]
        The true sources and their estimates, of one shape. Leading axes are a batch.
    images : bool
        The signals are `(..., sources, channels, samples)`, and a source's channels share one scale.
    permute : bool
        Match estimates to references for the highest mean SI-SDR, item by item.
    lengths : array or tensor of int [shape=(...)], optional
        For a padded batch, the samples of each item. What lies beyond them is not read.
    return_order : bool
        Also return which estimate each reference was given.
    threads : int
        How many cores share the batch.
    tensors : bool
        Return tensors on the input's device, through which gradients flow.

    Returns
    -------
    np.ndarray [shape=(..., sources)] or Permuted
        The scores in dB, in the references' order. With `return_order`, `Permuted(sdr, order)`.

    Examples
    --------
    >>> from bench import functional
    >>> functional.si_sdr([[1.0, 0.0]], [[10.0, 1.0]])
    array([20.])
    """
    batch = Batch.of(references, estimates, images, lengths, tensors)
    measure = ratios.si_sdr if batch.place.device is None else partial(ratios.si_sdr, scale=0.0, passes=2)
    scores = Permuted(*batch.results(*items.ratio(measure, batch, permute, threads)[:2]))
    return scores if return_order else scores.sdr


@uncompiled
def si_bss(
    references: Any,
    estimates: Any,
    *,
    images: bool = False,
    permute: bool = False,
    lengths: Any = None,
    threads: int = 1,
    tensors: bool = False,
) -> SourceScores:
    """Scale-invariant SDR, SIR and SAR (Le Roux et al. 2019): the suite `si-bss`.

    Parameters
    ----------
    references, estimates : array or tensor [shape=(..., sources, samples)]
        The true sources and their estimates, of one shape. Leading axes are a batch.
    images : bool
        The signals are `(..., sources, channels, samples)`, and a source's channels share one scale.
    permute : bool
        Match estimates to references for the highest mean SI-SDR, item by item.
    lengths : array or tensor of int [shape=(...)], optional
        For a padded batch, the samples of each item. What lies beyond them is not read.
    threads : int
        How many cores share the batch.
    tensors : bool
        Return tensors on the input's device, through which gradients flow.

    Returns
    -------
    SourceScores
        `sdr`, `sir` and `sar` in dB, and each reference's estimate in `order`. Each is `(..., sources)`.

    Examples
    --------
    >>> from bench import functional
    >>> functional.si_bss([[1.0, 0, 0], [0, 1, 0]], [[10, 1, 0.1], [0, 1, 1]]).sir[0].item()
    20.0
    """
    batch = Batch.of(references, estimates, images, lengths, tensors)
    return SourceScores(*batch.results(*items.si_bss(batch, permute, threads)))


@uncompiled
def bss_sources(
    references: Any,
    estimates: Any,
    *,
    permute: bool = False,
    lengths: Any = None,
    taps: int = TAPS,
    threads: int = 1,
    tensors: bool = False,
) -> SourceScores:
    """BSS Eval v3 for mono sources, as mir_eval's `bss_eval_sources`: the suite `bss-sources`.

    Parameters
    ----------
    references, estimates : array or tensor [shape=(..., sources, samples)]
        The true sources and their estimates, of one shape. Leading axes are a batch.
    permute : bool
        Match estimates to references for the highest mean SIR, item by item. mir_eval does so by default.
    lengths : array or tensor of int [shape=(...)], optional
        For a padded batch, the samples of each item. What lies beyond them is not read.
    taps : int
        The length in samples of the filter by which an estimate may differ from its reference at no cost.
    threads : int
        How many cores share the batch.
    tensors : bool
        Return tensors on the input's device, through which gradients flow.

    Returns
    -------
    SourceScores
        `sdr`, `sir` and `sar` in dB, and each reference's estimate in `order`. Each is `(..., sources)`.

    Examples
    --------
    >>> import numpy as np
    >>> from bench import functional
    >>> references = np.random.default_rng(0).normal(size=(2, 8000))
    >>> functional.bss_sources(references, np.tanh(references[::-1]), permute=True).order
    array([1, 0])
    """
    batch = Batch.of(references, estimates, False, lengths, tensors)
    return SourceScores(*batch.results(*items.bss_sources(batch, taps, permute, threads)))


@uncompiled
def bss_images(
    references: Any,
    estimates: Any,
    *,
    images: bool = True,
    permute: bool = False,
    lengths: Any = None,
    taps: int = TAPS,
    threads: int = 1,
    tensors: bool = False,
) -> ImageScores:
    """BSS Eval v3 for sources with channels, as mir_eval's `bss_eval_images`: the suite `bss`.

    Parameters
    ----------
    references, estimates : array or tensor [shape=(..., sources, channels, samples)]
        The true sources and their estimates, of one shape. Leading axes are a batch.
    images : bool
        False for mono signals with no channel axis: `(..., sources, samples)`.
    permute : bool
        Match estimates to references for the highest mean SIR, item by item.
    lengths : array or tensor of int [shape=(...)], optional
        For a padded batch, the samples of each item. What lies beyond them is not read.
    taps : int
        The length in samples of the filters that tell spatial error and interference from artefacts.
    threads : int
        How many cores share the batch.
    tensors : bool
        Return tensors on the input's device, through which gradients flow.

    Returns
    -------
    ImageScores
        `sdr`, `isr`, `sir` and `sar` in dB, and each reference's estimate in `order`. Each is `(..., sources)`.

    Examples
    --------
    >>> import numpy as np
    >>> from bench import functional
    >>> references = np.random.default_rng(0).normal(size=(2, 2, 8000))
    >>> functional.bss_images(references, 0.9 * references).sdr.round(6)
    array([20., 20.])
    """
    batch = Batch.of(references, estimates, images, lengths, tensors)
    return ImageScores(*batch.results(*items.bss_images(batch, taps, permute, threads)))


@uncompiled
def bss4(
    references: Any,
    estimates: Any,
    rate: int = 44100,
    *,
    window: int | None = None,
    hop: int | None = None,
    framewise: bool = False,
    images: bool = True,
    permute: bool = False,
    lengths: Any = None,
    taps: int = TAPS,
    threads: int = 1,
    tensors: bool = False,
) -> ImageScores:
    """BSS Eval v4, as museval: the suite `bss4`, whose SDR papers call cSDR.

    Each score is the median over frames. A frame in which any scored signal is silent is dropped for the item's every
    source. As in museval, silence is a sum of the channels that is zero.

    Parameters
    ----------
    references, estimates : array or tensor [shape=(..., sources, channels, samples)]
        The true sources and their estimates, of one shape. Leading axes are a batch.
    rate : int
        The sample rate in Hz. A frame is one second, and a last partial one is dropped, unless it is the only one.
    window : int, optional
        The samples of a frame, in place of one second.
    hop : int, optional
        The samples from one frame's start to the next. The default is the window.
    framewise : bool
        Return each frame's scores in place of the medians, with NaN for a frame that was dropped.
    images : bool
        False for mono signals with no channel axis: `(..., sources, samples)`.
    permute : bool
        Match estimates to references for the highest mean SIR over the frames, item by item.
    lengths : array or tensor of int [shape=(...)], optional
        For a padded batch, the samples of each item. What lies beyond them is not read.
    taps : int
        The length in samples of the filters that tell spatial error and interference from artefacts.
    threads : int
        How many cores share the batch.
    tensors : bool
        Return tensors on the input's device, through which gradients flow.

    Returns
    -------
    ImageScores
        `sdr`, `isr`, `sir` and `sar` in dB, and each reference's estimate in `order`. Each is `(..., sources)`,
        but with `framewise` the scores are `(..., sources, frames)`.

    Examples
    --------
    >>> import numpy as np
    >>> from bench import functional
    >>> references = np.random.default_rng(0).normal(size=(2, 2, 24000))
    >>> functional.bss4(references, 0.9 * references, 8000, framewise=True).sdr.shape
    (2, 3)
    """
    batch = Batch.of(references, estimates, images, lengths, tensors)
    window = whole_number(rate, "rate", LOWEST_RATE) if window is None else whole_number(window, "window", _SHORTEST)
    hop = window if hop is None else whole_number(hop, "hop", _SHORTEST)
    scores, order = items.bss4(batch, (window, hop), taps, permute, threads)
    return ImageScores(*batch.results(*(scores if framewise else items.medians(scores)), order))
