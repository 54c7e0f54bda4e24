"""From an Entry to a Track: read, check, cut and remix."""

from dataclasses import replace

import numpy as np

from bench.arrays import Audio, Stems, decibels, energy, error_energy
from bench.audio.io import Header, Source, check_length, fit
from bench.errors import BenchError, Warn
from bench.track import Entry, Track, add

LENGTH_SLACK = 0.01  # the share by which a stem or an estimate may differ in length


def probe(entry: Entry) -> Header:
    """The track's size from its files' headers alone. Refuses what could not be loaded."""
    if entry.problem:
        raise BenchError(entry.problem)
    headers = {source: source.header() for source in entry.sources}
    first, longest = entry.sources[0], max(headers, key=lambda source: headers[source].samples)
    rate, channels = headers[first].rate, max(header.channels for header in headers.values())
    samples = headers[entry.mixture or longest].samples
    for source, header in headers.items():
        if header.rate != rate:
            raise BenchError(f"{source.path} is at {header.rate} Hz, but {first.path} is at {rate} Hz")
        if header.channels not in (1, channels):
            raise BenchError(f"{source.path} has {header.channels} channels, where the track has {channels}")
    start, stop = span(entry, samples, rate)
    check_length(longest.path, (min(stop or samples, samples) - start) / rate)
    for source, header in headers.items():
        if not entry.ragged and abs(header.samples - samples) > LENGTH_SLACK * samples:
            raise BenchError(
                f"{source.path} has {header.samples} samples, but {(entry.mixture or longest).path} has {samples}"
            )
    return Header(min(stop or samples, samples) - start, channels, rate)


def load(entry: Entry, warn: Warn) -> Track:
    """The track, with its arrays read-only. `warn` hears of everything that had to be adjusted."""
    track = _cut(entry, entry.make()) if entry.make else _read(entry, warn)
    if entry.excerpt and len(track.mixture) < round(entry.excerpt[1] * track.rate) - 1:
        warn(f"the track ends {len(track.mixture) / track.rate:.2f} s into the excerpt")
    if entry.vocal_gain is not None:
        if "vocals" not in track.stems:
            raise BenchError(f"{entry.name} has no vocals stem to remix")
        stems = {**track.stems, "vocals": track.stems["vocals"] * 10 ** (entry.vocal_gain / 20)}
        track = Track(entry.name, track.rate, add(list(stems.values())), stems, summed=True)
    if entry.excerpt:
        track = replace(track, start=round(entry.excerpt[0] * track.rate))
    if not track.summed and (match := _match(track.mixture, add(list(track.stems.values())))) < 10:
        warn(f"the stems add up to the mixture to only {match:.1f} dB: is one missing, doubled or misaligned?")
    for audio in (track.mixture, *track.targets.values()):
        audio.flags.writeable = False
    return track


def check_excerpt(excerpt: tuple[float, float] | None) -> None:
    if excerpt and not (0 <= excerpt[0] < np.inf and 0 < excerpt[1] < np.inf):
        raise BenchError("an excerpt needs a start of zero or more and a duration above zero, in seconds")


def span(entry: Entry, samples: int, rate: int) -> tuple[int, int | None]:
    """The first sample of the entry's excerpt, and the one after its last."""
    if entry.excerpt is None:
        return 0, None
    start, length = (round(seconds * rate) for seconds in entry.excerpt)
    if start >= samples:
        raise BenchError(f"{entry.name} lasts {samples / rate:.2f} s, so it has no excerpt from {start / rate:g} s")
    return start, start + max(length, 1)


def _cut(entry: Entry, track: Track) -> Track:
    for name, audio in {"mixture": track.mixture, **track.stems}.items():
        if audio.ndim != 2 or audio.shape != track.mixture.shape or not 0 < audio.shape[1] <= len(audio):
            raise BenchError(f"{entry.name}: {name} is {audio.shape}; all must share one (samples, channels)")
        if audio.dtype.kind != "f" or not np.isfinite(audio).all():
            raise BenchError(f"{entry.name}: {name} must be finite floating-point audio")
    at = slice(*span(entry, len(track.mixture), track.rate))
    check_length(entry.name, len(track.mixture[at]) / track.rate)
    stems = {name: audio[at] for name, audio in track.stems.items()}
    return Track(entry.name, track.rate, track.mixture[at], stems, track.summed)


def _read(entry: Entry, warn: Warn) -> Track:
    header = probe(entry)
    at = span(entry, 2**62, header.rate)

    def read(source: Source) -> Audio:
        audio = source.read(*at)
        if audio.shape[1] != header.channels:
            warn(f"{source.path.name} is mono; it was copied to every channel")
            audio = np.repeat(audio, header.channels, axis=1)
        return audio

    mixture = read(entry.mixture) if entry.mixture else None
    samples = header.samples if mixture is None else len(mixture)
    stems = {}
    for name, sources in entry.stems.items():
        total = np.zeros((samples, header.channels), np.float32)
        for index, source in enumerate(sources):
            audio = read(source)
            if len(audio) != samples and not entry.ragged:
                warn(f"{source.path.name} differs from the track by {len(audio) - samples:+d} samples; fitted")
            total = fit(audio, samples) + total if index else fit(audio, samples)
        stems[name] = total
    stems = _complete(stems, mixture)
    if mixture is None:
        return Track(entry.name, header.rate, add(list(stems.values())), stems, summed=True)
    return Track(entry.name, header.rate, mixture, stems)


def _complete(stems: Stems, mixture: Audio | None) -> Stems:
    """Stems that cover the mixture exactly once."""
    parts = {name: audio for name, audio in stems.items() if name not in ("vocals", "accompaniment")}
    if "accompaniment" in stems and parts:  # the accompaniment already contains the other stems
        whole, known = stems.pop("accompaniment"), add(list(parts.values()))
        if _match(whole, known) < 30:
            stems["remainder"] = whole - known
    if mixture is not None and set(stems) == {"accompaniment"}:
        stems["vocals"] = mixture - stems["accompaniment"]
    if mixture is not None and set(stems) == {"vocals"}:
        stems["accompaniment"] = mixture - stems["vocals"]
    return stems


def _match(whole: Audio, parts: Audio) -> float:
    error = error_energy(parts, whole)
    return float(decibels(energy(whole), error)) if error else np.inf
