"""From what a caller gave, to a batch of one checked shape."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.arrays import Array, Audio, untensored
from bench.errors import BenchError

_FLOATS = (np.float32, np.float64)
_SAMPLES_LAST = 64  # an axis longer than this and than the last is taken for the samples, in the wrong place


class BadArrays(BenchError, ValueError):
    """The arrays cannot be scored as given."""


@dataclass(frozen=True)
class Batch:
    references: Array  # `[item, source, channel, sample]`
    estimates: Array
    lengths: Array  # of each item
    shape: tuple[int, ...]  # of a result: the batch's axes, then the sources

    @classmethod
    def of(cls, references: Any, estimates: Any, images: bool, lengths: Any) -> "Batch":
        true, found = _audio(references, "references"), _audio(estimates, "estimates")
        layout = "(..., sources, channels, samples)" if images else "(..., sources, samples)"
        if true.shape != found.shape:
            raise BadArrays(f"the references have shape {true.shape} and the estimates {found.shape}, not one {layout}")
        if len({each.dtype.kind == "f" for each in (true, found) if each.dtype != np.int64}) > 1:
            raise BadArrays(f"the references are {true.dtype} and the estimates {found.dtype}: give both on one scale")
        true, found = (each if each.dtype in _FLOATS else each.astype(np.float64) for each in (true, found))
        given, inner = true.shape, 3 if images else 2
        if true.ndim == inner - 1:  # one source
            true, found = true[None], found[None]
        if true.ndim < inner or 0 in true.shape[-inner:]:
            raise BadArrays(f"shape {given} is not {layout}")
        if max(true.shape[-inner:-1]) > max(given[-1], _SAMPLES_LAST):
            raise BadArrays(f"shape {given} is not {layout}: the samples go last. Try swapaxes(-1, -2).")
        batch, sources = true.shape[:-inner], true.shape[-inner]
        shape = (math.prod(batch), sources, true.shape[-2] if images else 1, given[-1])
        return cls(true.reshape(shape), found.reshape(shape), _lengths(lengths, batch, given[-1]), (*batch, sources))

    @property
    def sources(self) -> int:
        return self.shape[-1]

    def items(self) -> Iterator[tuple[list[Audio], list[Audio]]]:
        """Each one's references and estimates, as `(samples, channels)` without their padding."""
        for references, estimates, length in zip(self.references, self.estimates, self.lengths.tolist(), strict=True):
            yield [each[:, :length].T for each in references], [each[:, :length].T for each in estimates]


def _audio(value: Any, what: str) -> Array:
    try:
        array = np.array([_audio(each, what) for each in value]) if _is_list_of_arrays(value) else untensored(value)
    except ValueError:
        raise BadArrays(f"the {what} differ in shape. Pad them to one length, and give lengths=.") from None
    if array.dtype.kind not in "fiu":
        raise BadArrays(f"the {what} must be an array or a tensor of real numbers, not {array.dtype}")
    return array


def _is_list_of_arrays(value: Any) -> bool:
    return isinstance(value, list | tuple) and bool(value) and not np.isscalar(value[0])


def _lengths(lengths: Any, batch: tuple[int, ...], samples: int) -> Array:
    if lengths is None:
        return np.full(math.prod(batch), samples, np.int64)
    given = untensored(lengths)
    if given.shape not in (batch[: given.ndim], (1,)):
        raise BadArrays(f"lengths has shape {given.shape}, and the batch {batch}: give one length for each item")
    is_fraction = given.dtype.kind == "f" and given.size and ((given != np.floor(given)).any() or given.max() <= 1)
    if given.dtype.kind not in "fiu" or is_fraction or ((given < 0) | (given > samples)).any():
        raise BadArrays(f"lengths are whole numbers of samples from 0 to {samples}, not {given.ravel()[:8].tolist()}")
    return np.repeat(given.ravel(), math.prod(batch) // max(given.size, 1)).astype(np.int64)
