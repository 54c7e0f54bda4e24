"""This module turns an Entry into a Track: it reads, checks, cuts and remixes the audio."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bench.arrays import Audio, Stems, correlation, downmix
from bench.audio.io import LENGTH_SLACK, Header, Source, check_length, fit, primings, resample, unprimed
from bench.errors import BenchError, Warn
from bench.stems import tree
from bench.stems.words import stem_names
from bench.system._wording import notice
from bench.track import FOUR_STEMS, PAIR, Entry, Track, add
from bench.tracks import sounds, truth
from bench.tracks.sounds import Sound

_TRIMMED_RATE = 44100  # the default of MoisesDB's loader
_SHORT = 0.6  # of the track, below which a file may be a clip of it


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
    lengths = _lengths(entry, headers, rate)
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


def check_excerpt(excerpt: tuple[float, float] | None) -> None:
    if excerpt and not (0 <= excerpt[0] < np.inf and 0 < excerpt[1] < np.inf):
        raise BenchError("an excerpt needs a start of zero or more and a duration above zero, in seconds")


def span(entry: Entry, samples: int, rate: int) -> tuple[int, int | None]:
    """Return the first sample of the entry's excerpt and the one after its last, or `(0, None)` for a whole track."""
    if entry.excerpt is None:
        return 0, None
    start, length = (round(seconds * rate) for seconds in entry.excerpt)
    if start >= samples:
        raise BenchError(f"{entry.name} lasts {samples / rate:.2f} s, so it has no excerpt from {start / rate:g} s")
    return start, start + max(length, 1)


def _lengths(entry: Entry, headers: dict[Source, Header], rate: int) -> dict[Source, int]:
    """Return each source's length at `rate`. If `entry.trimmed` (MoisesDB), use the shortest length in its folder."""
    lengths = {source: header.at(rate) for source, header in headers.items()}
    if not entry.trimmed:
        return lengths
    return {s: min(n for other, n in lengths.items() if other.path.parent == s.path.parent) for s in lengths}


def _cut(entry: Entry, track: Track, warn: Warn) -> Track:
    """Check an in-memory track, and return the entry's excerpt of it. Stems that would count twice go to `spare`."""
    for name, audio in {"mixture": track.mixture, **track.stems}.items():
        if audio.ndim != 2 or audio.shape != track.mixture.shape or not 0 < audio.shape[1] <= len(audio):
            raise BenchError(f"{entry.name}: {name} is {audio.shape}; all must share one (samples, channels)")
        if audio.dtype.kind != "f" or not np.isfinite(audio).all():
            raise BenchError(f"{entry.name}: {name} must be finite floating-point audio")
    at = slice(*span(entry, len(track.mixture), track.rate))
    check_length(entry.name, len(track.mixture[at]) / track.rate)
    names = stem_names(list(track.stems))
    unique = [name for name in (*PAIR, *FOUR_STEMS) if names.count(name) == 1]
    usual = {given: name for given, name in zip(track.stems, names, strict=True) if name in unique}
    stems = {usual.get(name, name): audio[at] for name, audio in track.stems.items()}
    return replace(truth.settled(entry, track.rate, stems, track.mixture[at], warn), summed=track.summed)


def _reader(entry: Entry, header: Header, headers: dict[Source, Header], warn: Warn) -> Callable[[Source], Audio]:
    """Return a function that reads the excerpt of one of the track's sources, at the track's rate and channels."""
    (start, stop), lengths = span(entry, 2**62, header.rate), _lengths(entry, headers, header.rate)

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
                    yield from read(replace(entry, excerpt=None), list[str]().append)[1]
                    return
                clip = reader(source)
                others = {**stems, name: stems[name] - fit(clip, len(stems[name]))}
                if sounds.is_a_clip(clip, add([*others.values()]), *others.values()):
                    yield source
