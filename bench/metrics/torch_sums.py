"""Sums over a padded batch of tensors, on their device and a piece at a time.

Audio is `[item, source, channel, sample]`. `lengths` is a NumPy array of each item's samples, or of each signal's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bench.core.arrays import Array, Audio, energy, is_finite, untensored
from bench.metrics.backend import beside, guarded, is_tensor
from bench.metrics.projection import is_silent
from bench.metrics.ratios import Sums

_AT_ONCE = 1 << 25  # samples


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
        true, found = (excerpt(audio, lengths, start, start + step).double() for audio in (references, estimates))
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
            norms.append(torch.linalg.vector_norm(frames, torch.inf, -1).amax(2))
    values = untensored(torch.cat(norms))
    return values if measure is energy else np.asarray(np.isfinite(values) if measure is is_finite else values == 0)
