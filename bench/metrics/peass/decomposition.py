"""This module splits an estimate into target, target distortion, interference and artefacts, as PEASS does.

In each gammatone band and frame, the error is projected on delayed copies of every channel of every
source. The target's share of that one joint projection is target distortion, the other sources'
share is interference, and the rest is artefacts. A frame's Gram matrix serves every estimate.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import blas, lapack

from bench.arrays import Array, Audio, forget
from bench.metrics.peass.filterbank import Band, Filterbank, erb

# In seconds at 1 kHz. All but the fade scale inversely with a band's ERB.
_FRAME, _HOP, _FILTER, _FADE = 0.5, 0.125, 0.04, 0.01
_RIDGE = 1e-12  # of the mean diagonal. The split is ill-conditioned: 1e-8 already moves SAR by a decibel.
_WHOLE, _SEGMENT, _MARGIN, _JOIN = 26, 20, 2, 0.25  # seconds
_HELD = 1 << 25  # samples of estimates whose components are built at once


class Parts(NamedTuple):
    target: Audio
    distortion: Audio
    interference: Audio
    artefacts: Audio


def decompose(sources: Sequence[Audio], estimates: Sequence[tuple[int, Audio]], rate: int) -> Iterator[Parts]:
    """Return the four parts of each estimate at full length. Each estimate comes as `(index of its source, audio)`."""
    stretches: list[list[Parts]] = [[] for _ in estimates]
    for index, parts in pieces(sources, estimates, rate):
        stretches[index].append(parts)
    return (Parts(*map(np.concatenate, zip(*of_one, strict=True))) for of_one in stretches)


def pieces(sources: Sequence[Audio], estimates: Sequence[tuple[int, Audio]], rate: int) -> Iterator[tuple[int, Parts]]:
    """Yield `(index of an estimate, its four parts)` for consecutive stretches of time, to bound the memory.

    A long signal is decomposed in overlapping segments. Their margins are dropped, and the joins cross-faded.
    """
    samples, margin, join = len(sources[0]), round(_MARGIN * rate), round(_JOIN * rate)
    count = 1 if samples <= _WHOLE * rate else -(-(samples - 2 * margin) // (round(_SEGMENT * rate) - 2 * margin))
    length = -(-(samples - 2 * margin) // count) + 2 * margin
    starts = np.linspace(0, samples - length, count).round().astype(int)
    cuts = [0, *((starts[1:] + starts[:-1] + length - join) // 2), samples]
    bank, rising, tails = Filterbank(length, rate), np.linspace(0, 1, join)[:, None], dict[int, list[Audio]]()
    for start, first, last in zip(starts, cuts, cuts[1:], strict=False):
        at = slice(start, start + length)
        for index, parts in enumerate(
            _segment(bank, [x[at] for x in sources], [(j, x[at]) for j, x in estimates], rate)
        ):
            kept = [part[first - start : last - start] for part in parts]
            if first:
                kept[0] = kept[0].copy()  # estimates of one source share it
                for part, tail in zip(kept, tails[index], strict=True):
                    part[:join] = tail + rising * (part[:join] - tail)
            tails[index] = [part[last - start :][:join].copy() for part in parts]
            forget(estimates[index][1])
            yield index, Parts(*kept)


def _segment(bank: Filterbank, sources: list[Audio], estimates: list[tuple[int, Audio]], rate: int) -> Iterator[Parts]:
    samples, channels = sources[0].shape
    fade = np.minimum(np.minimum(np.arange(samples), np.arange(samples)[::-1]) + 1, edge := round(_FADE * rate) + 1)
    fade = np.sin(np.pi / 2 * fade / edge)[:, None] ** 2
    known = np.empty((len(sources), channels, bank.size // 2 + 1), complex)
    for spectrum, source in zip(known, sources, strict=True):
        spectrum[:] = bank.spectrum(source * fade)
    step = max(_HELD // (4 * samples * channels), 1)
    for start in range(0, len(estimates), step):
        group = estimates[start : start + step]
        errors = np.array([bank.spectrum(estimate * fade) - known[j] for j, estimate in group])
        yield from _decompose(bank, known, errors, [j for j, _ in group])


def _decompose(bank: Filterbank, known: Array, errors: Array, owners: list[int]) -> Iterator[Parts]:
    _, channels, bins = known.shape
    targets = {j: np.zeros((channels, bins), complex) for j in owners}
    parts = np.zeros((len(owners), 3, channels, bins), complex)
    for band in bank.bands:
        basis, error = (bank.analyse(spectra.reshape(-1, bins), band) for spectra in (known, errors))
        of_target, every = _project(basis, error, owners, channels, band)
        for j, target in targets.items():
            bank.accumulate(target, basis[j * channels : (j + 1) * channels], band)
        for index, spectra in enumerate(parts):
            rows = slice(index * channels, (index + 1) * channels)
            split = np.concatenate([of_target[rows], every[rows] - of_target[rows], error[rows] - every[rows]])
            bank.accumulate(spectra.reshape(-1, bins), split, band)
    target_audio = {j: bank.audio(target) for j, target in targets.items()}
    for j, spectra in zip(owners, parts, strict=True):
        yield Parts(target_audio[j], *map(bank.audio, spectra))


def _project(basis: Array, error: Array, owners: list[int], channels: int, band: Band) -> tuple[Array, Array]:
    """Project `error` on delayed sources, frame by frame. Return the target's share, then the whole projection."""
    scale = float(erb(1000.0)) / band.width * band.rate
    frame, hop = max(round(_FRAME * scale), 3), max(round(_HOP * scale), 1)
    half = max(round((min(_FILTER, _FRAME / (3 * len(basis))) * scale - 1) / 2), 1)
    taps, length = 2 * half + 1, basis.shape[1]
    unknowns, share = len(basis) * taps, channels * taps
    weight = np.sin(np.pi * np.arange(1, frame + 1) / frame) ** 2
    root = np.sqrt(weight).astype(complex)
    delayed = sliding_window_view(np.pad(basis, ((0, 0), (half, half + frame))), frame, axis=1)
    error = np.pad(error, ((0, 0), (0, frame)))
    shares = np.zeros((length + frame, 2 * len(error)), complex)
    total_weight = np.zeros(length + frame)
    is_of_target = np.arange(unknowns)[:, None] // share == np.repeat(owners, channels)
    A = np.empty((len(basis), taps, frame), complex)
    columns = A.reshape(unknowns, frame).T  # the same memory, in the order that LAPACK wants
    filters = np.empty((unknowns, 2 * len(error)), complex, order="F")
    for start in range(0, max(length - frame // 2 + 1, 1), hop):
        span = slice(start, start + frame)
        total_weight[span] += weight
        np.multiply(delayed[:, start : start + taps], root, out=A)
        gram = blas.zherk(1.0, columns, trans=2, lower=1)
        diagonal = gram.reshape(-1, order="F")[:: unknowns + 1]
        if not (trace := diagonal.real.sum()):
            continue
        diagonal += _RIDGE * trace / unknowns
        cross = blas.zgemm(1.0, columns, (error[:, span] * root).T, trans_a=2)
        _, solution, failed = lapack.zposv(gram, cross, lower=1, overwrite_a=1, overwrite_b=1)
        if failed:
            raise ArithmeticError("a frame's Gram matrix cannot be factored")
        filters[:, : len(error)], filters[:, len(error) :] = solution * is_of_target, solution
        shares[span] += blas.zgemm(1.0, filters, columns, trans_a=1, trans_b=1).T * root[:, None]
    shares = shares[:length].T / np.maximum(total_weight[:length], 1e-12)
    return shares[: len(error)], shares[len(error) :]
