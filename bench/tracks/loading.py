"""This module turns an Entry into a Track: it reads, checks, cuts and remixes the audio."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bench.arrays import Array, Audio, Stems, correlation, thinned
from bench.audio.io import LENGTH_SLACK, Header, Source, check_length, fit, resample
from bench.errors import BenchError, Warn
from bench.stems import tree
from bench.stems.words import stem_names, target_name
from bench.system._wording import notice
from bench.system.names import clean_name, first_few
from bench.track import FOUR_STEMS, PAIR, Entry, Track, add
from bench.tracks.submixes import _mixes, cover, match, submixes

_TRIMMED_RATE = 44100  # the default of MoisesDB's loader
_COPY = 0.8  # the correlation from which two files are the same performance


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
    track = _cut(entry, entry.make(), warn) if entry.make else _read(entry, warn)
    if entry.excerpt and len(track.mixture) < round(entry.excerpt[1] * track.rate) - 1:
        warn(notice("short excerpt", seconds=len(track.mixture) / track.rate))
    if entry.vocal_gain is not None:
        if "vocals" not in track.stems:
            raise BenchError(f"{entry.name} has no vocals stem to remix")
        stems = {**track.stems, "vocals": track.stems["vocals"] * 10 ** (entry.vocal_gain / 20)}
        track = replace(track, mixture=add(list(stems.values())), stems=stems, summed=True, spare={})
    silent = {name: np.zeros(track.mixture.shape, np.float32) for name in entry.absent_pieces}
    track = replace(
        track,
        stems=track.stems | silent,
        absent=entry.absent,
        start=round(entry.excerpt[0] * track.rate) if entry.excerpt else None,
    )
    if not track.summed and (decibels := match(track.mixture, add(list(track.stems.values())))) < 10:
        warn(notice("stems do not add up", decibels=float(decibels)))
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
    stems, redundant = cover({usual.get(name, name): x[at] for name, x in track.stems.items()}, track.mixture[at], warn)
    return Track(entry.name, track.rate, track.mixture[at], stems, track.summed, spare=redundant)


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


def _read(entry: Entry, warn: Warn) -> Track:
    header, headers = probe(entry), measure(entry)[1]
    read = _reader(entry, header, headers, warn)
    mixture = read(entry.mixture) if entry.mixture else None
    ruler = entry.mixture or max(headers, key=lambda source: headers[source].samples)
    samples = header.samples if mixture is None else len(mixture)
    for source, size in headers.items():
        if (extra := size.samples - headers[ruler].samples) and not (entry.ragged or entry.trimmed):
            warn(notice("stem of other length", file=source.path.name, extra=extra))
    stems = _sum_sources(entry, lambda source: fit(read(source), samples), (samples, header.channels), warn)
    stems, redundant = cover(stems, mixture, warn, stated=entry.stated)
    if entry.partial and mixture is not None and match(mixture, known := add(list(stems.values()))) < 60:
        stems["remainder"] = mixture - known
    longest = max(size.at(header.rate) for size in headers.values()) if entry.trimmed and not entry.excerpt else 0
    whole = add(list(stems.values())) if mixture is None else mixture
    return Track(entry.name, header.rate, whole, stems, mixture is None, spare=redundant, longest=longest)


def _sum_sources(entry: Entry, read: Callable[[Source], Audio], shape: tuple[int, int], warn: Warn) -> Stems:
    """Return each stem as the sum of its files. Skip files that are mixes of others, unless the user listed them."""
    thin, may_have_a_mix = {}, _may_have_a_mix(entry)

    def total(sources: Sequence[Source]) -> Audio:
        audio = np.zeros(shape, np.float32)
        for index, source in enumerate(sources):
            part = read(source)
            audio = audio + part if index else part
            if may_have_a_mix:
                thin[source] = thinned(part)
        return audio

    stems = {name: total(sources) for name, sources in entry.stems.items()}
    doubled = _doubled_files(entry, thin, warn)
    for name, sources in entry.stems.items():
        if len(kept := [source for source in sources if source not in doubled]) < len(sources):
            stems[name] = total(kept)
            if not kept:
                del stems[name]
    return stems


def _left_out_by_sound(entry: Entry) -> list[Source]:
    """Return the files that loading would drop because they sound like mixes of other files. This may read audio."""
    has_unnamed = not entry.mixture and not all(tree.meaning(stem).whole or tree.is_rest(stem) for stem in entry.stems)
    if entry.stated or not (has_unnamed or _may_have_a_mix(entry)):
        return []
    read, samples = _reader(entry, *measure(entry), _ignore), probe(entry).samples
    thin = {source: thinned(fit(read(source), samples)) for group in entry.stems.values() for source in group}
    doubled = list(_doubled_files(entry, thin, _ignore))
    kept = {stem: [thin[source] for source in group if source not in doubled] for stem, group in entry.stems.items()}
    stems = {stem: add(group)[:, None] for stem, group in kept.items() if group}
    guessed, stated = (cover(stems, None, _ignore, stated=flag)[1] if has_unnamed else {} for flag in (False, True))
    return [*doubled, *(source for stem in guessed if stem not in stated for source in entry.stems.get(stem, ()))]


def _ignore(message: str) -> None:
    """Discard a warning, since the same one is given later, when the track is loaded for scoring."""


def _may_have_a_mix(entry: Entry) -> bool:
    return entry.guessed or any(len(sources) > 1 for sources in entry.stems.values())


def _doubled_files(entry: Entry, thin: Mapping[Source, Array], warn: Warn) -> Collection[Source]:
    """Return the files that are mixes of other files, such as a drum bus, and would count twice. Warn of each.

    If the user listed the files, only warn, and return none. `thin` holds a subsample of each file's audio.
    """
    if len(thin) < 3:
        return ()
    stem_of = {source: stem for stem, sources in entry.stems.items() for source in sources}
    sums = {source: parts for source, parts in submixes(thin).items() if len(entry.stems[stem_of[source]]) > 1}
    thin = {source: audio for source, audio in thin.items() if source not in sums}
    may_be_the_mix = not entry.mixture and (entry.guessed or entry.stated)
    suspects = entry.stems.get("other", ()) if may_be_the_mix else ()
    unnamed = [source for source in suspects if target_name(source.path.stem) != "other"]
    # Microphones on one instrument, or on one drum kit, are much alike too. A mix has the voice and more.
    mixes = {mix: parts for mix, parts in _mixes(thin, unnamed).items() if {stem_of[p] for p in parts} > {"vocals"}}
    for source, parts in (sums | mixes).items():
        names = first_few([clean_name(part.path.name) for part in parts])
        kind = "mix in a stem" if entry.stated else "submix" if source in sums else "mix among stems"
        warn(notice(kind, file=clean_name(source.path.name), parts=len(parts) if kind == "submix" else names))
    for stem, sources in entry.stems.items() if entry.guessed else ():
        _warn_of_copies(stem, {source: thin[source] for source in sources if source in thin}, warn)
    return () if entry.stated else sums | mixes


def _warn_of_copies(stem: str, thin: Mapping[Source, Array], warn: Warn) -> None:
    """Warn if a stem's files include one named after the stem, such as `vocals.wav`, and another that sounds alike."""
    for original in (source for source in thin if target_name(source.path.stem) == stem):
        for source, audio in thin.items():
            if source != original and correlation(audio, thin[original]) > _COPY:
                warn(notice("copy in a stem", file=clean_name(source.path.name), original=original.path.name))
