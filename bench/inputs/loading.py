"""From an Entry to a Track: its audio read, checked, cut and remixed. Also entries for tracks in memory."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bench.core import tree
from bench.core.arrays import Audio, Stems, correlation, downmix, untensored
from bench.core.audio import LENGTH_SLACK, Header, Source, check_length, fit, primings, resample, unprimed
from bench.core.checksums import digest
from bench.core.errors import BenchError
from bench.core.names import clean_name
from bench.core.notices import Said, Warn, notice
from bench.core.track import FOUR_STEMS, PAIR, Entry, Track, add
from bench.core.tree import stem_names
from bench.inputs import sounds, truth
from bench.inputs.sounds import Sound

_TRIMMED_RATE = 44100  # the default of MoisesDB's loader
_SHORT = 0.6  # of the track, below which a file may be a clip of it

_SURROUND = 8  # channels


def probe(entry: Entry) -> Header:
    """Return the length, channels and rate of the track or its excerpt. Raise BenchError if its headers are bad."""
    whole, headers = measure(entry)
    start, stop = span(entry, whole.samples, whole.rate)
    samples = min(stop or whole.samples, whole.samples) - start
    check_length(max(headers, key=lambda source: headers[source].samples).path, samples / whole.rate)
    return replace(whole, samples=samples)


def measure(entry: Entry) -> tuple[Header, dict[Source, Header]]:
    """Return the header of the whole song, and of each source. Raise BenchError if the sources do not fit together."""
    if entry.problem:
        raise BenchError(entry.problem)
    headers = {source: source.header() for source in entry.sources}
    first, channels = entry.sources[0], max(header.channels for header in headers.values())
    rate = min(max(h.rate for h in headers.values()), _TRIMMED_RATE) if entry.trimmed else headers[first].rate
    lengths = lengths_at(entry, headers, rate)
    ruler = entry.mixture or max(lengths, key=lengths.__getitem__)
    for source, header in headers.items():
        if header.rate != rate and not entry.trimmed:
            raise BenchError(f"{source.path} is at {header.rate} Hz, but {first.path} is at {rate} Hz")
        if header.channels not in (1, channels):
            raise BenchError(f"{source.path} has {header.channels} channels, where the track has {channels}")
    for source, length in lengths.items():
        if not (entry.ragged or entry.trimmed) and abs(length - lengths[ruler]) > LENGTH_SLACK * lengths[ruler]:
            raise BenchError(f"{source.path} has {length} samples, but {ruler.path} has {lengths[ruler]}")
    return Header(lengths[ruler], channels, rate), headers


def load(entry: Entry, warn: Warn) -> Track:
    """Load the entry's audio as a Track with a read-only mixture and stems. Report oddities through `warn`."""
    track = _cut(entry, entry.make(), warn) if entry.make else read(entry, warn)[0]
    if entry.excerpt and len(track.mixture) < round(entry.excerpt[1] * track.rate) - 1:
        warn(notice("short excerpt", seconds=len(track.mixture) / track.rate))
    if entry.vocal_gain is not None:
        if "vocals" not in track.stems:
            raise BenchError(f"{entry.name} has no vocals stem to remix")
        stems = {**track.stems, "vocals": track.stems["vocals"] * 10 ** (entry.vocal_gain / 20)}
        track = replace(track, mixture=add(list(stems.values())), stems=stems, summed=True, spare={})
    if track.withheld:  # what it seems to lack may be what was lost
        entry = replace(entry, absent=())
    silent = {name: np.zeros(track.mixture.shape, np.float32) for name in entry.absent_pieces}
    track = replace(
        track,
        stems=track.stems | silent,
        absent=entry.absent,
        start=round(entry.excerpt[0] * track.rate) if entry.excerpt else None,
    )
    for audio in (track.mixture, *track.stems.values()):
        audio.flags.writeable = False
    return track


def span(entry: Entry, samples: int, rate: int) -> tuple[int, int | None]:
    """Return the first sample of the entry's excerpt and the one after its last, or `(0, None)` for a whole track."""
    if entry.excerpt is None:
        return 0, None
    start, length = (round(seconds * rate) for seconds in entry.excerpt)
    if start >= samples:
        raise BenchError(f"{entry.name} lasts {samples / rate:.2f} s, so it has no excerpt from {start / rate:g} s")
    return start, start + max(length, 1)


def lengths_at(entry: Entry, headers: dict[Source, Header], rate: int) -> dict[Source, int]:
    """Return each source's length at `rate`. If `entry.trimmed` (MoisesDB), use the shortest length in its folder."""
    lengths = {source: header.at(rate) for source, header in headers.items()}
    if not entry.trimmed:
        return lengths
    return {s: min(n for other, n in lengths.items() if other.path.parent == s.path.parent) for s in lengths}


def check_audio(track: Track) -> None:
    for name, audio in {"mixture": track.mixture, **track.stems}.items():
        if audio.ndim != 2 or audio.shape != track.mixture.shape or not 0 < audio.shape[1] <= len(audio):
            raise BenchError(f"{track.name}: {name} is {audio.shape}; all must share one (samples, channels)")
        if audio.dtype.kind != "f" or not np.isfinite(audio).all():
            raise BenchError(f"{track.name}: {name} must be finite floating-point audio")


def _cut(entry: Entry, track: Track, warn: Warn) -> Track:
    """Check an in-memory track, and return the entry's excerpt of it. Stems that would count twice go to `spare`."""
    check_audio(replace(track, name=entry.name))
    at = slice(*span(entry, len(track.mixture), track.rate))
    check_length(entry.name, len(track.mixture[at]) / track.rate)
    names = stem_names(list(track.stems))
    unique = [name for name in (*PAIR, *FOUR_STEMS) if names.count(name) == 1]
    usual = {given: name for given, name in zip(track.stems, names, strict=True) if name in unique}
    stems = {usual.get(name, name): audio[at] for name, audio in track.stems.items()}
    return replace(truth.settled(entry, track.rate, stems, track.mixture[at], warn), summed=track.summed)


def _reader(entry: Entry, header: Header, headers: dict[Source, Header], warn: Warn) -> Callable[[Source], Audio]:
    """Return a function that reads the excerpt of one of the track's sources, at the track's rate and channels."""
    (start, stop), lengths = span(entry, 2**62, header.rate), lengths_at(entry, headers, header.rate)

    def read(source: Source) -> Audio:
        if (rate := headers[source].rate) == header.rate:
            audio = source.read(start, stop)
        else:
            audio = resample(source.read(), rate, header.rate)[start:stop]
        if audio.shape[1] != header.channels:
            if not (entry.ragged or entry.trimmed):
                warn(notice("mono", what=source.path.name))
            audio = np.repeat(audio, header.channels, axis=1)
        return audio[: max(lengths[source] - start, 0)] if entry.trimmed else audio

    return read


def read(entry: Entry, warn: Warn) -> tuple[Track, list[Source]]:
    """Return the track that an entry's files make, and those of them that prove to be no stems."""
    entry = _unprimed(entry, warn)
    header, headers = probe(entry), measure(entry)[1]
    reader = _reader(entry, header, headers, warn)
    mixture = reader(entry.mixture) if entry.mixture else None
    ruler = entry.mixture or max(headers, key=lambda source: headers[source].samples)
    shape = header.samples if mixture is None else len(mixture), header.channels
    for source, size in headers.items():
        if (extra := size.samples - headers[ruler].samples) and not (entry.ragged or entry.trimmed):
            warn(notice("stem of other length", file=source.path.name, extra=extra))
    heard, is_of_files = dict[Source, Sound](), entry.guessed or any(files[1:] for files in entry.stems.values())

    def total(sources: Sequence[Source]) -> Audio:
        audio = np.zeros(shape, np.float32)
        for index, source in enumerate(sources):
            part = fit(reader(source), shape[0])
            audio = audio + part if index else part
            if is_of_files:
                heard[source] = Sound.of(part)
        return audio

    stems = {name: total(sources) for name, sources in entry.stems.items()}
    clips = list(_clips(entry, headers, reader, stems))
    left_out = truth.strangers(entry, heard, clips, None if mixture is None else Sound.of(mixture), warn)
    for name, sources in entry.stems.items():
        if len(kept := [source for source in sources if source not in left_out]) < len(sources):
            stems[name] = total(kept)
            if not kept:
                del stems[name]
    files = [sound for source, sound in heard.items() if source not in left_out]
    longest = max(size.at(header.rate) for size in headers.values()) if entry.trimmed and not entry.excerpt else 0
    track = replace(truth.settled(entry, header.rate, stems, mixture, warn, files), longest=longest)
    if mixture is None and not entry.stated:  # a master is not the mixture, but may show that a file is lost
        masters = (file for file in (*left_out, *map(Source, entry.left_out)) if _is_like(file, headers[ruler]))
        track = truth.witnessed(track, entry, (file.read(*span(entry, 2**62, header.rate)) for file in masters), warn)
    gone = (name for name in stems if name not in (*track.stems, *track.spare) and not tree.is_rest(name))
    return track, [replace(file, skip=0) for file in (*left_out, *(x for name in gone for x in entry.stems[name]))]


def _is_like(file: Source, header: Header) -> bool:
    with suppress(BenchError):
        return file.header() == header
    return False


def _unprimed(entry: Entry, warn: Warn) -> Entry:
    """Return the entry with no priming in those files that have some undeclared, where the others do not."""
    plain = [file for file in measure(entry)[1] if not (entry.mixture and primings(file))]
    if not (entry.mixture and 0 < len(plain) < len(set(entry.sources))):
        return entry
    guides = [downmix(file.read()) for file in ([entry.mixture] if entry.mixture in plain else plain)]

    def in_time(file: Source) -> Source:
        file = unprimed(file, lambda audio: max(correlation(fit(downmix(audio), len(x)), x) for x in guides))
        if file.skip:
            warn(notice("priming removed", what=file.path.name, samples=file.skip))
        return file

    stems = {name: tuple(map(in_time, files)) for name, files in entry.stems.items()}
    return replace(entry, stems=stems, mixture=in_time(entry.mixture))


def _clips(
    entry: Entry, headers: Mapping[Source, Header], reader: Callable[[Source], Audio], stems: Stems
) -> Iterator[Source]:
    """Yield the files that are passages of the song or of a stem, such as a preview."""
    lengths = {source: headers[source].samples for sources in entry.stems.values() for source in sources}
    for name, sources in entry.stems.items() if entry.ragged and not entry.stated else ():
        for source in (source for source in sources if lengths[source] < _SHORT * max(lengths.values())):
            # Two microphones on one source stop together.
            if sum(abs(other - lengths[source]) < lengths[source] / 20 for other in lengths.values()) == 1:
                if entry.excerpt:  # the song is needed whole
                    yield from read(replace(entry, excerpt=None), list[Said]().append)[1]
                    return
                clip = reader(source)
                others = {**stems, name: stems[name] - fit(clip, len(stems[name]))}
                if sounds.is_a_clip(clip, add([*others.values()]), *others.values()):
                    yield source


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
