"""Energies as scores: those of BSS Eval's components, and SDR and SI-SDR from a reference and its error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array, Audio, chunks
from bench.dsp.compiled import kernel
from bench.metrics.backend import Values, decibels, is_tensor, library, stack

# A Sums takes one scale or one for each pair, and sets `error = estimate - scale * reference`. It returns `[3, ...]`:
# the reference's energy, its inner product with the error, and the error's energy.
Sums = Callable[[Values], Values]
Measure = Callable[[Sums], tuple[Values, Values]]  # gives each pair's score, and the last sums that it took

_CANCELLED = 1e-4  # an error this much smaller than the one that was measured is measured again
_PASSES = 3


class Energies(NamedTuple):
    """The energy of each part into which BSS Eval splits estimates. Each is `[estimate, frame]`."""

    image: Values
    target: Values  # the image with its spatial distortion
    sources: Values  # the target with the interference
    error: Values
    spatial: Values
    interference: Values
    artefacts: Values
    distortion: Values  # interference and artefacts

    def of_images(self) -> Values:
        """Return SDR, ISR, SIR and SAR in dB, as `[metric, estimate, frame]`. Spatial distortion lowers this SDR."""
        signal = stack(self.image, self.image, self.target, self.sources)
        return decibels(signal, stack(self.error, self.spatial, self.interference, self.artefacts))

    def of_sources(self) -> Values:
        """Return SDR, ISR, SIR and SAR in dB. This SDR forgives filtering of the reference, so ISR is always NaN."""
        signal = stack(self.target, library(self.target).full_like(self.target, math.nan), self.target, self.sources)
        return decibels(signal, stack(self.distortion, self.spatial, self.interference, self.artefacts))

    def of_gains(self) -> Values:
        """Return SI-SDR, SI-SIR and SI-SAR in dB, if the filters were single gains."""
        return decibels(self.target, stack(self.distortion, self.interference, self.artefacts))


def sdr(sums: Sums) -> tuple[Values, Values]:
    """Measure the SDR in dB. A silent reference or non-finite audio gives NaN."""
    signal, _, error = taken = sums(1.0)
    xp = library(signal)
    return xp.where((signal > 0) & xp.isfinite(signal + error), decibels(signal, error), np.nan), taken


def si_sdr(sums: Sums, scale: Values = 1.0, passes: int = _PASSES) -> tuple[Values, Values]:
    """Measure the SI-SDR in dB, from a first guess at the scale. It is NaN if either signal is silent.

    From a scale of 0, one pass is exact up to 110 dB. Tensors take every pass, since a test would wait for the device.
    """
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for _ in range(passes):
            scale = scale.detach() if is_tensor(scale) else scale  # the score does not depend on the guess
            signal, overlap, measured = taken = sums(scale)
            step = overlap / signal
            scale, error = scale + step, measured - step * overlap
            if not is_tensor(error) and not (error < _CANCELLED * measured).any():
                break
        return decibels(scale * scale * signal, error.clip(min=0)), taken


def of_rows(references: Array, estimates: Array, pairs: Array) -> Sums:
    """Return a function that computes the sums behind SDR and SI-SDR, for each reference-estimate pair.

    Both audio arrays are `[row, channel, sample]`. Each of `pairs` is `(reference row, estimate row, length)`.
    """
    if references.shape != estimates.shape:
        raise ValueError(f"the references have shape {references.shape}, and the estimates {estimates.shape}")
    references, estimates = for_the_kernel(references, estimates)
    return lambda scales: _sums(references, estimates, pairs, np.full(len(pairs), scales))


def for_the_kernel(references: Array, estimates: Array) -> tuple[Array, Array]:
    """Return both arrays as contiguous, read-only floats of one type, so that `_sums` is compiled at most twice."""
    kind = np.float32 if references.dtype == estimates.dtype == np.float32 else np.float64
    references, estimates = (np.ascontiguousarray(audio, kind).view() for audio in (references, estimates))
    references.flags.writeable = estimates.flags.writeable = False
    return references, estimates


def of_track(reference: Audio, estimate: Audio) -> Sums:
    """Return a function that computes the sums behind one estimate's SDR. It reads in chunks, to save memory."""

    def sums(scales: Array) -> Array:
        total = np.zeros((3, 1))
        for true, found in zip(chunks(reference), chunks(estimate), strict=True):
            rows = true.reshape(1, 1, -1), np.broadcast_to(found, true.shape).reshape(1, 1, -1)
            total += of_rows(*rows, np.array([[0, 0, true.size]]))(scales)
        return total

    return sums


@kernel
def _sums(references: Array, estimates: Array, pairs: Array, scales: Array) -> Array:
    sums = np.empty((3, len(pairs)))
    for pair in range(len(pairs)):
        signal = overlap = noise = 0.0
        for channel in range(references.shape[1]):
            reference, estimate = references[pairs[pair, 0], channel], estimates[pairs[pair, 1], channel]
            for t in range(pairs[pair, 2]):
                true = np.float64(reference[t])
                error = estimate[t] - scales[pair] * true
                signal += true * true
                overlap += true * error
                noise += error * error
        sums[0, pair], sums[1, pair], sums[2, pair] = signal, overlap, noise
    return sums
