"""Checking the arrays that a caller gave, and turning them into a batch of floats in one layout."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.core.arrays import Array, Audio, untensored
from bench.core.errors import BenchError

_FLOATS = (np.float32, np.float64)
_SAMPLES_LAST = 64  # an axis longer than this and than the last is taken for the samples, in the wrong place
LOWEST_RATE = 64  # Hz. A lower one was surely meant as kHz.
_HEADROOM = 8  # times its type's range that audio may reach after a cast to a wider type


class BadArrays(BenchError, ValueError):
    """Raised when the caller's arrays cannot be scored as given."""


@dataclass(frozen=True)
class Batch:
    """References and estimates that were checked and reshaped to `[item, source, channel, sample]`."""

    references: Array  # `[item, source, channel, sample]`
    estimates: Array
    lengths: Array  # the samples of each item, without its padding
    shape: tuple[int, ...]  # a result's shape: the batch's axes, then the sources
    images: bool = True  # whether the caller's arrays had an axis of channels
    unscaled_references: Any = None  # in the caller's type, which sets the scale of an integer mixture

    @classmethod
    def of(cls, references: Any, estimates: Any, images: bool, lengths: Any) -> "Batch":
        true, found = as_audio(references, "references"), as_audio(estimates, "estimates")
        layout = "(..., sources, channels, samples)" if images else "(..., sources, samples)"
        if true.shape != found.shape:
            raise BadArrays(f"the references have shape {true.shape} and the estimates {found.shape}, not one {layout}")
        unscaled, pcm = true, pcm_type(true, found, "estimates")
        true, found = at_full_scale(true, pcm), at_full_scale(found, pcm)
        given, inner = true.shape, 3 if images else 2
        if true.ndim == inner - 1:  # one source
            true, found = true[None], found[None]
        if true.ndim < inner or 0 in true.shape[-inner:]:
            raise BadArrays(f"shape {given} is not {layout}")
        if max(true.shape[-inner:-1]) > max(given[-1], _SAMPLES_LAST):
            raise BadArrays(f"shape {given} is not {layout}: the samples go last. Try swapaxes(-1, -2).")
        batch, sources = true.shape[:-inner], true.shape[-inner]
        shape = (math.prod(batch), sources, true.shape[-2] if images else 1, given[-1])
        lengths = _lengths(lengths, batch, given[-1])
        return cls(true.reshape(shape), found.reshape(shape), lengths, (*batch, sources), images, unscaled)

    @property
    def sources(self) -> int:
        return self.shape[-1]

    def items(self) -> Iterator[tuple[list[Audio], list[Audio]]]:
        return map(self.item, range(len(self.lengths)))

    def item(self, index: int) -> tuple[list[Audio], list[Audio]]:
        """Return one item's references and its estimates, each as `(samples, channels)` without its padding."""
        unpadded = np.s_[index, ..., : self.lengths[index]]
        return list(self.references[unpadded].swapaxes(1, 2)), list(self.estimates[unpadded].swapaxes(1, 2))


def as_audio(value: Any, what: str) -> Array:
    try:
        array = np.array([as_audio(part, what) for part in value]) if _is_list_of_arrays(value) else untensored(value)
    except ValueError:
        raise BadArrays(f"the {what} differ in shape. Pad them to one length, and give lengths=.") from None
    if array.dtype.kind not in "fiu":
        raise BadArrays(f"the {what} must be an array or a tensor of real numbers, not {array.dtype}")
    return array


def pcm_type(references: Array, other: Array, what: str) -> np.dtype[Any] | None:
    """Return the arrays' narrowest integer type below 64 bits, or None. Raise if their full scales may differ."""
    pcm = sorted((audio for audio in (references, other) if _is_pcm(audio.dtype)), key=lambda audio: audio.itemsize)
    has_floats = "f" in (references.dtype.kind, other.dtype.kind)
    if (pcm and has_floats) or (len(pcm) == 2 and _may_be_a_cast(*pcm)):
        raise BadArrays(f"the references are {references.dtype} and the {what} {other.dtype}: give both on one scale")
    return pcm[0].dtype if pcm else None


def _is_pcm(kind: np.dtype[Any]) -> bool:
    return kind.kind in "iu" and kind.itemsize < 8


def _may_be_a_cast(narrow: Array, wide: Array) -> bool:
    """Return whether the integers in `wide` are so small that they seem cast from `narrow`'s type without rescaling."""
    if wide.itemsize == narrow.itemsize:
        return False
    return 0 < max(int(wide.max(initial=0)), -int(wide.min(initial=0))) <= _HEADROOM * np.iinfo(narrow.dtype).max


def at_full_scale(audio: Array, pcm: np.dtype[Any] | None) -> Array:
    """Return the audio as floats with full scale at 1. Integers of up to 32 bits are scaled by their type's range.

    int64 comes from lists and sums, so its range means nothing. It is scaled as the type `pcm`, if that is given.
    """
    if (kind := audio.dtype if _is_pcm(audio.dtype) else pcm) is None:
        return audio if audio.dtype in _FLOATS else audio.astype(np.float64)
    full_scale = 2.0 ** (8 * kind.itemsize - 1)
    scaled = np.divide(audio, full_scale, dtype=np.float64)
    return scaled - 1 if kind.kind == "u" else scaled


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


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """Return `value` as an int, and raise if it is below `least`. A tensor that repeats one number is accepted."""
    if type(value) is int and value >= least:
        return value
    values = np.unique(given) if (given := untensored(value)).dtype.kind in "fiu" else np.empty(0)
    if len(values) != 1 or not least <= values[0] < np.inf or values[0] % 1:
        unit = {"rate": "Hz", "threads": "cores"}.get(name, "samples")
        raise BadArrays(f"{name} is one whole number of {unit}, {least} or more, and not {value!r}")
    return int(values[0])


def listed(names: str | Sequence[str]) -> list[str]:
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else list(names)
