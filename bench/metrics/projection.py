"""BSS Eval's least-squares projections on delayed copies of the references.

Vincent et al. (2006, 2007) split an estimate into the true image, spatial distortion, interference
and artefacts by projecting it on 512 delays of each reference channel. Three things make it fast:

- Only 512 lags of each correlation are needed, so they are summed over short FFT blocks.
- The Gram matrix depends on the references alone, so it is factored once for all estimates.
- The true image lies in both subspaces, so it is enough to project the error, estimate - image.
  On a whole signal the energies then follow from one triangular solve, with no filtering.

All arithmetic is float64.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.arrays import Array, Audio, decibels, energy, error_energy

TAPS = 512
METRICS = ("SDR", "ISR", "SIR", "SAR")

_FFT = 4096
_STEP = _FFT - TAPS
_BLOCKS = 48  # FFT blocks per matrix product
_KEPT = 1 << 23  # samples of basis up to which its spectra are kept between estimates


class Projector:
    """Scores estimates against one set of references, none of which is silent throughout."""

    def __init__(self, references: Sequence[Audio]) -> None:
        self.references = references
        self.samples, self.channels = references[0].shape
        self.axes = [_principal_axes(reference) for reference in references]
        edges = np.cumsum([0, *(len(axes) for axes in self.axes)])
        self.rows = [slice(edges[j], edges[j + 1]) for j in range(len(references))]
        self.size = int(edges[-1])
        self._kept: dict[int, Array] = {}

    def whole(self, estimates: Sequence[tuple[int, Audio]]) -> list[Array]:
        """BSS Eval v3 images: METRICS for each `(index of its reference, estimate)`."""
        scores = []
        for (j, estimate), cross in zip(estimates, self._crosses(estimates), strict=True):
            own = cross[self.rows[j]]
            image, error = energy(self.references[j]), error_energy(estimate, self.references[j])
            spatial = energy(_solve(self._own_factors[j], own))
            explained = energy(_solve(self._factor, cross))
            interference, artefacts = explained - spatial, error - explained
            overlap = float(np.sum(own[:, 0] * self._loadings(j)))  # <image, error>
            target = image + 2 * overlap + spatial
            if error and min(interference, artefacts, target) < 1e-7 * error:
                # The differences above have cancelled most of their digits: filter instead.
                scores.append(self._filtered([(j, estimate)], [cross], self.samples)[0][:, 0])
            else:
                signal = np.array([image, image, target, target + interference])
                scores.append(decibels(signal, np.array([error, spatial, interference, artefacts])))
        return scores

    def framewise(self, estimates: Sequence[tuple[int, Audio]], window: int) -> list[Array]:
        """BSS Eval v4: `(METRICS, frames)` for each estimate, with filters fitted on the whole signal."""
        return self._filtered(estimates, self._crosses(estimates), min(window, self.samples))

    def _basis(self, start: int, stop: int, length: int) -> Array:
        """Every reference's principal channels from `start` to `stop`, padded with zeros to `length`."""
        out = np.zeros((self.size, length))
        for reference, axes, rows in zip(self.references, self.axes, self.rows, strict=True):
            part = reference[start:stop]
            out[rows, : len(part)] = axes @ part.T
        return out

    def _loadings(self, j: int) -> Array:
        """`(principal channels, channels)`: how reference j is rebuilt from its basis."""
        return np.linalg.pinv(self.axes[j]).T

    def _error(self, j: int, estimate: Audio, start: int, stop: int, length: int) -> Array:
        out = np.zeros((self.channels, length))
        part = estimate[start:stop].T
        np.subtract(part, self.references[j][start:stop].T, out=out[:, : part.shape[1]], dtype=np.float64)
        return out

    def _blocks(self) -> Iterator[tuple[int, int, Array]]:
        """`(start, length, conjugate block spectra of the basis)`, kept if the track is short."""
        from scipy import fft

        for start in range(0, self.samples, _BLOCKS * _STEP):
            count = min(_BLOCKS, -(-(self.samples - start) // _STEP))
            spectra = self._kept.get(start)
            if spectra is None:
                basis = self._basis(start, start + count * _STEP, count * _STEP)
                spectra = fft.rfft(basis.reshape(self.size, count, _STEP), _FFT).transpose(2, 0, 1)
                spectra = np.conjugate(spectra, order="C")
                if self.samples * self.size <= _KEPT:
                    self._kept[start] = spectra
            yield start, count * _STEP + TAPS, spectra

    def _correlate(self, readers: Sequence[Callable[[int, int, int], Array]]) -> list[Array]:
        """`[lag, basis, row]` for each reader of signals: the sum over t of basis(t) * row(t + lag)."""
        from scipy import fft

        totals: list[Array | int] = [0] * len(readers)
        for start, length, behind in self._blocks():
            for index, read in enumerate(readers):
                blocks = sliding_window_view(read(start, start + length, length), _FFT, axis=1)[:, ::_STEP]
                totals[index] += behind @ np.ascontiguousarray(fft.rfft(blocks).transpose(2, 1, 0))
        return [fft.irfft(total, axis=0)[:TAPS] for total in totals]

    def _crosses(self, estimates: Sequence[tuple[int, Audio]]) -> list[Array]:
        """`[basis, lag, channel]` for each estimate's error."""
        readers = [partial(self._error, j, estimate) for j, estimate in estimates]
        return [np.ascontiguousarray(cross.transpose(1, 0, 2)) for cross in self._correlate(readers)]

    @cached_property
    def _auto(self) -> Array:
        return self._correlate([self._basis])[0]

    @cached_property
    def _factor(self) -> Array:
        return _cholesky(self._auto)

    @cached_property
    def _own_factors(self) -> list[Array]:
        first = self.rows[0].stop * TAPS  # the leading block of a factor is that block's factor
        others = [_cholesky(self._auto[:, rows, rows]) for rows in self.rows[1:]]
        return [np.asfortranarray(self._factor[:first, :first]), *others]

    def _filtered(self, estimates: Sequence[tuple[int, Audio]], crosses: Sequence[Array], window: int) -> list[Array]:
        """Filter each frame of the references alone, as museval does, and measure the components."""
        from scipy import fft

        filters = [
            (
                fft.rfft(_filters(self._own_factors[j], cross[self.rows[j]]), _FFT),
                fft.rfft(_filters(self._factor, cross), _FFT),
            )
            for (j, _), cross in zip(estimates, crosses, strict=True)
        ]
        energies = np.zeros((len(estimates), 2, len(METRICS), self.samples // window))
        for frame, start, stop, history in self._pieces(window):
            length = -(-(stop - start + TAPS) // _STEP) * _STEP
            basis = self._basis(start - history, stop, length + history)
            basis = np.pad(basis, ((0, 0), (TAPS - history, 0)))
            blocks = fft.rfft(sliding_window_view(basis, _FFT, axis=1)[:, ::_STEP])
            kept = stop - start + (TAPS if stop == (frame + 1) * window else 0)  # the tail ends a frame
            for total, (j, estimate), (own, every) in zip(energies, estimates, filters, strict=True):
                spatial = _convolve(blocks[self.rows[j]], own)[:, :kept]
                explained = _convolve(blocks, every)[:, :kept]
                image = np.zeros_like(spatial)
                image[:, : stop - start] = self.references[j][start:stop].T
                error = self._error(j, estimate, start, stop, kept)
                signal = [np.vdot(x, x) for x in (image, image + spatial, image + explained)]
                noise = [np.vdot(x, x) for x in (error, spatial, explained - spatial, error - explained)]
                total[:, :, frame] += [[signal[0], *signal], noise]
        return [decibels(signal, noise) for signal, noise in energies]

    def _pieces(self, window: int) -> Iterator[tuple[int, int, int, int]]:
        """`(frame, start, stop, samples of the same frame before start)`, short enough to hold."""
        for frame in range(self.samples // window):
            begin, end = frame * window, (frame + 1) * window
            for start in range(begin, end, _BLOCKS * _STEP):
                yield frame, start, min(start + _BLOCKS * _STEP, end), min(start - begin, TAPS)


def _principal_axes(reference: Audio) -> Array:
    """Rows that turn the channels into uncorrelated ones of unit energy, spanning the same space.

    A panned mono stem has one such channel. Leaving out the other, which is empty or holds only
    float32 rounding, keeps the Gram matrix regular.
    """
    covariance = np.zeros((reference.shape[1],) * 2)
    for start in range(0, len(reference), 1 << 15):
        part = reference[start : start + (1 << 15)].astype(np.float64)
        covariance += part.T @ part
    energies, vectors = np.linalg.eigh(covariance)
    kept = energies > 1e-13 * energies[-1]
    return np.asarray((vectors[:, kept] / np.sqrt(energies[kept])).T)


def _cholesky(auto: Array) -> Array:
    """The lower factor of the block-Toeplitz Gram matrix, with the least ridge that lets it exist.

    There is none unless stems depend on each other. On band-limited audio even 1e-14 moves frames.
    """
    from scipy.linalg import lapack

    size = auto.shape[1]
    lags = np.concatenate([auto[:0:-1], auto.transpose(0, 2, 1)]).transpose(1, 2, 0).copy()
    toeplitz = sliding_window_view(lags, TAPS, axis=2)[:, :, ::-1].transpose(0, 2, 1, 3)
    for ridge in (0.0, *np.logspace(-15, -3, 13)):
        gram = toeplitz.copy().reshape(size * TAPS, size * TAPS)
        gram.flat[:: len(gram) + 1] += ridge
        factor, failed = lapack.dpotrf(gram.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            return np.asarray(factor)
    raise ArithmeticError("the references' correlation matrix cannot be factored")


def _solve(factor: Array, cross: Array, transposed: bool = False) -> Array:
    from scipy.linalg import blas

    columns = cross.reshape(len(factor), -1).T
    return np.stack([blas.dtrsv(factor, column, lower=True, trans=transposed) for column in columns], axis=1)


def _filters(factor: Array, cross: Array) -> Array:
    """`(channel, basis, tap)`"""
    return _solve(factor, _solve(factor, cross), transposed=True).reshape(cross.shape).transpose(2, 0, 1)


def _convolve(blocks: Array, filters: Array) -> Array:
    """Overlap-save filtering of the basis's blocks, summed into `(channels, samples)`."""
    from scipy import fft

    out = np.zeros((len(filters), *blocks.shape[1:]), complex)
    for total, responses in zip(out, filters, strict=True):
        for block, response in zip(blocks, responses, strict=True):
            total += block * response
    return np.asarray(fft.irfft(out)[..., TAPS:].reshape(len(filters), -1))
