"""Checking the arrays that a caller gave, and turning them into a batch of floats in one layout."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.core.arrays import Array, Audio, energy, is_finite, is_zero, untensored
from bench.core.errors import BenchError
from bench.functional.place import Place
from bench.metrics.backend import Values, is_tensor, library, stack
from bench.metrics.projection import frames_of

Framing = tuple[int, int]  # the samples of a frame, and from one frame's start to the next
Layout = Callable[[tuple[int, ...]], tuple[tuple[int, ...], bool]]  # gives the shape to read, and if it has channels

_FLOATS = (np.float32, np.float64)
_SAMPLES_LAST = 64  # an axis longer than this and than the last is taken for the samples, in the wrong place
LOWEST_RATE = 64  # Hz. A lower one was surely meant as kHz.
_HEADROOM = 8  # times its type's range that audio may reach after a cast to a wider type


class BadArrays(BenchError, ValueError):
    """Raised when the caller's arrays cannot be scored as given."""


@dataclass(frozen=True)
class Batch:
    """References and estimates that were checked and reshaped. Both are NumPy arrays, or tensors on one device."""

    references: Values  # `[item, source, channel, sample]`
    estimates: Values
    lengths: Array  # the samples of each item, without its padding
    shape: tuple[int, ...]  # a result's shape: the batch's axes, then the sources
    images: bool  # whether the caller's arrays had an axis of channels
    unscaled_references: Values  # in the caller's type, which sets the scale of an integer mixture
    place: Place

    @classmethod
    def of(cls, references: Any, estimates: Any, images: bool | Layout, lengths: Any, tensors: bool | None) -> "Batch":
        """Check the caller's arrays. `images` may be a function of their shape. See `Place.of` for `tensors`."""
        place = Place.of([_first(estimates), _first(references)], tensors)
        true, found = as_audio(references, "references", place), as_audio(estimates, "estimates", place)
        given, other = tuple(true.shape), tuple(found.shape)
        given, images = images(given) if callable(images) else (given, images)
        layout = "(..., sources, channels, samples)" if images else "(..., sources, samples)"
        if tuple(true.shape) != other:
            raise BadArrays(
                f"the references have shape {tuple(true.shape)} and the estimates {other}, not one {layout}"
            )
        is_typed = all(hasattr(_first(each), "dtype") for each in (references, estimates))
        pcm, inner = pcm_type(true, found, "estimates", is_typed), 3 if images else 2
        whole = (1, *given) if len(given) == inner - 1 else given  # one source
        if len(whole) < inner or 0 in whole[-inner:]:
            raise BadArrays(f"shape {given} is not {layout}")
        if max(whole[-inner:-1]) > max(given[-1], _SAMPLES_LAST):
            raise BadArrays(f"shape {given} is not {layout}: the samples go last. Try swapaxes(-1, -2).")
        batch, sources = whole[:-inner], whole[-inner]
        shape = (math.prod(batch), sources, whole[-2] if images else 1, given[-1])
        scaled, found = (place.put(at_full_scale(audio, pcm)).reshape(shape) for audio in (true, found))
        return cls(scaled, found, _lengths(lengths, batch, given[-1]), (*batch, sources), images, true, place)

    @property
    def sources(self) -> int:
        return self.shape[-1]

    def signals(self, audio: Array, item: int) -> list[Audio]:
        """Return one item's references or its estimates, each as `(samples, channels)` without its padding."""
        return list(audio[item, ..., : self.lengths[item]].swapaxes(1, 2))

    def measured(self, measure: Callable[[Audio], Any], audio: Values, framing: Framing | None = None) -> Array:
        """Return `energy`, `is_finite`, `is_silent` or `is_zero` of each `[item, source]`, or of its frames."""
        samples = audio.shape[-1]
        window, hop = framing or (samples, samples)
        if is_tensor(audio):
            from bench.metrics import torch_projection

            values = torch_projection.measured(measure, audio, self.lengths, min(window, samples), hop)
        else:
            frames = [slice(*frame) for frame in frames_of(samples, window, hop)]
            signals = (signal for item in range(len(audio)) for signal in self.signals(audio, item))
            listed = [[measure(signal[frame]) for frame in frames] for signal in signals]
            values = np.array(listed, float if measure is energy else bool).reshape(*audio.shape[:2], len(frames))
        return values if framing else values[..., 0]

    def is_usable(self, audio: Values, silent: Callable[[Audio], bool] = is_zero) -> Array:
        """Return whether each `[item, source]` is finite and not silent."""
        return np.asarray(self.measured(is_finite, audio) & ~self.measured(silent, audio))

    def summed(self) -> Values:
        """Return each item's sum of references, as `[item, 1, channel, sample]` in float32 or more."""
        xp = library(self.references)
        with np.errstate(invalid="ignore", over="ignore"):
            return self.references.sum(1, dtype=xp.promote_types(self.references.dtype, xp.float32))[:, None]

    def has_frame(self, framing: Framing) -> Array:
        """Return whether each `[item, frame]` lies within the item's length."""
        counts = np.array([len(frames_of(length, *framing)) for length in self.lengths.tolist()], int)
        return np.arange(len(frames_of(self.references.shape[-1], *framing))) < counts[:, None]

    def results(self, *values: Values) -> list[Values]:
        """Return each `[item, source, ...]` in the batch's shape, and as the caller asked for it."""
        return [self.place.returned(each.reshape(*self.shape, *each.shape[2:]), self.estimates) for each in values]


def as_audio(value: Any, what: str, place: Place) -> Values:
    """Return a NumPy array, or a tensor of floats if the value is one and torch will score it."""
    if place.device is not None and is_tensor(value) and value.is_floating_point():
        return value
    try:
        if not _is_list_of_arrays(value):
            array = untensored(value)
        elif any(map(is_tensor, parts := [as_audio(part, what, place) for part in value])):
            return stack(*map(place.put, parts))
        else:
            array = np.array(parts)
    except (ValueError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "equal size" not in str(error):
            raise
        raise BadArrays(f"the {what} differ in shape. Pad them to one length, and give lengths=.") from None
    if array.dtype.kind not in "fiu":
        raise BadArrays(f"the {what} must be an array or a tensor of real numbers, not {array.dtype}")
    return array


def _first(value: Any) -> Any:
    """Return the first array or number in nested lists."""
    return _first(value[0]) if isinstance(value, list | tuple) and value else value


def pcm_type(references: Values, other: Values, what: str, is_typed: bool = True) -> np.dtype[Any] | None:
    """Return the arrays' narrowest integer type below 64 bits, or None. Raise if their full scales may differ.

    If either came from lists of Python's numbers, and so is not `is_typed`, int64 may stand beside floats.
    """
    integers = [audio for audio in (references, other) if not is_tensor(audio) and audio.dtype.kind != "f"]
    pcm = sorted((audio for audio in integers if _is_pcm(audio.dtype)), key=lambda audio: audio.itemsize)
    if (len(integers) == 1 and (pcm or is_typed)) or (len(pcm) == 2 and _may_be_a_cast(*pcm)):
        raise BadArrays(f"the references are {references.dtype} and the {what} {other.dtype}: give both on one scale")
    return pcm[0].dtype if pcm else None


def _is_pcm(kind: np.dtype[Any]) -> bool:
    return kind.kind in "iu" and kind.itemsize < 8


def _may_be_a_cast(narrow: Array, wide: Array) -> bool:
    """Return whether the integers in `wide` are so small that they seem cast from `narrow`'s type without rescaling."""
    if wide.itemsize == narrow.itemsize:
        return False
    return 0 < max(int(wide.max(initial=0)), -int(wide.min(initial=0))) <= _HEADROOM * np.iinfo(narrow.dtype).max


def at_full_scale(audio: Values, pcm: np.dtype[Any] | None) -> Values:
    """Return the audio as floats with full scale at 1. Integers of up to 32 bits are scaled by their type's range.

    int64 comes from lists and sums, so its range means nothing. It is scaled as the type `pcm`, if that is given.
    """
    if is_tensor(audio):
        return audio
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
