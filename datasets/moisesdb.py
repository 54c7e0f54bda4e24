"""MoisesDB as vocals, drums, bass and other. A run may also ask for finer stems, like guitar."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from bench.core.audio import Source
from bench.core.errors import BenchError
from bench.core.files import read_json
from bench.core.names import clean_name
from bench.core.track import FOUR_STEMS, Entry
from bench.inputs.dataset import Dataset
from bench.inputs.disk import walk

_FURTHER = ("guitar", "piano", "other_keys", "bowed_strings", "wind", "percussion", "other_plucked")


def scan(root: Path) -> list[Entry]:
    tracks: dict[Path, list[Path]] = defaultdict(list)
    for stem, files in walk(root):
        if files and stem != root and (stem.parent / "data.json").is_file() and not _is_track(files):
            tracks[stem.parent] += files
    return [_entry(place, files) for place, files in tracks.items()]


def _is_track(files: list[Path]) -> bool:
    """Tell whether at least two files have standard names such as `vocals.wav`. MoisesDB's files never do."""
    return len({path.stem.lower() for path in files} & {"mixture", "accompaniment", *FOUR_STEMS}) > 1


def _entry(place: Path, files: list[Path]) -> Entry:
    """Return the Entry of one MoisesDB song, which has no mixture file. A stem that the song lacks is silent."""
    entry = Entry(clean_name(place.name), trimmed=True)
    try:
        about = read_json(place / "data.json")
        listed = [
            (stem["stemName"], track["id"], str(track.get("trackType", "")))
            for stem in about.get("stems", [])
            for track in stem.get("tracks", [])
        ]
    except BenchError as error:
        return replace(entry, problem=str(error))
    except (AttributeError, KeyError, TypeError) as error:
        return replace(entry, problem=f"{place / 'data.json'} cannot be read: {error}")
    present = {path.stem for path in files}
    if missing := [place / str(stem) / str(source) for stem, source, _ in listed if source not in present]:
        return replace(entry, problem=f"{missing[0]} is listed in data.json, but its audio is not there")
    stems: dict[str, tuple[Source, ...]] = dict.fromkeys(FOUR_STEMS, ())
    for path in files:
        stems[name if (name := path.parent.name.lower()) in stems else "other"] += (Source(path),)
    parts = {name: tuple(Source(path) for path in files if path.parent.name.lower() == name) for name in _FURTHER}
    kinds = {source: kind for _, source, kind in listed}
    if all(kinds.get(source.path.stem) for source in stems["vocals"]):
        parts["lead_vocals"] = tuple(voice for voice in stems["vocals"] if "lead" in kinds[voice.path.stem].lower())
        parts["backing_vocals"] = tuple(voice for voice in stems["vocals"] if voice not in parts["lead_vocals"])
    title, artist = (str(about.get(key, "")) for key in ("song", "artist"))
    return replace(entry, stems=stems, parts=parts, title=title, artist=artist)


DATASET = Dataset("<provider>/<id>/data.json and <stem>/<source-id>.wav", scan)
