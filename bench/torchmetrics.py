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
    Every class refuses `(2, 2, samples)` with two names, unless earlier batches were in mono.
permute, threads
    As in `bench.functional`.

A silent reference is left out. An estimate that is silent or not finite has failed: it gets the worst score, which is
-100 dB, and is counted. Unless the score ignores level, an estimate 60 dB below its reference counts as silent.
A perfect estimate scores 100 dB. Tensors on a GPU are scored there. No gradient flows.
"""

import warnings
from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bench.core.arrays import Array, energy, is_finite, is_zero, untensored
from bench.core.checksums import digest
from bench.functional import items
from bench.functional.batch import LOWEST_RATE, BadArrays, Batch, listed, whole_number
from bench.functional.perceptual import as_mixtures, best_order, mvsep_names, mvsep_scores
from bench.metrics import ratios
from bench.metrics.backend import Values, beside, is_tensor, library, stack, take, uncompiled
from bench.metrics.bss import sounds
from bench.metrics.mvsep import NAMES
from bench.metrics.projection import TAPS, is_silent

__all__ = ["MVSEP", "SDR", "SISDR", "BSSEval", "Museval"]


try:
    import torch
    from torchmetrics import Metric
    from torchmetrics.utilities.distributed import gather_all_tensors
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f'bench.torchmetrics needs {error.name}. In a clone of sepbench, run: pip install ".[torchmetrics]"',
        name=error.name,
    ) from None

WORST_DB = -100.0  # what a failed estimate scores. Nothing scores less, so failing never pays.
_BEST_DB = 100.0  # what a perfect estimate scores, in place of infinity
_SILENT_ENERGY = 1e-6  # an estimate with less than this share of its reference's energy, or -60 dB, counts as silent
_MOST_CHANNELS = 2  # unless `images=True` says otherwise

# The columns of the state, which has a row for each estimate. The level (a log of the energy) and the mark (a sum of
# some samples) are its reference's. A score is NaN if it is missing, and infinite if no estimate could have had one.
_STEM, _MUTED_FRAMES, _LEVEL, _MARK, _FIRST_SCORE = range(5)
_COUNTS = ("_failed", "_muted_frames")  # how their keys end
_MARK_STRIDE = 499
_SAME_SCORE = 0.01  # by which two devices may differ on one song


class Scored(NamedTuple):
    """One batch's scores."""

    scores: Values  # `[key, item, stem]`, with NaN for a failure
    energies: Values  # of the references, as `[item, stem]`
    applies: Array | None = None  # `[key, item, stem]`: false where no estimate could have had a score
    muted_frames: Array | int = 0  # of each `[item, stem]`: dropped only because an estimate was silent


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
        self._state = f"rows_{digest(type(self).__name__, vars(self), _FIRST_SCORE)[:12]}"
        super().__init__(**options)
        self.add_state(self._state, [], dist_reduce_fx="cat")
        self.threads = whole_number(threads, "threads")
        self._counted: tuple[int, int] | None = None  # by `compute`, over all processes, since the last batch
        self._is_one_batch = self._has_had_mono = False

    @property
    def failed(self) -> int:
        """Return how many estimates have failed: in this process so far, or after `compute` in all of them."""
        return (self._counted or _counts(self._kept_rows()))[0]

    @property
    def muted_frames(self) -> int:
        """Return how many frames silent estimates have dropped, counted as `failed` is."""
        return (self._counted or _counts(self._kept_rows()))[1]

    @uncompiled
    def update(self, preds: Any, target: Any, lengths: Any = None) -> None:
        """Add a batch of estimates and their references. For a padded batch, `lengths` has each item's samples."""
        batch = self._batch(preds, target, lengths)
        self._add(batch, self._score(batch))

    @uncompiled
    def compute(self) -> Any:
        """Return the average score as a tensor. With stem names or several kinds of score, return a dict of tensors."""
        rows = self._kept_rows()
        found, worst = rows[:, _FIRST_SCORE:], [self._worst(key) for key in self._keys]
        has_failed: Array = np.isnan(found).sum(axis=1) > 0
        bounded = np.where(np.isposinf(found), np.nan, np.where(has_failed[:, None], worst, found.clip(worst)))
        failed, muted = _counts(rows)
        if not self._is_one_batch:
            self._counted = failed, muted
            self._warn(rows[:, _STEM], has_failed)
        results: dict[str, float] = {}
        for key, scores in zip(self._keys, bounded.T, strict=True):
            if key == self._keys[0] or not np.isnan(scores).all():
                results |= self._averages(key, scores, rows[:, _STEM])
        if len(self._keys) == 1 and not self.names:
            return self._tensor(results[self._keys[0]])
        prefix = self._prefix or self._keys[0]
        results[f"{prefix}_failed"] = failed
        if self._counts_muted_frames:
            results[f"{prefix}_muted_frames"] = muted
        return {key: self._tensor(value) for key, value in results.items()}

    @uncompiled
    def forward(self, *args: Any, **kwargs: Any) -> Any:
        """Add a batch, and return the scores of that batch alone. Only `compute` warns of failed estimates."""
        self._is_one_batch = True
        try:
            return super().forward(*args, **kwargs)
        finally:
            self._is_one_batch = False

    def reset(self) -> None:
        """Forget all batches, and the counts."""
        super().reset()
        self._counted = None

    def plot(self, val: Any = None, ax: Any = None) -> Any:
        """Plot a result of `compute` or `forward`, or a list of them. The default is the result so far.

        The counts are left out, as they are no scores.
        """

        def scores(result: Any) -> Any:
            is_named = isinstance(result, dict)
            return {key: x for key, x in result.items() if not key.endswith(_COUNTS)} if is_named else result

        val = self.compute() if val is None else val
        figure, axes = self._plot(list(map(scores, val)) if isinstance(val, list | tuple) else scores(val), ax)
        if legend := axes.get_legend():
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), ncols=len(legend.texts) // 16 + 1, fontsize="small")
            figure.set_layout_engine("constrained")
        return figure, axes

    def sync(self, dist_sync_fn: Any = None, *args: Any, **kwargs: Any) -> None:
        """Gather the scores of all processes, without the songs that a `DistributedSampler` repeated."""
        if isinstance(state := getattr(self, self._state), list):
            state[:] = [self._joined()]  # so a process that had no batch sends an empty float32 tensor

        def gather(rows: Any, group: Any = None) -> list[Any]:
            shares = (dist_sync_fn or gather_all_tensors)(rows, group=group)
            repeated = _repeated_rows([self._rows(share) for share in shares])
            return [share[: len(share) - count * self._width] for share, count in zip(shares, repeated, strict=True)]

        super().sync(gather, *args, **kwargs)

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
        is_ambiguous = may_be_one_song and may_be_a_batch and shape[0] > 1
        if not self._expects_channels and (self._has_had_mono or not is_ambiguous):
            self._has_had_mono |= may_be_a_batch  # so an epoch's last batch may be of two
            return shape, False
        if may_be_one_song and not may_be_a_batch:
            return shape, True
        raise BadArrays(
            f"shape {shape} could be one song or a batch. Give {type(self).__name__} images=True for one song's "
            "(stems, channels, samples), images=False for (batch, stems, samples), or one name for a single target's "
            "(batch, channels, samples)."
        )

    def _batch(self, preds: Any, target: Any, lengths: Any) -> Batch:
        batch = Batch.of(target, preds, self._layout, lengths, False)
        if self.names and len(self.names) != batch.sources:
            layout = "(..., stems, channels, samples)" if batch.images else "(..., stems, samples)"
            raise BadArrays(
                f"shape {tuple(batch.unscaled_references.shape)}, read as {layout}, has {batch.sources} stems, but "
                f"names is {self.names}. If that reading is wrong, give images={not batch.images}."
            )
        return batch

    def _add(self, batch: Batch, scored: Scored) -> None:
        """Keep a batch's rows where they were computed. Nothing here waits for a GPU."""
        scores, xp = scored.scores.clip(max=_BEST_DB), library(scored.energies)
        if scored.applies is not None:
            scores = np.where(scored.applies, scores, np.inf)
        known = np.zeros((_LEVEL, len(batch.lengths), batch.sources))
        known[_STEM], known[_MUTED_FRAMES] = np.arange(batch.sources), scored.muted_frames
        with np.errstate(divide="ignore", invalid="ignore"):
            marks = _marks(batch) if is_tensor(scores) else untensored(_marks(batch))
            columns = (known, xp.log(scored.energies)[None], marks[None], scores)
        rows = xp.concatenate([beside(scores, each) for each in columns]).reshape(self._width, -1).T
        if not is_tensor(rows):
            _refuse_broken(rows)
        flat = rows.ravel().float() if is_tensor(rows) else torch.from_numpy(rows.ravel().astype(np.float32))
        getattr(self, self._state).append(flat)
        self._counted = None

    def _unless_faint(self, batch: Batch, scores: Values, order: Values) -> tuple[Array, Array]:
        """Return the scores with NaN for estimates that count as silent, and the references' energies."""
        signal, _, estimate = untensored(items.sums(batch, False, self.threads)(0.0))
        is_faint = take(estimate[..., 0], order) < _SILENT_ENERGY * signal[..., 0]
        return np.where(is_faint, np.nan, untensored(scores)), signal[..., 0]

    def _averages(self, key: str, scores: Array, stems: Array) -> dict[str, float]:
        """Return the overall average of `scores` under `key`, and each named stem's under a key like "sdr_vocals"."""
        scores, stems = scores[~np.isnan(scores)], stems[~np.isnan(scores)]
        if not self.names and not self._is_a_median:
            return {key: float(scores.mean()) if len(scores) else np.nan}
        average = np.median if self._is_a_median else np.mean
        by_stem = {int(stem): float(average(scores[stems == stem])) for stem in np.unique(stems)}
        named = {f"{key}_{name}": by_stem.get(stem, np.nan) for stem, name in enumerate(self.names)}
        return {key: float(np.mean(list(by_stem.values()))) if by_stem else np.nan, **named}

    def _warn(self, stems: Array, has_failed: Array) -> None:
        problems = []
        if self.failed:
            failing = np.unique(stems[has_failed]).astype(int)
            where = f" ({', '.join(self.names[stem] for stem in failing)})" if self.names else ""
            problems.append(
                f"{self.failed} of {len(stems)} estimates were silent or not finite{where}, and got the worst score."
            )
        if self.muted_frames:
            problems.append(
                f"Silent estimates dropped {self.muted_frames} frames. If the stem sounded, the whole song failed."
            )
        unscored = [name for stem, name in enumerate(self.names) if stem not in stems]
        if self.update_called and (unscored or not len(stems)):
            problems.append(
                f"There is no score for {', '.join(unscored) or 'any stem'}: the references are too silent."
            )
        if problems:
            warnings.warn(f"{type(self).__name__}: {' '.join(problems)}", stacklevel=5)

    @property
    def _width(self) -> int:
        return _FIRST_SCORE + len(self._keys)

    def _joined(self) -> Any:
        """Return the state as one flat tensor. It is a list of them until the processes' are joined."""
        state = getattr(self, self._state)
        parts = [part.to(self.device) for part in state] if isinstance(state, list) else [state]
        return torch.cat([torch.empty(0, dtype=torch.float32, device=self.device), *parts])

    def _kept_rows(self) -> Array:
        """Return the state's rows, without those of silent references."""
        _refuse_broken(rows := self._rows(self._joined()))
        return np.asarray(rows[np.isfinite(rows[:, _LEVEL]) & ~np.isposinf(rows[:, _FIRST_SCORE:]).all(axis=1)])

    def _rows(self, flat: Any) -> Array:
        return untensored(flat).astype(float).reshape(-1, self._width)

    def _tensor(self, value: float) -> Any:
        return torch.tensor(value, dtype=torch.float32, device=self.device)


def _counts(rows: Array) -> tuple[int, int]:
    return int(np.isnan(rows[:, _FIRST_SCORE:]).any(axis=1).sum()), int(rows[:, _MUTED_FRAMES].sum())


def _refuse_broken(rows: Array) -> None:
    if not (rows[:, _LEVEL] < np.inf).all():
        raise BadArrays("target has NaN or infinite samples. The order is update(preds, target).")


def _marks(batch: Batch) -> Values:
    """Return a sum of evenly spaced samples of each reference, by which to know it again."""
    some, xp = batch.references[..., ::_MARK_STRIDE], library(batch.references)
    if (batch.lengths < batch.references.shape[-1]).any():
        is_inside = np.arange(some.shape[-1]) * _MARK_STRIDE < batch.lengths[:, None, None, None]
        some = xp.where(beside(some, is_inside), some, 0)
    return some.sum((2, 3), dtype=xp.float64)


def _repeated_rows(shares: Sequence[Array]) -> list[int]:
    """Return how many rows at the end of each process's share are a song that a `DistributedSampler` repeated.

    The sampler makes the shares equal by starting again. So a repeat is one's last items, and an earlier one's first,
    with the same references and the same scores.
    """
    slack = np.where(np.arange(shares[0].shape[1]) < _FIRST_SCORE, 0, _SAME_SCORE)

    def agree(ours: Array, theirs: Array) -> Array:
        return np.asarray(np.isclose(ours, theirs, 1e-6, slack, equal_nan=True).all(axis=-1))

    def overlap(rows: Array, earlier: Array) -> int:
        ends = (rows[start:] for start in np.flatnonzero(agree(rows, earlier[0]))) if len(earlier) else ()
        return next((len(end) for end in ends if len(end) <= len(earlier) and agree(end, earlier[: len(end)]).all()), 0)

    return [max((overlap(rows, earlier) for earlier in shares[:rank]), default=0) for rank, rows in enumerate(shares)]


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
        scores, _, (signal, overlap, error) = items.ratio(ratios.sdr, batch, self.permute, self.threads)
        with np.errstate(invalid="ignore"):
            is_faint = signal + 2 * overlap + error < _SILENT_ENERGY * signal
        return Scored(library(scores).where(is_faint, np.nan, scores)[None], signal)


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
        # On a GPU, one pass is exact as far as the best score.
        measure = ratios.si_sdr if batch.place.device is None else partial(ratios.si_sdr, scale=0.0, passes=1)
        scores, _, (signal, *_) = items.ratio(measure, batch, self.permute, self.threads)
        return Scored(scores[None], signal)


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
        scores = stack(sdr, sir, sar, isr if batch.images else sdr)
        strict, energies = self._unless_faint(batch, scores, order)
        applies = np.ones(scores.shape, bool)
        applies[self._keys.index("bss_sir")] = np.count_nonzero(energies, axis=1)[:, None] > 1
        applies[self._keys.index("bss_isr")] = batch.images
        return Scored(strict if batch.images else untensored(scores), energies, applies)


class Museval(SeparationMetric):
    """Compute museval's SDR, or cSDR: for each stem, the median over songs of the median over 1 s frames.

    Its key is `csdr`. Give it whole songs, and their sample rate in Hz as `rate`. Like museval, it drops the frames in
    which any stem's estimate is silent. That can raise the score, so the song fails if that stem sounded in one.
    `muted_frames` counts the frames.
    """

    _keys = ("csdr",)
    _is_a_median = True
    _counts_muted_frames = True
    _expects_channels = True

    def __init__(self, rate: int = 44100, **options: Any) -> None:
        self.rate = whole_number(rate, "rate", LOWEST_RATE)
        super().__init__(**options)

    def _score(self, batch: Batch) -> Scored:
        framing = self.rate, self.rate
        (sdr, *_), order = items.bss4(batch, framing, TAPS, self.permute, self.threads)
        scores, energies = self._unless_faint(batch, items.medians(sdr), order)
        quiet = batch.measured(is_silent, batch.references, framing)
        audible = ~batch.measured(is_silent, batch.references)
        possible = batch.has_frame(framing) & ~(quiet & audible[..., None]).any(axis=1)
        used = audible & take(batch.is_usable(batch.estimates, is_silent), order)
        silent = batch.measured(is_silent, batch.estimates, framing)[np.arange(len(order))[:, None], order]
        muted = silent & used[..., None] & possible[:, None]
        if muted.any():
            stems, mixtures = (batch.measured(energy, each, framing) for each in (batch.references, batch.summed()))
            for item, stem in np.argwhere(muted.any(axis=-1)).tolist():
                if (muted[item, stem] & sounds(stems[item, stem], mixtures[item, 0])).any():
                    scores[item] = np.nan  # the frames are dropped for every stem, so any could gain
        counts = (muted & (muted.cumsum(axis=1) == 1)).sum(axis=-1)  # each frame once
        return Scored(scores[None], energies, (audible & possible.any(axis=-1, keepdims=True))[None], counts)


class MVSEP(SeparationMetric):
    """Average each score of `functional.mvsep` under its own name. `metrics` chooses among the six, to save time.

    `rate` is the sample rate in Hz. A failed estimate scores 0, or -100 in `log_wmse`.
    """

    _prefix = "mvsep"
    _expects_channels = True

    def __init__(self, rate: int = 44100, *, metrics: str | Sequence[str] = NAMES, **options: Any) -> None:
        self.rate, self._keys = whole_number(rate, "rate", LOWEST_RATE), tuple(mvsep_names(metrics))
        super().__init__(**options)

    @uncompiled
    def update(self, preds: Any, target: Any, lengths: Any = None, mixture: Any = None) -> None:
        """Add a batch of estimates and references. `log_wmse` uses `mixture`, which defaults to the references' sum."""
        batch = self._batch(preds, target, lengths)
        self._add(batch, self._score(batch, mixture))

    def _worst(self, key: str) -> float:
        return WORST_DB if key == "log_wmse" else 0.0

    def _score(self, batch: Batch, mixture: Any = None) -> Scored:
        mixtures = as_mixtures(batch, mixture) if "log_wmse" in self._keys else None
        order = best_order(batch, self.permute, self.threads)
        scores = mvsep_scores(batch, order, self.rate, self._keys, mixtures, self.threads)
        applies = np.ones(scores.shape, bool)
        if mixtures is not None:  # `log_wmse` has no value for a silent mixture, which is not the model's fault
            if mixture is not None and not batch.measured(is_finite, mixtures).all():
                raise BadArrays("mixture has NaN or infinite samples")
            applies[self._keys.index("log_wmse")] = ~batch.measured(is_zero, mixtures)
        return Scored(*self._unless_faint(batch, scores, order), applies)
