"""This module carries out `--save-audio`: it keeps estimates and their references in the run's folder.

Each folder of audio has a hidden file, its mark, that says what the audio was made from. So a later run knows whether
to make it again. No file that the user gave as input is ever written or deleted.
"""

import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bench.arrays import Audio, Stems, energy, error_energy
from bench.audio import io
from bench.errors import BenchError
from bench.store.folder import AUDIO_MARK, audio_folder, regrouped_folder
from bench.system.files import write_text, writing
from bench.system.names import _unlike_its_twins, file_name
from bench.track import Track, View

_ROUNDING = 1e-12  # the share of its energy by which a sum of the same stems, in another order, may differ


class Mark(NamedTuple):
    """A Mark says what made some saved estimates: a hash of the inputs, and an id for the version of a user's model."""

    key: str
    generation: str = ""


class Folders(NamedTuple):
    estimates: Path
    references: Path  # the track's mixture and its own stems, which all systems share
    regrouped: Path  # this system's references, where they are not the track's own stems

    @classmethod
    def of(cls, run: Path, track: str, label: str, twins: Collection[str] = ()) -> "Folders":
        """Return where to save a system's audio for a track. `twins` are names that differ only in letter case."""
        track, label = _unlike_its_twins(track, twins), _unlike_its_twins(label, twins)
        return cls(audio_folder(run, track, label), audio_folder(run, track, None), regrouped_folder(run, track, label))


def refuse_to_replace(inputs: Iterable[Path], folders: Iterable[Folders]) -> None:
    """Raise if an input lies in a folder that would be written, by whatever path or link it was given."""
    written = {_identity(folder) for group in folders for folder in group} - {None}
    for path in inputs if written else ():
        if not written.isdisjoint(map(_identity, (path.parent, path.resolve().parent))):
            raise BenchError(
                f"--save-audio would replace {path}, which this run reads. Give the run another --name, "
                "or add --no-save-audio."
            )


def write(
    track: Track, estimates: Stems, views: Mapping[View, Sequence[str]], folders: Folders, mark: Mark, track_key: str
) -> None:
    true = {target: track.view(view).targets[target] for view, targets in views.items() for target in targets}
    shared = {target: audio for target, audio in true.items() if _is_same(audio, track.targets.get(target))}
    files = {
        **_named(folders.estimates, estimates),
        **_named(folders.regrouped, {target: true[target] for target in true if target not in shared}),
        **_named(folders.references, {"mixture": track.mixture, **shared}),
    }
    with writing(folders.estimates):
        _empty(folders.estimates)
        _empty(folders.regrouped)
        if _read(folders.references) != [track_key]:
            _empty(folders.references)
            write_text(folders.references / AUDIO_MARK, track_key)
        for path, audio in files.items():
            if path not in track.memo:  # the shared references are written once
                io.write(path, audio, track.rate)
                track.memo[path] = True
        listed = (Path(os.path.relpath(path, folders.estimates)).as_posix() for path in files)
        write_text(folders.estimates / AUDIO_MARK, "\n".join([*mark, *listed]))


def mark_if_whole(folders: Folders, track_key: str) -> Mark | None:
    """Return the Mark that says what made the saved audio, or None if a file is missing or the track has changed."""
    lines = _read(folders.estimates)
    whole = len(lines) > 2 and all((folders.estimates / name).exists() for name in lines[2:])
    return Mark(*lines[:2]) if whole and _read(folders.references) == [track_key] else None


def stale(results: Path, is_current: Callable[[Mark], bool]) -> list[str]:
    """Return the systems whose saved audio in `results` is outdated, as `is_current` judges from each folder's Mark."""
    marks = results.glob(f"audio/*/*/{AUDIO_MARK}")
    return sorted({path.parents[1].name for path in marks if not is_current(Mark(*_read(path.parent)[:2]))})


def _named(folder: Path, signals: Stems) -> dict[Path, Audio]:
    return {folder / f"{file_name(name)}.wav": audio for name, audio in signals.items()}


def _is_same(audio: Audio, other: Audio | None) -> bool:
    return audio is other or (other is not None and error_energy(audio, other) <= _ROUNDING * energy(other))


def _empty(folder: Path) -> None:
    """Delete a folder's WAV files, but first the hidden file that describes them, so that no remnant looks complete."""
    for path in (folder / AUDIO_MARK, *folder.glob("*.wav")):
        path.unlink(missing_ok=True)


def _read(folder: Path) -> list[str]:
    with suppress(OSError, ValueError):
        return (folder / AUDIO_MARK).read_text(encoding="utf-8").split("\n")
    return [""]


def _identity(folder: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return (stat := folder.stat()).st_dev, stat.st_ino
    return None
