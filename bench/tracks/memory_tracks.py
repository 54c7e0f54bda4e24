"""This module turns tracks that are Python objects, ours or musdb's, into entries that a worker can read."""

import hashlib
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from bench.arrays import Audio, untensored
from bench.errors import BenchError, Warn
from bench.system._wording import notice
from bench.system.checksums import digest
from bench.system.names import clean_name
from bench.track import Entry, Track

_SURROUND = 8  # channels


def entries_of(tracks: Any, *, identified: bool = True, warn: Warn | None = None) -> list[Entry]:
    """Return an Entry for each track. If `identified`, hash each bench Track's audio, so its scores can be cached."""
    one = isinstance(tracks, Track) or hasattr(tracks, "sources") or not hasattr(tracks, "__getitem__")
    items = list(tracks) if isinstance(tracks, Iterable) or not one else [tracks]
    if not items:
        raise BenchError("the dataset has no tracks. musdb finds none, and says nothing, if its root is wrong.")
    for item in items:
        if warn and isinstance(item, Track) and _may_be_a_batch(shape := untensored(item.mixture).shape):
            warn(notice("may be a batch", shape=str(shape), channels=min(shape[-2:])))
    return [_entry(item, identified) for item in items]


def _may_be_a_batch(shape: tuple[int, ...]) -> bool:
    """Tell whether a mixture has so many channels that it may be a batch: over 2 if channels first, else over 8."""
    return len(shape) >= 2 and min(shape[-2:]) > (2 if shape[-2] < shape[-1] else _SURROUND)


def _entry(track: Any, identified: bool) -> Entry:
    if isinstance(track, Track):
        mixture, stems = _upright(track.mixture), {name: _upright(x) for name, x in track.stems.items()}
        make = partial(Track, track.name, round(track.rate), mixture, stems, track.summed)
        sums = {
            name: (a.shape, a.dtype.str, hashlib.sha256(np.ascontiguousarray(a).data).hexdigest())
            for name, a in ({"": mixture, **stems} if identified else {}).items()
        }
        return Entry(clean_name(track.name), make=make, recipe=digest(sums, track.rate) if identified else "")
    if not all(hasattr(track, attribute) for attribute in ("name", "sources", "rate")):
        raise BenchError(f"a dataset is a name, a folder, or tracks of bench or musdb, not {type(track).__name__}")
    # No recipe, so no cache: its audio depends on chunk settings and on arrays that the caller may have set.
    return Entry(clean_name(track.name), make=partial(_from_musdb, track), subset=track.subset or "")


def _upright(audio: Any) -> Audio:
    """Return an array or tensor as `(samples, channels)`. It may be channels first, a batch of one, or a vector."""
    array = untensored(audio)
    array = np.atleast_2d(array[0] if array.ndim == 3 and len(array) == 1 else array)
    return array.T if array.ndim == 2 and len(array) < array.shape[1] else array


def _from_musdb(track: Any) -> Track:
    """Read a musdb track through musdb's own reader, so that the samples are those that museval would see."""
    rate = getattr(track, "sample_rate", None) or track.rate  # musdb resamples to the first, and leaves the second
    stems = {name: source.gain * source.audio for name, source in track.sources.items()}
    return Track(track.name, int(rate), track.audio, stems)
