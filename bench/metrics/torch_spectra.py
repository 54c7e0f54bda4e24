"""`spectra`'s functions for tensors, on their device and with gradients. A signal is `[pair, sample]`.

No float32 goes through a matrix product or a convolution, so autocast and TF32 change nothing.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.fft import irfft, rfft
from torch.nn.functional import embedding_bag, pad

from bench.core import audio
from bench.core.arrays import Array, untensored
from bench.metrics.backend import beside

_AT_ONCE = 1 << 25  # samples, over all frames
_SHORTEST_BLOCK, _LONGEST_BLOCK = 512, 4096  # samples that are resampled by one matrix. soxr's filter is shorter.


def magnitudes(
    signal: Tensor, window: Array, hop: int, *, reflect: bool = True, floor: float = 0, bank: Any = None
) -> Iterator[Tensor]:
    size, samples = len(window), signal.shape[-1]
    if reflect and samples <= size // 2:  # torch mirrors only once
        padded = signal[:, np.pad(np.arange(samples), size // 2, "reflect")]
    else:
        padded = pad(signal, (size // 2, size // 2), "reflect" if reflect else "constant")
    for frames in padded.float().unfold(-1, size, hop).split(max(_AT_ONCE // (size * len(signal)), 1), 1):
        block = rfft(frames * beside(signal, window)).abs()
        block = block.clamp_min(floor) if floor else block
        if bank is not None:  # a sparse product, whose sums have a fixed order
            bins, starts, weights = (beside(signal, each) for each in (bank.indices, bank.indptr[:-1], bank.data))
            bands = embedding_bag(
                bins, block.flatten(0, 1).T.contiguous(), starts, mode="sum", per_sample_weights=weights
            )
            block = bands.unflatten(1, block.shape[:2]).transpose(0, 1)
        yield block.flatten(1)


def filtered(signal: Tensor, taps: Callable[[], Array], size: int) -> Tensor:
    response, samples = beside(signal, np.fft.rfft(taps(), size).astype(np.complex64)), signal.shape[-1]
    overlap = len(taps()) - 1
    step = size - overlap
    blocks = pad(signal.float(), (overlap // 2, overlap // 2 + -samples % step)).unfold(-1, size, step)
    return irfft(rfft(blocks) * response)[..., overlap:].flatten(1)[:, :samples]


def resample(signal: Tensor, rate: int, to: int) -> Tensor:
    """Resample as soxr does, by applying its responses to impulses. These repeat after a block of samples."""
    period = rate // math.gcd(rate, to)
    block = period * math.ceil(_SHORTEST_BLOCK * max(rate / to, 1) / period)
    if block > _LONGEST_BLOCK:
        if signal.requires_grad:
            raise ValueError(f"log_wmse has no gradient at {rate} Hz. Resample to {to} Hz first.")
        return beside(signal, audio.resample(untensored(signal).T, rate, to).T)
    blocks = pad(signal, (block, block + -signal.shape[-1] % block)).double().unflatten(-1, (-1, block))
    before, during, after = beside(signal, _responses(rate, to, block))
    resampled = blocks[:, 2:] @ before + blocks[:, 1:-1] @ during + blocks[:, :-2] @ after
    return resampled.flatten(1)[:, : int(signal.shape[-1] * to / rate + 0.5)]


@functools.lru_cache(maxsize=4)
def _responses(rate: int, to: int, block: int) -> Array:
    """Return what each sample of a block adds to the resampled block before its own, to that, and to the next."""
    return np.stack(np.split(audio.resample(np.eye(3 * block, block, -block), rate, to).T, 3, axis=1))


def power_above(signal: Tensor, taps: Callable[[], Array], size: int, threshold: Any) -> Tensor:
    squares = filtered(signal, taps, size).double().square()
    return squares.where(squares >= (threshold[:, None] if torch.is_tensor(threshold) else threshold), 0).mean(-1)


def floor_of(blocks: list[Tensor], share: float, least: float) -> Tensor:
    return (share * torch.stack([block.amax(-1) for block in blocks]).amax(0)).clamp_min(least)


def absolute_difference(true: Tensor, found: Tensor) -> Tensor:
    return torch.linalg.vector_norm(true - found, 1, -1).double()


def gaps(true: Tensor, true_floor: Tensor, found: Tensor, found_floor: Tensor) -> Tensor:
    ratios = (found.maximum(found_floor[:, None]) / true.maximum(true_floor[:, None])).log()
    parts = ratios.relu(), -ratios.clamp_max(0), ratios > 0, ratios < 0
    return torch.stack([part.sum(-1).double() for part in parts])


def distances(true: Tensor, found: Tensor) -> Tensor:
    norm = functools.partial(torch.linalg.vector_norm, dim=-1)
    return torch.stack([norm(true - found) ** 2, norm(found) ** 2, norm((found / true).log(), 1)]).double()
