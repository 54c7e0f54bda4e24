"""The estimates and references that `--save-audio` keeps in the run's folder.

Each folder of audio has a hidden file, its mark, that says what the audio was made from. So a later run knows whether
to make it again. No input of the run, and no file that bench did not write, is replaced or deleted.
"""

import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from bench.core import owned
from bench.core.arrays import Audio, Stems, energy, error_energy
from bench.core.audio import Source
from bench.core.audio import write as write_wav
from bench.core.errors import BenchError
from bench.core.files import write_text, writing
from bench.core.names import file_name, unlike_its_twins
from bench.core.track import Track, View
from bench.runner.adapters.algorithm import Algorithm
from bench.store.folder import AUDIO_MARK, OTHER_NAME, audio_folder, regrouped_folder

_ROUNDING = 1e-12  # the share of its energy by which a sum of the same stems, in another order, may differ


class Mark(NamedTuple):
    """What made some saved estimates: a hash of the inputs, and an id for the version of a user's model."""

    key: str
    generation: str = ""


class Folders(NamedTuple):
    estimates: Path
    references: Path  # the track's mixture and its own stems, which all systems share
    regrouped: Path  # this system's references, where they are not the track's own stems


class Store(NamedTuple):
    """Where a run saves its audio."""

    run: Path
    twins: frozenset[str]  # the tracks and labels that differ from another only in letter case
    is_for_a_blend: bool = False  # it is temporary, and holds only estimates that are in no file of the user's

    def keeps(self, algorithm: Algorithm) -> bool:
        return algorithm.adapter.timed or not self.is_for_a_blend

    def folders(self, track: str, label: str) -> Folders:
        run, track, label = self.run, unlike_its_twins(track, self.twins), unlike_its_twins(label, self.twins)
        return Folders(
            audio_folder(run, track, label), audio_folder(run, track, None), regrouped_folder(run, track, label)
        )


def refuse_to_replace(inputs: Iterable[Path], folders: Collection[Folders]) -> None:
    """Raise if a folder that would be written holds a stranger's audio, or an input by whatever path or link."""
    written = {_identity(folder) for group in folders for folder in group} - {None}
    for path in inputs if written else ():
        if not written.isdisjoint(map(_identity, (path.parent, path.resolve().parent))):
            raise BenchError(
                f"--save-audio would replace {path}, which this run reads. Give the run another --name, "
                "or add --no-save-audio."
            )
    for folder, group in {folder: each for each in folders for folder in each}.items():
        _ours(folder, group).check(_wavs(folder))


def write(
    track: Track, estimates: Stems, views: Mapping[View, Sequence[str]], folders: Folders, mark: Mark, track_key: str
) -> None:
    true = {target: track.view(view).targets[target] for view, targets in views.items() for target in targets}
    shared = {target: audio for target, audio in true.items() if _is_same(audio, track.targets.get(target))}
    signals = {
        folders.estimates: _named(estimates),
        folders.regrouped: _named({target: true[target] for target in true if target not in shared}),
        folders.references: _named({"mixture": track.mixture, **shared}),
    }
    files = {folder: _ours(folder, folders) for folder in folders}
    is_same_track = _read(folders.references) == [track_key]
    with writing(folders.estimates):
        (folders.estimates / AUDIO_MARK).unlink(missing_ok=True)  # first, so that no remnant looks complete
        if not is_same_track:
            (folders.references / AUDIO_MARK).unlink(missing_ok=True)
        for folder, by_name in signals.items():
            if folder != folders.references or not is_same_track:  # other systems' references stay
                files[folder].delete(but=by_name)
            if new := [name for name in by_name if folder / name not in track.memo]:  # references are written once
                with files[folder].writing(new):
                    for name in new:
                        _write_if_changed(folder / name, by_name[name], track.rate)
                        track.memo[folder / name] = True
        write_text(folders.references / AUDIO_MARK, track_key)
        paths = (folder / name for folder, by_name in signals.items() for name in by_name)
        listed = (Path(os.path.relpath(path, folders.estimates)).as_posix() for path in paths)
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


def _named(signals: Stems) -> Stems:
    return {f"{file_name(name)}.wav": audio for name, audio in signals.items()}


def _is_same(audio: Audio, other: Audio | None) -> bool:
    return audio is other or (other is not None and error_energy(audio, other) <= _ROUNDING * energy(other))


def _ours(folder: Path, group: Folders) -> owned.Owned:
    """Return the audio that bench saved in one of a system's folders. Earlier releases left only marks, and no list."""
    marked = (folder / AUDIO_MARK).exists() or (group.estimates / AUDIO_MARK).exists()
    listed = {PurePosixPath(line).name for line in _read(group.estimates)[2:]}
    names = _wavs(folder) if marked and not (folder / owned.LIST).exists() else []
    known = [name for name in names if name in listed or not listed or folder == group.references]
    return owned.Owned(folder, "a run's audio", OTHER_NAME, known)


def _wavs(folder: Path) -> list[str]:
    return [path.name for path in folder.glob("*.wav")]


def _write_if_changed(path: Path, audio: Audio, rate: int) -> None:
    """Leave a file that holds this audio already, since an earlier version of the run may share it."""
    with suppress(BenchError):
        saved = Source(path)
        if saved.header().rate == rate and np.array_equal(saved.read(), audio.astype(np.float32, copy=False)):
            return
    write_wav(path, audio, rate)


def _read(folder: Path) -> list[str]:
    with suppress(OSError, ValueError):
        return (folder / AUDIO_MARK).read_text(encoding="utf-8").split("\n")
    return [""]


def _identity(folder: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return (stat := folder.stat()).st_dev, stat.st_ino
    return None
