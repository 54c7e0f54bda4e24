"""This package offers `bench.functional` as torchmetrics classes. They need the extra `sepbench[torchmetrics]`.

>>> import torch
>>> from bench.torchmetrics import SDR
>>> target = torch.ones(8, 2, 2, 1000)  # batch, stems, channels, samples
>>> metric = SDR(names=["vocals", "drums"])
>>> metric.update(0.9 * target, target)  # the estimates go first
>>> {key: round(value.item()) for key, value in metric.compute().items()}
{'sdr': 20, 'sdr_vocals': 20, 'sdr_drums': 20, 'sdr_failed': 0}

Every class takes these, and `torchmetrics.Metric`'s own options:

names
    The stems, in the order of their axis. `compute` then gives a score for each, and the mean over the stems.
images
    Whether the axis before the samples is of channels. By default, four axes are `(batch, stems, channels, samples)`,
    three are `(batch, stems, samples)`, and two are `(batch, samples)`. With one name, `(batch, 2, samples)` is that
    stem in stereo. Otherwise `Museval` and `MVSEP` read three axes as one song's `(stems, channels, samples)` if
    only the first axis matches `names` and there are at most two channels. They refuse any other three-axis shape.
permute, threads
    As in `bench.functional`.

A silent reference is left out. An estimate that is silent or not finite has failed: it gets the worst score, which is
-100 dB, and is counted. Unless the score ignores level, an estimate 60 dB below its reference counts as silent.
A perfect estimate scores 100 dB. No gradient flows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.arrays import is_finite, is_zero
from bench.functional import items
from bench.functional._perceptual import _mixtures, _mvsep, mvsep_names
from bench.functional.batch import _LOWEST_RATE, BadArrays, Batch, _whole_number
from bench.metrics import ratios
from bench.metrics.mvsep import NAMES
from bench.metrics.projection import TAPS, _frames_with_silence, is_silent
from bench.torchmetrics._metric import WORST_DB, Scored, SeparationMetric

__all__ = ["MVSEP", "SDR", "SISDR", "BSSEval", "Museval"]


class SDR(SeparationMetric):
    """Average `functional.sdr`, which the demixing challenges use and papers call uSDR. The result's key is `sdr`.

    This is not torchmetrics' `SignalDistortionRatio`, which allows a filter. That one is `BSSEval`'s `bss_sdr`.
    """

    _keys = ("sdr",)

    def _score(self, batch: Batch) -> Scored:
        scores, order = items._ratio(ratios.sdr, batch, self.permute, self.threads)
        return Scored(scores[None], scores, order)


class SISDR(SeparationMetric):
    """Average `functional.si_sdr`. The result's key is `si_sdr`.

    With no `names`, `permute` or `images`, it scores each channel alone, as torchmetrics' own SI-SDR does.
    Otherwise a stem's channels share one scale, as in the suite `si-sdr`.
    """

    _keys = ("si_sdr",)

    def _layout(self, shape: tuple[int, ...]) -> tuple[tuple[int, ...], bool]:
        shape, images = super()._layout(shape)
        is_as_torchmetrics = self.images is None and not self.names and not self.permute
        return shape, images and not is_as_torchmetrics

    def _score(self, batch: Batch) -> Scored:
        return Scored(items._ratio(ratios.si_sdr, batch, self.permute, self.threads)[0][None])


class BSSEval(SeparationMetric):
    """Average BSS Eval v3: `functional.bss_images` if there is an axis of channels, and else `bss_sources`.

    Its keys are `bss_sdr`, `bss_sir`, `bss_sar` and, with channels, `bss_isr`. SIR leaves out the items with only one
    audible stem, in which nothing can interfere. `taps` is the length of the filters.
    """

    _keys = ("bss_sdr", "bss_sir", "bss_sar", "bss_isr")
    _prefix = "bss"

    def __init__(self, *, taps: int = TAPS, **options: Any) -> None:
        self.taps = _whole_number(taps, "taps")
        super().__init__(**options)

    def _score(self, batch: Batch) -> Scored:
        if batch.images:
            sdr, isr, sir, sar, order = items._bss_images(batch, self.taps, self.permute, self.threads)
        else:
            sdr, sir, sar, order = items._bss_sources(batch, self.taps, self.permute, self.threads)
            isr = np.full(sdr.shape, np.nan)
        audible = np.array([sum(not self._is_silent(audio) for audio in true) for true, _ in batch.items()], int)
        applies = np.ones((len(self._keys), *batch.shape), bool)
        applies[self._keys.index("bss_sir")] = (audible > 1).reshape(*batch.shape[:-1], 1)
        applies[self._keys.index("bss_isr")] = batch.images
        return Scored(np.array([sdr, sir, sar, isr]), sdr if batch.images else None, order, applies)


class Museval(SeparationMetric):
    """Compute museval's SDR, or cSDR: for each stem, the median over songs of the median over 1 s frames.

    Its key is `csdr`. Give it whole songs, and their sample rate in Hz as `rate`. Like museval, it drops the frames in
    which any stem's estimate is silent. That can raise the score, so `compute` warns. `muted_frames` counts the frames.
    """

    _keys = ("csdr",)
    _is_a_median = True
    _counts_muted_frames = True
    _expects_channels = True
    _is_silent = staticmethod(is_silent)

    def __init__(self, rate: int = 44100, **options: Any) -> None:
        self.rate = _whole_number(rate, "rate", _LOWEST_RATE)
        super().__init__(**options)

    def _score(self, batch: Batch) -> Scored:
        (sdr, *_), order = items._bss4(batch, self.rate, self.rate, TAPS, self.permute, self.threads)
        frames = sdr.reshape(len(batch.lengths), batch.sources, sdr.shape[-1])
        applies, muted = np.zeros(frames.shape[:2], bool), 0
        for index, (references, _) in enumerate(batch.items()):
            if audible := [audio for audio in references if not is_silent(audio)]:
                window = min(self.rate, len(audible[0]))
                sounding = np.count_nonzero(~_frames_with_silence(audible, window))
                kept = np.count_nonzero(~np.isnan(frames[index]).all(axis=0))
                applies[index] = sounding > 0
                muted += int(sounding - kept) if kept else 0  # with none kept, the estimates count as failed
        medians = items._medians(sdr)
        return Scored(medians[None], medians, order, applies[None], muted)


class MVSEP(SeparationMetric):
    """Average each score of `functional.mvsep` under its own name. `metrics` chooses among the six, to save time.

    `rate` is the sample rate in Hz. A failed estimate scores 0, or -100 in `log_wmse`.
    """

    _prefix = "mvsep"
    _expects_channels = True

    def __init__(self, rate: int = 44100, *, metrics: str | Sequence[str] = NAMES, **options: Any) -> None:
        self.rate, self._keys = _whole_number(rate, "rate", _LOWEST_RATE), tuple(mvsep_names(metrics))
        super().__init__(**options)

    def update(self, preds: Any, target: Any, lengths: Any = None, mixture: Any = None) -> None:
        """Add a batch of estimates and references. `log_wmse` uses `mixture`, which defaults to the references' sum."""
        batch = self._batch(preds, target, lengths)
        self._add(batch, self._score(batch, mixture))

    def _worst(self, key: str) -> float:
        return WORST_DB if key == "log_wmse" else 0.0

    def _score(self, batch: Batch, mixture: Any = None) -> Scored:
        mixtures = _mixtures(batch, mixture) if "log_wmse" in self._keys else []
        sdr, order = items._ratio(ratios.sdr, batch, self.permute, self.threads)
        scores = _mvsep(batch, order, self.rate, self._keys, mixtures, self.threads)
        applies = np.ones(scores.shape, bool)
        if "log_wmse" in self._keys:  # it has no value for a silent mixture, which is not the model's fault
            if mixture is not None and not all(map(is_finite, mixtures)):
                raise BadArrays("mixture has NaN or infinite samples")
            is_audible = np.array([not is_zero(audio) for audio in mixtures], bool)
            applies[self._keys.index("log_wmse")] = is_audible.reshape(*batch.shape[:-1], 1)
        return Scored(scores, sdr, order, applies)
