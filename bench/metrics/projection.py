"""BSS Eval's least-squares projections on delayed copies of the references.

Vincent et al. (2006, 2007) split an estimate into the true image, spatial distortion, interference
and artefacts by projecting it on 512 delays of each reference channel. Three things make it fast:

- Only 512 lags of each correlation are needed, so they are summed over short blocks (`correlation`).
- The Gram matrix depends on the references alone, so it is factored once for all estimates (`toeplitz`).
- The true image lies in both subspaces, so it is enough to project the error, estimate - image.
  On a whole signal the energies then follow from one triangular solve, with no filtering.

All arithmetic is float64, and the memory that it needs does not grow with the audio's length.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.arrays import Array, Audio, decibels, energy, forget
from bench.metrics.correlation import correlate, spectra
from bench.metrics.toeplitz import Factor

TAPS = 512
METRICS = ("SDR", "ISR", "SIR", "SAR")

Estimates = Sequence[tuple[int, Audio]]  # each with the index of its reference

_BLOCKS = 16  # FFT blocks that are filtered at once


class Energies(NamedTuple):
    """Of the components of estimates. Each is `[estimate, frame]`."""

    image: Array
    target: Array  # the image with its spatial distortion
    sources: Array  # that with the interference
    error: Array
    spatial: Array
    interference: Array
    artefacts: Array
    distortion: Array  # interference and artefacts

    def of_images(self) -> Array:
        """`[METRICS, estimate, frame]`"""
        signal = np.array([self.image, self.image, self.target, self.sources])
        return decibels(signal, np.array([self.error, self.spatial, self.interference, self.artefacts]))

    def of_sources(self) -> Array:
        """The same where the target may be filtered, so that there is no ISR."""
        signal = np.array([self.target, self.target * np.nan, self.target, self.sources])
        return decibels(signal, np.array([self.distortion, self.spatial, self.interference, self.artefacts]))


class Projector:
    """Scores estimates against one set of references, none of which is silent throughout."""

    def __init__(self, references: Sequence[Audio], taps: int = TAPS) -> None:
        self.references, self.taps = references, taps
        self.samples, self.channels = references[0].shape
        self.axes = [_principal_axes(reference) for reference in references]
        edges = np.cumsum([0, *(len(axes) for axes in self.axes)])
        self.rows = [slice(edges[j], edges[j + 1]) for j in range(len(references))]
        self.size = int(edges[-1])
        self._auto = np.empty(0)
        self._own: dict[int, Factor] = {}

    def whole(self, estimates: Estimates) -> list[Array]:
        """BSS Eval v3 images: METRICS for each estimate."""
        return list(self.energies(estimates).of_images()[:, :, 0].T)

    def framewise(self, estimates: Estimates, window: int) -> list[Array]:
        """BSS Eval v4: `(METRICS, frames)` for each estimate, with filters fitted on the whole signal."""
        window = min(window, self.samples)
        frames = [(start, start + window) for start in range(0, self.samples - window + 1, window)]
        return list(self.energies(estimates, frames).of_images().transpose(1, 0, 2))

    def energies(self, estimates: Estimates, frames: Sequence[tuple[int, int]] | None = None) -> Energies:
        """In each frame, from its first sample to the one after its last; or in the whole signal."""
        crosses, totals = self._crosses(estimates)
        if frames is not None and list(frames) != [(0, self.samples)]:
            return Energies(*self._filtered(estimates, crosses, frames))
        found = np.empty((len(Energies._fields), len(estimates), 1))
        whitened = self._factor.whiten(np.concatenate(crosses, axis=2))
        wholes = np.sum(whitened**2, axis=0).reshape(len(estimates), -1).sum(axis=1)
        for index, ((j, _), cross, (image, error)) in enumerate(zip(estimates, crosses, totals, strict=True)):
            own = cross[:, self.rows[j]]
            spatial = energy(self._own_factor(j).whiten(own))
            explained = float(wholes[index]) if len(self.rows) > 1 else spatial
            interference, artefacts = explained - spatial, error - explained
            target = image + 2 * float(np.sum(own[0] * np.linalg.pinv(self.axes[j]).T)) + spatial
            if error and min(interference if len(self.rows) > 1 else error, artefacts, target) < 1e-7 * error:
                # The differences above have cancelled most of their digits: filter instead.
                found[:, index] = self._filtered([estimates[index]], [cross], [(0, self.samples)])[:, 0]
            else:
                parts = (spatial, interference, artefacts, error - spatial)
                found[:, index, 0] = image, target, target + interference, error, *parts
        return Energies(*found)

    def _read(self, estimates: Estimates, start: int, stop: int, out: Array, images: Array) -> None:
        """Fill rows with the basis and then each estimate's error, and `images` with the references. Zeros follow."""
        length = max(min(stop, self.samples) - start, 0)
        out[:, length:] = images[:, :, length:] = 0
        for reference, image, axes, rows in zip(self.references, images, self.axes, self.rows, strict=True):
            image[:, :length] = reference[start:stop].T
            np.matmul(axes, image[:, :length], out=out[rows, :length])
            forget(reference)
        for index, (j, estimate) in enumerate(estimates):
            error = out[self.size + index * self.channels :][: self.channels, :length]
            error[:] = estimate[start:stop].T
            error -= images[j, :, :length]
            forget(estimate)

    def _crosses(self, estimates: Estimates) -> tuple[list[Array], Array]:
        """For each estimate: `[lag, basis, channel]` of its error, and the energies of its image and its error."""
        totals = np.zeros((len(estimates), 2))
        counted = 0

        def read(start: int, out: Array) -> None:
            nonlocal counted
            images = np.empty((len(self.references), self.channels, out.shape[1]))
            self._read(estimates, start, start + out.shape[1], out, images)
            errors = out[self.size :].reshape(len(estimates), self.channels, -1)
            for total, (j, _), error in zip(totals, estimates, errors, strict=True):
                total += [_energy(audio[:, counted - start :]) for audio in (images[j], error)]
            counted = start + out.shape[1]

        found = correlate(read, self.size + len(estimates) * self.channels, self.size, self.samples, self.taps)
        self._auto = found[:, :, : self.size]
        return np.split(found[:, :, self.size :], len(estimates), axis=2), totals

    @cached_property
    def _factor(self) -> Factor:
        return Factor(self._auto)

    def _own_factor(self, j: int) -> Factor:
        if j not in self._own:
            self._own[j] = Factor(self._auto[:, self.rows[j], self.rows[j]]) if len(self.rows) > 1 else self._factor
        return self._own[j]

    def _filtered(self, estimates: Estimates, crosses: Sequence[Array], frames: Sequence[tuple[int, int]]) -> Array:
        """`[Energies, estimate, frame]`. Each frame of the references is filtered alone, as museval does."""
        from scipy import fft

        taps, channels = self.taps, self.channels
        longest = max((stop - start for start, stop in frames), default=1) + taps
        size = _block_size(longest, taps)
        step, responses = size - taps, self._responses(estimates, crosses, size)
        audio = np.empty((self.size + len(estimates) * channels, taps + min(-(-longest // step), _BLOCKS + 1) * step))
        images = np.empty((len(self.references), channels, audio.shape[1]))
        blocks = sliding_window_view(audio[: self.size], size, axis=1)[:, ::step]
        errors = audio[self.size :, taps:].reshape(len(estimates), channels, -1)
        found = np.zeros((len(Energies._fields), len(estimates), len(frames)))
        for frame, start, stop, history, kept in _pieces(frames, _BLOCKS * step, taps):
            count = -(-kept // step)
            audio[:, : taps - history] = 0
            self._read(estimates, start - history, stop, audio[:, taps - history :], images[:, :, taps - history :])
            filtered = fft.irfft((spectra(blocks[:, :count], size) @ responses).view(complex).T)
            for index, ((j, _), error) in enumerate(zip(estimates, errors, strict=True)):
                parts = filtered[2 * channels * index :][: 2 * channels, :, taps:].reshape(2, channels, -1)
                image = images[j, :, taps : taps + kept].copy()
                found[:, index, frame] += _measure(image, error[:, :kept], *parts[:, :, :kept])
        return found

    def _responses(self, estimates: Estimates, crosses: Sequence[Array], size: int) -> Array:
        """`[bin, basis, output]`, as real matrices. Each estimate's outputs are its spatial error and interference."""
        from scipy import fft

        filters = []
        for (j, _), cross in zip(estimates, crosses, strict=True):
            own = np.zeros(cross.shape)
            own[:, self.rows[j]] = self._own_factor(j).solve(cross[:, self.rows[j]])
            filters += [own, self._factor.solve(cross) - own]
        responses = fft.rfft(np.concatenate(filters, axis=2), size, axis=0)
        return np.stack([responses, 1j * responses], axis=2).view(float).reshape(len(responses), 2 * self.size, -1)


def _measure(image: Array, error: Array, spatial: Array, interference: Array) -> list[float]:
    """In the order of Energies. It overwrites the first two."""
    signal = [_energy(image), _energy(np.add(image, spatial, out=image))]
    signal += [_energy(np.add(image, interference, out=image)), _energy(error)]
    distortion = _energy(np.subtract(error, spatial, out=error))
    artefacts = _energy(np.subtract(error, interference, out=error))
    return [*signal, _energy(spatial), _energy(interference), artefacts, distortion]


def _energy(rows: Array) -> float:
    return float(sum(row @ row for row in rows))


def _pieces(frames: Sequence[tuple[int, int]], length: int, taps: int) -> Iterator[tuple[int, int, int, int, int]]:
    """`(frame, start, stop, samples of the frame before start, samples of output)`. The filters' tail ends a frame."""
    for frame, (begin, end) in enumerate(frames):
        for start in range(begin, end, length):
            stop = min(start + length, end)
            yield frame, start, stop, min(start - begin, taps), stop - start + taps * (stop == end)


@cache
def _block_size(samples: int, taps: int) -> int:
    """The FFT size that filters a frame with the least work."""
    sizes = [factor << max(taps - 1, 32).bit_length() for factor in (2, 4, 8)]
    return min(sizes, key=lambda size: -(-samples // (size - taps)) * size * np.log2(size))


def _principal_axes(reference: Audio) -> Array:
    """Rows that turn the channels into uncorrelated ones of about unit energy, spanning the same space.

    A panned mono stem has one such channel. Leaving out the other, which is empty or holds only
    float32 rounding, keeps the Gram matrix regular. A sample of the audio is enough if it shows every channel.
    """
    for stride in (31 if len(reference) > 1 << 16 else 1, 1):
        covariance = np.zeros((reference.shape[1],) * 2)
        for start in range(0, len(reference), stride << 15):
            part = reference[start : start + (stride << 15) : stride].astype(np.float64)
            covariance += stride * part.T @ part
        energies, vectors = np.linalg.eigh(covariance)
        if energies[0] > 1e-4 * energies[-1]:
            break
    kept = energies > 1e-13 * energies[-1]
    return np.ascontiguousarray((vectors[:, kept] / np.sqrt(energies[kept])).T)
