"""Sums, and `projection`'s energies, for a padded batch of tensors: on their device, in float64 and with gradients.

Audio is `[item, source, channel, sample]`. `lengths` is a NumPy array of each item's samples, or of each signal's.

As in `projection`, the references' channels are decorrelated into a basis, and only the error is projected.
Here all items are solved together, so a silent reference or an empty channel keeps its place as a row of zeros. Every
energy is measured by filtering, which loses no digits and costs a GPU little beside the factoring.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.fft import irfft, rfft
from torch.nn.functional import pad

from bench.core.arrays import Array, Audio, energy, is_finite, untensored
from bench.metrics.backend import beside, guarded, is_tensor
from bench.metrics.correlation import transform_size
from bench.metrics.projection import is_silent, whitening
from bench.metrics.ratios import Energies, Sums
from bench.metrics.toeplitz import RIDGES

_AT_ONCE = 1 << 25  # samples

# These two bound the memory.
_SAMPLES_AT_ONCE = 1 << 23  # over all the errors
_ENTRIES_AT_ONCE = 1 << 26  # over all the Gram matrices


def excerpt(audio: Tensor, lengths: Array, start: int, stop: int) -> Tensor:
    """Return the samples from `start` to `stop`, with zeros in place of the padding."""
    part = audio[..., start:stop]
    if (lengths >= start + part.shape[-1]).all():
        return part
    ends = beside(audio, lengths.reshape(len(audio), -1, 1, 1))
    return part.where(torch.arange(start, start + part.shape[-1], device=audio.device) < ends, 0)


def paired(estimates: Tensor, permute: bool) -> Tensor:
    """Return `[item, reference, partner, ...]`. A reference's partners are all the estimates, or only its own."""
    return estimates[:, None] if permute else estimates[:, :, None]


def of_pairs(references: Tensor, estimates: Tensor, lengths: Array, permute: bool) -> Sums:
    """Return a function that computes the sums behind SDR and SI-SDR, as `[3, item, reference, partner]`."""
    items, sources, channels, samples = references.shape
    step = max(_AT_ONCE // max(items * sources * (sources if permute else 1) * channels, 1), 1)

    def part(start: int, scales: Any) -> Tensor:
        true, found = (guarded(excerpt(x, lengths, start, start + step).double()) for x in (references, estimates))
        true, error = true.flatten(2)[:, :, None], paired(found.flatten(2), permute)
        if is_tensor(scales):
            error = error.addcmul(scales.nan_to_num(0, 0, 0)[..., None], true, value=-1)
        elif scales:
            error = error.sub(true, alpha=scales)
        return torch.stack(torch.broadcast_tensors(_inner(true, true), _inner(true, error), _inner(error, error)))

    return lambda scales: guarded(sum((part(at, scales) for at in range(step, samples, step)), part(0, scales)))


def _inner(a: Tensor, b: Tensor) -> Tensor:
    return (a[..., None, :] @ b[..., None])[..., 0, 0]  # which stores no products


def measured(measure: Callable[[Audio], Any], audio: Tensor, lengths: Array, window: int, hop: int) -> Array:
    """Return what `energy`, `is_finite`, `is_silent` or `is_zero` says of each `[item, source, frame]`."""
    norms, step = [], max(_AT_ONCE // audio.shape[1:].numel(), 1)
    for at in range(0, max(len(audio), 1), step):
        part = excerpt(audio[at : at + step].detach(), lengths[at : at + step], 0, audio.shape[-1])
        frames = (part.sum(2, keepdim=True) if measure is is_silent else part).unfold(-1, window, hop)
        if measure is energy:
            norms.append(torch.stack([each.double().square().sum((1, 3)) for each in frames.unbind(1)], 1))
        else:
            norms.append(torch.linalg.vector_norm(frames, torch.inf, -1).amax(2).double())
    values = untensored(torch.cat(norms))
    return values if measure is energy else np.asarray(np.isfinite(values) if measure is is_finite else values == 0)


def energies(
    references: Tensor, estimates: Tensor, lengths: Array, permute: bool, taps: int, window: int, hop: int
) -> Tensor:
    """Return the energies of BSS Eval's components, as `[field of Energies, item, reference, partner, frame]`.

    Audio is `[item, source, channel, sample]`. `lengths` is `[reference or estimate, item, source]`, and 0 for a signal
    that is left out. See `paired` for the partners.
    """
    items, sources, channels, _ = references.shape
    bases, errors = sources * channels, sources * channels * (sources if permute else 1)
    fit = _ENTRIES_AT_ONCE // (bases * taps) ** 2, _SAMPLES_AT_ONCE // (bases * errors * transform_size(taps))
    count = max(min(fit), 1)
    groups = (slice(at, at + count) for at in range(0, items, count))
    projectors = (_Projector(references[at], estimates[at], lengths[:, at], permute, taps) for at in groups)
    return torch.cat([projector.energies(window, hop) for projector in projectors], 1)


def gain_energies(references: Tensor, estimates: Tensor, lengths: Array, permute: bool) -> Tensor:
    """Return `si_bss.energies` in the same way. One gain stands for a reference's filters, and there is one frame."""
    step = max(_SAMPLES_AT_ONCE // (references.shape[:3].numel() * (references.shape[1] if permute else 1)), 1)

    def chunks() -> Iterator[list[Tensor]]:
        for at in range(0, references.shape[-1], step):
            both = zip((references, estimates), lengths, strict=True)
            yield [excerpt(*each, at, at + step).double().flatten(2) for each in both]

    auto, crosses = sum(torch.stack([true @ true.mT, true @ found.mT]) for true, found in chunks())
    auto = auto + (auto.diagonal(0, 1, 2) == 0).diag_embed()
    norms = auto.diagonal(0, 1, 2)[..., None].sqrt()
    gains = (crosses if permute else crosses.diagonal(0, 1, 2)[..., None]) / auto.diagonal(0, 1, 2)[..., None]
    shares = _solve((auto / (norms * norms.mT))[..., None], (crosses / norms)[..., None])[..., 0] / norms

    def measure(true: Tensor, found: Tensor) -> Tensor:
        target, sources = gains[..., None] * true[:, :, None], paired(shares.mT @ true, permute)
        found, unused = paired(found, permute), target[..., :0]
        parts = Energies(unused, target, unused, unused, unused, sources - target, found - sources, found - target)
        return torch.stack(torch.broadcast_tensors(*(torch.linalg.vector_norm(each, dim=-1) for each in parts))) ** 2

    return sum(measure(*chunk) for chunk in chunks())[..., None]


class _Projector:
    """Some items of a batch. In einsum, `i` is an item, `a` a signal of the basis, `e` another, and `k` a bin."""

    def __init__(self, references: Tensor, estimates: Tensor, lengths: Array, permute: bool, taps: int) -> None:
        self.audio, self.lengths, self.permute, self.taps = (references, estimates), lengths, permute, taps
        self.items, self.sources, self.channels, self.samples = references.shape
        self.size = 2 * transform_size(taps)  # of a block's FFT
        self.step = self.size - taps
        errors = references.shape[:3].numel() * (self.sources if permute else 1)
        self.chunk = max(_SAMPLES_AT_ONCE // errors // self.step, 1) * self.step  # samples that are read at once
        chunks = (excerpt(references.detach(), lengths[0], at, at + self.chunk).double() for at in self._starts())
        covariance = sum((part[:, :, :, None] * part[:, :, None]).sum(-1) for part in chunks)
        self.axes = beside(references, whitening(untensored(covariance)))  # `[item, source, axis, channel]`

    def energies(self, window: int, hop: int) -> Tensor:
        responses = rfft(self._filters(), self.size)
        frames, together = (self.samples - window) // hop + 1, max(self.chunk // max(window + self.size, hop), 1)
        groups = []
        for first in range(0, frames, together):
            last = min(first + together, frames) - 1
            pieces = (
                self._filtered(responses, self._read(first * hop, last * hop, hop, window, start - self.taps, stop))
                for start, stop in self._blocks(window + self.taps)
            )
            groups.append(sum(pieces))
        return torch.cat(groups, -1)

    def _starts(self) -> range:
        return range(0, self.samples, self.chunk)

    def _blocks(self, samples: int) -> Iterator[tuple[int, int]]:
        """Yield the `(start, stop)` of chunks of whole blocks, which cover so many samples."""
        end = -(-samples // self.step) * self.step
        return ((start, min(start + self.chunk, end)) for start in range(0, end, self.chunk))

    def _read(self, first: int, last: int, hop: int, window: int, start: int, stop: int) -> tuple[Tensor, ...]:
        """Return the basis, the images and the errors, whose last axes are `[frame, sample]`.

        The frames begin at `first`, at `last` and every `hop` between. Each is read from its own `start` to `stop`,
        with zeros outside its window.
        """
        low, high = max(start, 0), min(stop, window)
        true, found = (
            pad(
                excerpt(*each, first + low, last + high).unfold(-1, high - low, hop), (low - start, stop - high)
            ).double()
            for each in zip(self.audio, self.lengths, strict=True)
        )
        basis = self.axes[..., 0, None, None] * true[:, :, :1]
        for channel in range(1, self.channels):
            basis = basis.addcmul(self.axes[..., channel, None, None], true[:, :, channel, None])
        return basis.flatten(1, 2), true[:, :, None], paired(found, self.permute) - true[:, :, None]

    def _cross_spectra(self, start: int, stop: int) -> Tensor:
        """Return `[item, basis, basis and then error, bin]`. One side's blocks are longer, so no lag wraps round."""
        basis, _, errors = self._read(0, 0, 1, self.samples, start, stop + self.taps)
        leading = rfft(basis[:, :, 0, : -self.taps].unflatten(-1, (-1, self.step)), self.size).conj()
        others = (rfft(each.flatten(1, -2).unfold(-1, self.size, self.step)) for each in (basis, errors))
        return torch.cat([torch.einsum("iatk,ietk->iaek", leading, spectra) for spectra in others], 2)

    def _filters(self) -> Tensor:
        """Return `[spatial error or interference, item, error, basis, tap]`: the filters that make those."""
        lags = irfft(sum(self._cross_spectra(*chunk) for chunk in self._blocks(self.samples)))[..., : self.taps]
        auto, crosses = lags[:, :, : lags.shape[1]], lags[:, :, lags.shape[1] :]
        is_empty = ~self.axes.any(-1).flatten(1)
        auto = auto + pad(is_empty.diag_embed()[..., None].double(), (0, self.taps - 1))

        def of_each_source(values: Tensor) -> Tensor:
            blocks = values.unflatten(2, (self.sources, -1)).unflatten(1, (self.sources, -1))
            return blocks.diagonal(0, 1, 3).movedim(-1, 1).flatten(0, 1)

        own = _solve(of_each_source(auto), of_each_source(crosses)).unflatten(0, (-1, self.sources))
        spatial = own.movedim(1, -1).diag_embed(0, 1, 3).flatten(3, 4).flatten(1, 2)
        has_others = beside(auto, (self.lengths[0] > 0).sum(axis=1) > 1)[:, None, None, None]
        interference = ((_solve(auto, crosses) if self.sources > 1 else spatial) - spatial) * has_others
        return torch.stack([spatial, interference]).transpose(2, 3)

    def _filtered(self, responses: Tensor, signals: tuple[Tensor, ...]) -> Tensor:
        """Filter the basis by overlap-save, and return the energies of all but the first `taps` samples."""
        spectra = rfft(signals[0].unfold(-1, self.size, self.step))
        image, error = (each[..., self.taps :].unflatten(-1, (-1, self.step)) for each in signals[1:])
        spatial, interference = (
            irfft(torch.einsum("ieak,iaftk->ieftk", each, spectra))[..., self.taps :].unflatten(1, error.shape[1:4])
            for each in responses
        )
        target, distortion = image + spatial, error - spatial
        sources, artefacts = target + interference, distortion - interference
        parts = Energies(image, target, sources, error, spatial, interference, artefacts, distortion)
        norms = torch.broadcast_tensors(*(torch.linalg.vector_norm(part, dim=-1) for part in parts))
        return torch.stack(norms).square().sum((4, 6))


def _solve(auto: Tensor, right: Tensor) -> Tensor:
    """Do `toeplitz.Factor.solve` for a batch. `auto` is `[item, a, b, lag]`, and `right` `[item, a, column, lag]`."""
    items, signals, _, taps = auto.shape
    lags = torch.cat([auto.transpose(1, 2)[..., 1:].flip(-1), auto], -1)  # from 1 - taps to taps - 1
    ridges = auto.new_zeros(items, 1)
    for ridge in RIDGES[1:]:
        gram = lags.unfold(-1, taps, 1).flip(-1).transpose(2, 3).reshape(items, signals * taps, -1)
        gram.diagonal(0, 1, 2).add_(ridges)
        factor, failed = torch.linalg.cholesky_ex(gram)
        if not failed.any():
            whitened = torch.linalg.solve_triangular(factor, right.mT.flatten(1, 2), upper=False)
            return torch.linalg.solve_triangular(factor.mT, whitened, upper=True).unflatten(1, (signals, taps)).mT
        ridges = ridges.where(failed[:, None] == 0, ridge)
        del gram, factor
    raise ArithmeticError("the references' correlation matrix cannot be factored")
