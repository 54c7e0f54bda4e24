"""SDR and SI-SDR from the reference's energy, the error's energy and their inner product."""

from collections.abc import Callable

import numpy as np

from bench.core.arrays import Array, Audio, chunks, decibels
from bench.dsp.compiled import kernel

# A Sums takes a scale for each pair, and sets `error = estimate - scale * reference`. It returns `[3, pair]`: the
# reference's energy, its inner product with the error, and the error's energy.
Sums = Callable[[Array], Array]

_CANCELLED = 1e-4  # an error this much smaller than the one that was measured is measured again
_PASSES = 3


def sdr(sums: Sums, pairs: int) -> Array:
    """Return the SDR in dB of each reference-estimate pair. A silent reference or non-finite audio gives NaN."""
    signal, _, error = sums(np.ones(pairs))
    return np.where((signal > 0) & np.isfinite(signal + error), decibels(signal, error), np.nan)


def si_sdr(sums: Sums, pairs: int) -> Array:
    """Return the SI-SDR in dB of each reference-estimate pair. It is NaN if either signal is silent."""
    scale = np.ones(pairs)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for _ in range(_PASSES):
            signal, overlap, measured = sums(scale)
            step = overlap / signal
            scale, error = scale + step, measured - step * overlap
            if not (error < _CANCELLED * measured).any():
                break
        return decibels(scale**2 * signal, np.maximum(error, 0))


def of_rows(references: Array, estimates: Array, pairs: Array) -> Sums:
    """Return a function that computes the sums behind SDR and SI-SDR, for each reference-estimate pair.

    Both audio arrays are `[row, channel, sample]`. Each of `pairs` is `(reference row, estimate row, length)`.
    """
    if references.shape != estimates.shape:
        raise ValueError(f"the references have shape {references.shape}, and the estimates {estimates.shape}")
    references, estimates = for_the_kernel(references, estimates)
    return lambda scales: _sums(references, estimates, pairs, scales)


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
