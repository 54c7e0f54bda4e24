"""BSS Eval's projections on filtered references, and the best assignment of estimates to those.

Vincent et al. (2006, 2007) split an estimate into the true image, spatial distortion, interference
and artefacts by projecting it on 512 delays of each reference channel. Four things make this module fast:

- Only 512 lags of each correlation are needed, so they are summed over short blocks (`correlation`).
- The Gram matrix depends on the references alone, so one pass over its factor serves all estimates (`toeplitz`).
- Projection leaves the true image unchanged, so only the error (estimate - image) is projected. On a whole signal
  the energies then follow from one triangular solve. Only frames need the filters themselves (`filtering`).
- An estimate's error from one image is its error from another, plus their difference. So one set of correlations
  scores it against every reference, and finding the best permutation costs little.

All arithmetic is float64, and the memory that it needs does not grow with the audio's length.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array, Audio, energy, forget, untensored
from bench.metrics.backend import Values, beside, library, take
from bench.metrics.ratios import Energies
from bench.metrics.toeplitz import Factor

TAPS = 512
METRICS = ("SDR", "ISR", "SIR", "SAR")

Estimates = Sequence[tuple[int, Audio]]  # each with the index of its reference
Frames = Sequence[tuple[int, int]]  # each from its first sample to the one after its last

_CANCELLED = 1e-7  # a difference this much smaller than its terms has lost most of its digits
_RESIDENT = 1 << 18  # samples of a mapped file that are read before its pages are let go, which is slow
_CHUNK = 1 << 16  # samples that are tested for silence at once
_FILTERED_AT_ONCE = 8  # estimates, or one for each reference

PERFECT_DB = 300.0  # about what float64 rounding gives a perfect estimate in museval and mir_eval

_TRIED_IN_FULL = 5  # sources


def memory(stems: int, channels: int, *_: int) -> int:
    """Return the bytes of the Gram matrix's factor, a triangle of float64, and a quarter more for working on it."""
    return 5 * (stems * channels * TAPS) ** 2


def frames_of(samples: int, window: float, hop: float) -> list[tuple[int, int]]:
    """Return each frame's `(start, stop)`, as museval cuts them. Drop a partial frame, unless it is the only one."""
    if not window < samples:
        return [(0, samples)]
    starts = (index * hop for index in range(math.floor((samples - window + hop) / hop)))
    return [(math.floor(start), math.floor(min(start + window, samples))) for start in starts]


def is_silent(audio: Audio) -> bool:
    """Return whether the channels sum to zero throughout, which is museval's test. So left = -right is silent."""
    chunks = (audio[at : at + _CHUNK] for at in range(0, len(audio), _CHUNK))
    return not (audio[:64].sum(axis=1).any() or any(part.any() and part.sum(axis=1).any() for part in chunks))


def silent_frames(audio: Audio, window: int) -> Array:
    silent = np.array([is_silent(audio[at : at + window]) for at in range(0, len(audio) - window + 1, window)])
    forget(audio)
    return silent


def frames_with_silence(signals: Iterable[Audio], window: int) -> Array:
    return np.asarray(np.any([silent_frames(audio, window) for audio in signals], axis=0))


class _Errors(NamedTuple):
    crosses: Array  # `[lag, basis, estimate, channel]`
    image: Array  # the energy of its image
    error: Array
    magnitude: Array  # the largest energy that went into `error`, which sets how much rounding it has


class Projector:
    """BSS Eval's scores against one set of references. No reference may be all silence."""

    def __init__(self, references: Sequence[Audio], taps: int = TAPS) -> None:
        self.references, self.taps = references, taps
        self.samples, self.channels = references[0].shape
        self.axes = [_principal_axes(reference) for reference in references]
        edges = np.cumsum([0, *(len(axes) for axes in self.axes)])
        self.rows = [slice(edges[j], edges[j + 1]) for j in range(len(references))]
        self.size = int(edges[-1])
        self._mixing = np.zeros((len(references), self.size, self.channels))  # each image, from the basis
        for mixing, axes, rows in zip(self._mixing, self.axes, self.rows, strict=True):
            mixing[rows] = axes / np.sum(axes**2, axis=1, keepdims=True)
        self._auto = np.empty(0)

    def whole(self, estimates: Estimates) -> list[Array]:
        """Return SDR, ISR, SIR and SAR for each estimate, by BSS Eval v3 for images."""
        return list(self.energies(estimates).of_images()[:, :, 0].T)

    def framewise(self, estimates: Estimates, window: int) -> list[Array]:
        """Return BSS Eval v4's `[metric, frame]` for each estimate, with filters fitted on the whole signal."""
        frames = frames_of(self.samples, window, window)
        return list(self.energies(estimates, frames).of_images().transpose(1, 0, 2))

    def energies(self, estimates: Estimates, frames: Frames | None = None) -> Energies:
        """Return the energies of the estimates' BSS Eval components per frame. Without `frames`, measure all the audio.

        Each estimate is `(index of its reference, audio)`. The same audio may be listed with several references.
        """
        if frames is not None and list(frames) != [(0, self.samples)]:
            return Energies(*self._filtered(estimates, frames))
        values, is_accurate = self._projected(estimates)
        if not is_accurate.all():  # as for an estimate that is nearly perfect
            doubtful = [pair for pair, accurate in zip(estimates, is_accurate, strict=True) if not accurate]
            values[:, ~is_accurate] = self._filtered(doubtful, [(0, self.samples)])[:, :, 0]
        return Energies(*values[:, :, None])

    def _projected(self, estimates: Estimates) -> tuple[Array, Array]:
        """Return BSS Eval's whole-signal energies as `[field of Energies, estimate]`, and a flag for each estimate.

        Some energies are found by subtraction, which avoids filtering. The flag is False if precision was lost.
        """
        errors, owners = self._errors(estimates, shared=True), np.array([j for j, _ in estimates])
        firsts = _firsts(estimates)
        distinct = np.unique(firsts)
        spatial, overlap = np.empty((2, len(estimates)))
        for j in np.unique(owners).tolist():
            crosses = errors.crosses[:, self.rows[j], owners == j]
            spatial[owners == j] = _energy_of_each(self._own_factors[j].whiten(crosses), crosses.shape[2])
            overlap[owners == j] = np.einsum("bec,bc->e", crosses[0], self._mixing[j, self.rows[j]])
        if len(self.rows) > 1:  # what no reference explains is the same, whichever image the error is from
            explained = _energy_of_each(self._factor.whiten(errors.crosses[:, :, distinct]), len(distinct))
            artefacts = (errors.error[distinct] - explained)[np.searchsorted(distinct, firsts)]
            interference = errors.error - spatial - artefacts
        else:
            artefacts, interference = errors.error - spatial, np.zeros(len(estimates))
        target = errors.image + 2 * overlap + spatial
        differences = [artefacts, target, interference] if len(self.rows) > 1 else [artefacts, target]
        is_rebased = firsts != np.arange(len(estimates))
        smallest = np.min([*differences, np.where(is_rebased, spatial, np.inf)], axis=0)
        parts = (spatial, interference, artefacts, errors.error - spatial)
        values = np.array([errors.image, target, target + interference, errors.error, *parts])
        return values, ~(smallest < _CANCELLED * errors.magnitude)

    def _filtered(self, estimates: Estimates, frames: Frames) -> Array:
        """Return BSS Eval's energies as `[field of Energies, estimate, frame]`, by filtering the references."""
        from bench.metrics import filtering

        if len(estimates) > (most := max(len(self.references), _FILTERED_AT_ONCE)):
            parts = (self._filtered(estimates[at : at + most], frames) for at in range(0, len(estimates), most))
            return np.concatenate(list(parts), axis=1)
        crosses, owners = self._errors(estimates, shared=False).crosses, np.array([j for j, _ in estimates])
        spatial = np.zeros(crosses.shape)
        for j in np.unique(owners).tolist():
            spatial[:, self.rows[j], owners == j] = self._own_factors[j].solve(crosses[:, self.rows[j], owners == j])
        interference = self._factor.solve(crosses) - spatial if len(self.rows) > 1 else np.zeros(crosses.shape)
        filters = np.array([spatial, interference]).transpose(0, 3, 4, 2, 1)
        return filtering.energies(partial(self._read, estimates), filters, owners.tolist(), len(self.rows), frames)

    def _read(self, estimates: Estimates, start: int, stop: int, out: Array, images: Array) -> None:
        """Read the samples from `start` to `stop` into two buffers, and pad both with zeros.

        `images` gets the references. `out` gets their decorrelated channels, then each estimate minus its reference.
        """
        length = max(min(stop, self.samples) - start, 0)
        out[:, length:] = images[:, :, length:] = 0
        for reference, image, axes, rows in zip(self.references, images, self.axes, self.rows, strict=True):
            image[:, :length] = reference[start:stop].T
            (np.matmul if self.channels > 1 else np.multiply)(axes, image[:, :length], out=out[rows, :length])
        for index, (j, estimate) in enumerate(estimates):
            error = out[self.size + index * self.channels :][: self.channels, :length]
            error[:] = estimate[start:stop].T
            error -= images[j, :, :length]
        if start // _RESIDENT != stop // _RESIDENT or stop >= self.samples:
            for audio in (*self.references, *(estimate for _, estimate in estimates)):
                forget(audio)

    def _errors(self, estimates: Estimates, *, shared: bool) -> _Errors:
        """Correlate each estimate's error with the references. With `shared`, a repeated estimate is read only once."""
        firsts = _firsts(estimates) if shared else np.arange(len(estimates))
        distinct, places = np.unique(firsts, return_inverse=True)
        crosses, images, errors = self._correlated([estimates[index] for index in distinct.tolist()])
        owners, crosses, errors = np.array([j for j, _ in estimates]), crosses[:, :, places], errors[places]
        if len(distinct) == len(estimates):
            return _Errors(crosses, images[owners], errors, errors)
        gaps = (self._mixing[owners[firsts]] - self._mixing[owners]).transpose(1, 0, 2)  # between images, in the basis
        moved = (self._auto.reshape(-1, self.size) @ gaps.reshape(self.size, -1)).reshape(crosses.shape)
        gap_energy = np.einsum("bec,bec->e", gaps, moved[0])
        rebased = errors + 2 * np.einsum("bec,bec->e", gaps, crosses[0]) + gap_energy
        return _Errors(crosses + moved, images[owners], rebased, errors + gap_energy)

    def _correlated(self, estimates: Estimates) -> tuple[Array, Array, Array]:
        """Return the errors' correlations with the references, each reference's energy, and each error's energy."""
        from bench.metrics.correlation import correlate

        energies: dict[int, list[float]] = {}  # of every image and error, by where the read starts

        def read(start: int, out: Array) -> None:
            images = np.empty((len(self.references), self.channels, out.shape[1]))
            self._read(estimates, start, start + out.shape[1], out, images)
            signals = *images, *out[self.size :].reshape(len(estimates), self.channels, -1)
            energies[start] = [sum(row @ row for row in signal[:, : -self.taps]) for signal in signals]

        lags = correlate(read, self.size + len(estimates) * self.channels, self.size, self.samples, self.taps)
        self._auto = np.ascontiguousarray(lags[:, :, : self.size])
        of_images, of_errors = np.split(np.sum([energies[at] for at in sorted(energies)], 0), [len(self.references)])
        return lags[:, :, self.size :].reshape(self.taps, self.size, len(estimates), -1), of_images, of_errors

    @cached_property
    def _factor(self) -> Factor:
        return Factor(self._auto)

    @cached_property
    def _own_factors(self) -> list[Factor]:
        return [Factor(self._auto[:, rows, rows]) for rows in self.rows]


def _firsts(estimates: Estimates) -> Array:
    places: dict[int, int] = {}
    return np.array([places.setdefault(id(audio), index) for index, (_, audio) in enumerate(estimates)])


def _energy_of_each(whitened: Array, estimates: int) -> Array:
    return np.asarray(np.einsum("sc,sc->c", whitened, whitened).reshape(estimates, -1).sum(axis=1))


def _principal_axes(reference: Audio) -> Array:
    """Return a matrix that decorrelates a reference's channels, and scales each new channel to about unit energy.

    The matrix has no row for a new channel that would be empty, as with a panned mono stem. Such a channel would make
    BSS Eval's equations singular. Long audio is subsampled for speed, unless a channel then seems almost empty.
    """
    if reference.shape[1] == 1:
        return np.array([[energy(reference) ** -0.5]])
    for stride in (31 if len(reference) > 1 << 16 else 1, 1):
        covariance = np.zeros((reference.shape[1],) * 2)
        for start in range(0, len(reference), stride << 15):
            part = reference[start : start + (stride << 15) : stride].astype(np.float64)
            covariance += stride * part.T @ part
        forget(reference)
        energies = np.linalg.eigvalsh(covariance)
        if energies[0] > 1e-4 * energies[-1]:
            break
    axes = whitening(covariance)
    return np.ascontiguousarray(axes[axes.any(axis=1)])


def whitening(covariance: Array) -> Array:
    """Return the `[..., axis, channel]` that make uncorrelated channels of unit energy. An empty one's row is zero."""
    energies, vectors = np.linalg.eigh(covariance)
    kept = np.where(energies > 1e-13 * energies[..., -1:], energies, np.inf)
    return np.asarray(vectors.swapaxes(-1, -2) / np.sqrt(kept)[..., None])


def finite(scores: Values) -> Values:
    """Return the scores clipped to between -300 and 300 dB, so that permutations with an infinite score do not tie."""
    return scores.clip(-PERFECT_DB, PERFECT_DB)


def best(scores: Values) -> Values:
    """Pair estimates with references for the highest mean score. Return the index of each reference's estimate.

    `scores` is `[..., reference, estimate]`. A pairing with fewer NaN scores always beats a pairing with more.
    """
    count = scores.shape[-1]
    gains = library(scores).nan_to_num(finite(scores), nan=-2 * count * PERFECT_DB)
    if count <= _TRIED_IN_FULL:
        orders = beside(scores, _orders(count))
        return orders[take(gains, orders.T[(None,) * (gains.ndim - 2)]).sum(-2).argmax(-1)]
    from scipy.optimize import linear_sum_assignment

    tables = untensored(gains).reshape(-1, count, count)
    best_orders = [linear_sum_assignment(table, maximize=True)[1] for table in tables]
    return np.array(best_orders, int).reshape(scores.shape[:-1])


@functools.cache
def _orders(count: int) -> Array:
    return np.array(list(itertools.permutations(range(count))), int)
