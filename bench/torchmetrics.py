"""`bench.functional` as torchmetrics classes. They need the extra `sepbench[torchmetrics]`.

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

import warnings
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bench.core.arrays import Array, energy, is_finite, is_zero
from bench.core.checksums import digest
from bench.functional import items
from bench.functional.batch import LOWEST_RATE, BadArrays, Batch, as_audio, listed, whole_number
from bench.functional.perceptual import as_mixtures, mvsep_names, mvsep_scores
from bench.metrics import ratios
from bench.metrics.mvsep import NAMES
from bench.metrics.projection import TAPS, frames_with_silence, is_silent

__all__ = ["MVSEP", "SDR", "SISDR", "BSSEval", "Museval"]


try:
    import torch
    from torchmetrics import Metric
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f'bench.torchmetrics needs {error.name}. In a clone of sepbench, run: pip install ".[torchmetrics]"',
        name=error.name,
    ) from None

WORST_DB = -100.0  # what a failed estimate scores. Nothing scores less, so failing never pays.
_BEST_DB = 100.0  # what a perfect estimate scores, in place of infinity
_SILENT_ENERGY = 1e-6  # an estimate with less than this share of its reference's energy, or -60 dB, counts as silent
_SDR_OF_SILENCE = 0.01  # such an estimate's plain SDR is within this many dB of 0

_STEM, _FAILED, _MUTED_FRAMES, _FIRST_SCORE = range(4)  # the columns of the state, which has a row for each estimate
_MOST_CHANNELS = 2  # unless `images=True` says otherwise


class Scored(NamedTuple):
    """One batch's scores. In its fields' shapes, `...` means the batch's axes and then the stems' axis."""

    scores: Array  # `[key, ...]`, with NaN where there is none
    # For scores that depend on the level, these two find the estimates that are too faint. Both are `[...]`.
    sdr: Array | None = None  # an SDR that allows no scaling
    order: Array | None = None  # the index of each reference's estimate
    applies: Array | None = None  # `[key, ...]`: false where no estimate could have had a score
    muted_frames: int = 0  # frames that were dropped only because an estimate was silent


class SeparationMetric(Metric):  # type: ignore[misc]
    """The base class, which keeps every estimate's scores, as a median needs them all. A subclass defines `_score`."""

    is_differentiable = False
    higher_is_better = True
    full_state_update = False

    _keys: tuple[str, ...]  # the scores' names in the result
    _prefix = ""  # of the counts' names. The default is the first key.
    _is_a_median = False  # if so, a stem's scores are averaged by their median and not their mean
    _counts_muted_frames = False
    _expects_channels = False  # if so, three axes are more often one song than a batch in mono
    _is_silent = staticmethod(is_zero)

    def __init__(
        self,
        names: Sequence[str] | None = None,
        *,
        images: bool | None = None,
        permute: bool = False,
        threads: int = 1,
        **options: Any,
    ) -> None:
        self.names, self.images, self.permute = _stem_names(names), images, permute
        # A MetricCollection updates only one of the metrics whose states agree after the first batch, as they may by
        # chance. It never joins states of different names, so the name is made from all that decides a score.
        self._state = f"rows_{digest(type(self).__name__, vars(self))[:12]}"
        super().__init__(**options)
        self.add_state(self._state, [], dist_reduce_fx="cat")
        self.threads = whole_number(threads, "threads")
        self.failed = self.muted_frames = 0  # the counts of the last `compute`, over all processes
        self._is_one_batch = self._has_had_a_batch = False

    def update(self, preds: Any, target: Any, lengths: Any = None) -> None:
        """Add a batch of estimates and their references. For a padded batch, `lengths` has each item's samples."""
        batch = self._batch(preds, target, lengths)
        self._add(batch, self._score(batch))

    def compute(self) -> Any:
        """Return the average score as a tensor. With stem names or several kinds of score, return a dict of tensors."""
        state = getattr(self, self._state)  # a list of tensors, or one tensor once the processes' are joined
        flat = torch.cat([self._no_rows(), *state]) if isinstance(state, list) else state
        rows = flat.cpu().double().numpy().reshape(-1, _FIRST_SCORE + len(self._keys))
        failed, muted = (int(rows[:, column].sum()) for column in (_FAILED, _MUTED_FRAMES))
        if not self._is_one_batch:
            self.failed, self.muted_frames = failed, muted
            self._warn(rows)
        results: dict[str, float] = {}
        for key, scores in zip(self._keys, rows[:, _FIRST_SCORE:].T, strict=True):
            if key == self._keys[0] or not np.isnan(scores).all():
                results |= self._averages(key, scores, rows[:, _STEM])
        if len(self._keys) == 1 and not self.names:
            return self._tensor(results[self._keys[0]])
        prefix = self._prefix or self._keys[0]
        results[f"{prefix}_failed"] = failed
        if self._counts_muted_frames:
            results[f"{prefix}_muted_frames"] = muted
        return {key: self._tensor(value) for key, value in results.items()}

    def forward(self, *args: Any, **kwargs: Any) -> Any:
        """Add a batch, and return the scores of that batch alone. Only `compute` warns of failed estimates."""
        self._is_one_batch = True
        try:
            return super().forward(*args, **kwargs)
        finally:
            self._is_one_batch = False

    def sync(self, *args: Any, **kwargs: Any) -> None:
        """Gather the scores of all processes. A process that had no batch sends an empty float32 tensor."""
        if (state := getattr(self, self._state)) == []:
            state.append(self._no_rows())
        super().sync(*args, **kwargs)

    @abstractmethod
    def _score(self, batch: Batch) -> Scored: ...

    def _worst(self, key: str) -> float:
        return WORST_DB

    def _layout(self, shape: tuple[int, ...]) -> tuple[tuple[int, ...], bool]:
        """Return `(shape, has a channel axis)` for an input. A single stem's shape may gain a stem axis of length 1."""
        may_be_stereo = len(shape) == 3 and shape[1] == _MOST_CHANNELS and self.images is not False
        if len(shape) == 2 and not self.images and len(self.names) < 2 and not self.permute:
            shape = (shape[0], 1, shape[1])  # from (batch, samples)
        elif len(shape) == 3 and len(self.names) == 1 and (self.images or may_be_stereo):
            shape = (shape[0], 1, *shape[1:])  # from one target's (batch, channels, samples)
        if self.images is not None:
            return shape, self.images
        if len(shape) != 3:
            return shape, len(shape) > 3
        may_be_one_song = len(self.names) == shape[0] and shape[1] <= _MOST_CHANNELS
        may_be_a_batch = len(self.names) == shape[1]
        if not self._expects_channels:
            if may_be_one_song and may_be_a_batch and shape[0] > 1 and not self._has_had_a_batch:
                message = (
                    f"{type(self).__name__} reads {shape} as a batch in mono. If it is one song, give images=True."
                )
                warnings.warn(message, stacklevel=5)
            return shape, False
        if may_be_one_song and not may_be_a_batch:
            return shape, True
        raise BadArrays(
            f"shape {shape} could be one song or a batch. Give {type(self).__name__} images=True for one song's "
            "(stems, channels, samples), images=False for (batch, stems, samples), or one name for a single target's "
            "(batch, channels, samples)."
        )

    def _batch(self, preds: Any, target: Any, lengths: Any) -> Batch:
        true, found = as_audio(target, "references"), as_audio(preds, "estimates")
        shape, images = self._layout(true.shape)
        if true.shape == found.shape:  # if not, `Batch.of` names the shapes as they were given
            true, found = true.reshape(shape), found.reshape(shape)
        self._has_had_a_batch = True
        batch = Batch.of(true, found, images, lengths)
        if self.names and len(self.names) != batch.sources:
            layout = "(..., stems, channels, samples)" if images else "(..., stems, samples)"
            raise BadArrays(
                f"shape {true.shape}, read as {layout}, has {batch.sources} stems, but names is {self.names}. "
                f"If that reading is wrong, give images={not images}."
            )
        return batch

    def _add(self, batch: Batch, scored: Scored) -> None:
        scores = scored.scores.reshape(len(self._keys), -1)
        applies = np.ones(scores.shape, bool) if scored.applies is None else scored.applies.reshape(scores.shape)
        is_missing = (np.isnan(scores) & applies).any(axis=0)
        failed, can_be_scored = is_missing | _too_faint(batch, scored), np.array(applies.any(axis=0))
        for index in np.flatnonzero(is_missing | ~can_be_scored).tolist():
            references, _ = batch.item(index // batch.sources)
            reference = references[index % batch.sources]
            if not is_finite(reference):
                raise BadArrays("target has NaN or infinite samples. The order is update(preds, target).")
            can_be_scored[index] &= not self._is_silent(reference)
        worst = np.array([[self._worst(key)] for key in self._keys])
        bounded = np.where(failed, worst, np.minimum(np.maximum(scores, worst), _BEST_DB))
        rows = np.zeros((scores.shape[1], _FIRST_SCORE + len(scores)), np.float32)
        rows[:, _STEM], rows[:, _FAILED] = np.arange(len(rows)) % batch.sources, failed
        rows[:, _FIRST_SCORE:] = np.where(applies, bounded, np.nan).T
        rows = rows[can_be_scored]
        rows[:1, _MUTED_FRAMES] = scored.muted_frames
        getattr(self, self._state).append(torch.from_numpy(rows.ravel()).to(self.device))

    def _averages(self, key: str, scores: Array, stems: Array) -> dict[str, float]:
        """Return the overall average of `scores` under `key`, and each named stem's under a key like "sdr_vocals"."""
        scores, stems = scores[~np.isnan(scores)], stems[~np.isnan(scores)]
        if not self.names and not self._is_a_median:
            return {key: float(scores.mean()) if len(scores) else np.nan}
        average = np.median if self._is_a_median else np.mean
        by_stem = {int(stem): float(average(scores[stems == stem])) for stem in np.unique(stems)}
        named = {f"{key}_{name}": by_stem.get(stem, np.nan) for stem, name in enumerate(self.names)}
        return {key: float(np.mean(list(by_stem.values()))) if by_stem else np.nan, **named}

    def _warn(self, rows: Array) -> None:
        problems = []
        if self.failed:
            stems = np.unique(rows[rows[:, _FAILED] > 0, _STEM]).astype(int)
            where = f" ({', '.join(self.names[stem] for stem in stems)})" if self.names else ""
            problems.append(
                f"{self.failed} of {len(rows)} estimates were silent or not finite{where}, and got the worst score."
            )
        if self.muted_frames:
            problems.append(f"Silent estimates dropped {self.muted_frames} frames, so the score may be too high.")
        unscored = [name for stem, name in enumerate(self.names) if stem not in rows[:, _STEM]]
        if self.update_called and (unscored or not len(rows)):
            problems.append(f"There is no score for {', '.join(unscored) or 'any stem'}: too much silence in target.")
        if problems:
            warnings.warn(f"{type(self).__name__}: {' '.join(problems)}", stacklevel=4)

    def _no_rows(self) -> Any:
        return torch.empty(0, dtype=torch.float32, device=self.device)

    def _tensor(self, value: float) -> Any:
        return torch.tensor(value, dtype=torch.float32, device=self.device)


def _too_faint(batch: Batch, scored: Scored) -> Array:
    """Return a flag per reference: whether its estimate is over 60 dB quieter. All are False without `scored.sdr`."""
    is_faint = np.zeros(len(batch.lengths) * batch.sources, bool)
    if scored.sdr is not None and scored.order is not None:
        for index in np.flatnonzero(np.abs(scored.sdr) < _SDR_OF_SILENCE).tolist():
            item, stem = divmod(index, batch.sources)
            references, estimates = batch.item(item)
            is_faint[index] = energy(estimates[scored.order.flat[index]]) < _SILENT_ENERGY * energy(references[stem])
    return is_faint


def _stem_names(names: Sequence[str] | None) -> list[str]:
    stems = [] if names is None else listed(names)
    if len(set(stems)) < len(stems) or {"failed", "muted_frames"} & set(stems):
        raise BadArrays(f"names must differ from each other, and from 'failed' and 'muted_frames': {stems}")
    return stems


class SDR(SeparationMetric):
    """Average `functional.sdr`, which the demixing challenges use and papers call uSDR. The result's key is `sdr`.

    This is not torchmetrics' `SignalDistortionRatio`, which allows a filter. That one is `BSSEval`'s `bss_sdr`.
    """

    _keys = ("sdr",)

    def _score(self, batch: Batch) -> Scored:
        scores, order = items.ratio(ratios.sdr, batch, self.permute, self.threads)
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
        return Scored(items.ratio(ratios.si_sdr, batch, self.permute, self.threads)[0][None])


class BSSEval(SeparationMetric):
    """Average BSS Eval v3: `functional.bss_images` if there is an axis of channels, and else `bss_sources`.

    Its keys are `bss_sdr`, `bss_sir`, `bss_sar` and, with channels, `bss_isr`. SIR leaves out the items with only one
    audible stem, in which nothing can interfere. `taps` is the length of the filters.
    """

    _keys = ("bss_sdr", "bss_sir", "bss_sar", "bss_isr")
    _prefix = "bss"

    def __init__(self, *, taps: int = TAPS, **options: Any) -> None:
        self.taps = whole_number(taps, "taps")
        super().__init__(**options)

    def _score(self, batch: Batch) -> Scored:
        if batch.images:
            sdr, isr, sir, sar, order = items.bss_images(batch, self.taps, self.permute, self.threads)
        else:
            sdr, sir, sar, order = items.bss_sources(batch, self.taps, self.permute, self.threads)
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
        self.rate = whole_number(rate, "rate", LOWEST_RATE)
        super().__init__(**options)

    def _score(self, batch: Batch) -> Scored:
        (sdr, *_), order = items.bss4(batch, self.rate, self.rate, TAPS, self.permute, self.threads)
        frames = sdr.reshape(len(batch.lengths), batch.sources, sdr.shape[-1])
        applies, muted = np.zeros(frames.shape[:2], bool), 0
        for index, (references, _) in enumerate(batch.items()):
            if audible := [audio for audio in references if not is_silent(audio)]:
                window = min(self.rate, len(audible[0]))
                sounding = np.count_nonzero(~frames_with_silence(audible, window))
                kept = np.count_nonzero(~np.isnan(frames[index]).all(axis=0))
                applies[index] = sounding > 0
                muted += int(sounding - kept) if kept else 0  # with none kept, the estimates count as failed
        medians = items.medians(sdr)
        return Scored(medians[None], medians, order, applies[None], muted)


class MVSEP(SeparationMetric):
    """Average each score of `functional.mvsep` under its own name. `metrics` chooses among the six, to save time.

    `rate` is the sample rate in Hz. A failed estimate scores 0, or -100 in `log_wmse`.
    """

    _prefix = "mvsep"
    _expects_channels = True

    def __init__(self, rate: int = 44100, *, metrics: str | Sequence[str] = NAMES, **options: Any) -> None:
        self.rate, self._keys = whole_number(rate, "rate", LOWEST_RATE), tuple(mvsep_names(metrics))
        super().__init__(**options)

    def update(self, preds: Any, target: Any, lengths: Any = None, mixture: Any = None) -> None:
        """Add a batch of estimates and references. `log_wmse` uses `mixture`, which defaults to the references' sum."""
        batch = self._batch(preds, target, lengths)
        self._add(batch, self._score(batch, mixture))

    def _worst(self, key: str) -> float:
        return WORST_DB if key == "log_wmse" else 0.0

    def _score(self, batch: Batch, mixture: Any = None) -> Scored:
        mixtures = as_mixtures(batch, mixture) if "log_wmse" in self._keys else []
        sdr, order = items.ratio(ratios.sdr, batch, self.permute, self.threads)
        scores = mvsep_scores(batch, order, self.rate, self._keys, mixtures, self.threads)
        applies = np.ones(scores.shape, bool)
        if "log_wmse" in self._keys:  # it has no value for a silent mixture, which is not the model's fault
            if mixture is not None and not all(map(is_finite, mixtures)):
                raise BadArrays("mixture has NaN or infinite samples")
            is_audible = np.array([not is_zero(audio) for audio in mixtures], bool)
            applies[self._keys.index("log_wmse")] = is_audible.reshape(*batch.shape[:-1], 1)
        return Scored(scores, sdr, order, applies)
