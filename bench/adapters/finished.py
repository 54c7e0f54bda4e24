"""Estimates that are already made: in a folder, in files that a program wrote, or in arrays."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.adapters.base import Adapter, Description
from bench.arrays import Stems
from bench.audio.io import Source, resample
from bench.errors import BenchError, Warn
from bench.system.names import clean_name, file_name, first_few
from bench.track import Track
from bench.tracks.loading import LENGTH_SLACK
from bench.tracks.names import by_target, walk


def read_estimates(files: Mapping[str, Path], rate: int, warn: Warn) -> Stems:
    estimates = {}
    for target, path in files.items():
        source = Source(path)
        estimates[target] = source.read()
        if (own := source.header().rate) != rate:
            warn(f"{path.name} is at {own} Hz; it was resampled to the track's {rate} Hz")
            estimates[target] = resample(estimates[target], own, rate)
    return estimates


@dataclass(frozen=True)
class Folder(Adapter):
    """`root/<track>/<target>.<ext>`, with the tracks' folders at any depth."""

    name: str
    root: Path
    folders: Mapping[str, list[list[Path]]]  # by name: the files of each folder so named
    derives_accompaniment = False
    timed = False

    @classmethod
    def scan(cls, root: Path) -> "Folder":
        if not root.is_dir():
            raise BenchError(f"there is no folder of estimates at {root}")
        root, folders = root.absolute(), defaultdict(list)
        for folder, files in walk(root):
            if files:
                # Separators that name the folder after their input make `<track>.stem` of a MUSDB file.
                folders[clean_name(folder.name).removesuffix(".stem")].append(files)
        if not folders:
            raise BenchError(f"{root} has no audio. Estimates go in {root}/<track>/<target>.wav.")
        return cls(clean_name(Path(os.path.normpath(root)).name), root, dict(folders))

    def describe(self) -> Description:
        return Description(code="files")

    def matches(self, track: str) -> str | None:
        return next((name for name in (track, file_name(track)) if name in self.folders), None)

    def review(self, tracks: Sequence[str], warn: Warn) -> None:
        stray = sorted(set(self.folders) - set(map(self.matches, tracks)))
        listed = first_few(stray)
        if len(stray) == len(self.folders):
            raise BenchError(
                f"no folder in {self.root} is named after a track: it has {listed}, and a track is {tracks[0]}"
            )
        if stray:
            warn(f"{self.root} has folders that match no track, and are not scored: {listed}")

    def inputs(self, track: str) -> list[Path]:
        return list(self._files(track).values())

    def separate(self, track: Track, parameters: Mapping[str, Any], warn: Warn) -> Stems:
        return _excerpted(read_estimates(self._files(track.name), track.rate, warn), track)

    def _files(self, track: str) -> dict[str, Path]:
        if (name := self.matches(track)) is None:
            raise BenchError(f"{self.root} has no folder of estimates named {track}")
        first, *others = self.folders[name]
        if others:
            raise BenchError(f"both {first[0].parent} and {others[0][0].parent} could hold the estimates")
        return {target: path for target, path in by_target(first).items() if target != "mixture"}


@dataclass(frozen=True, eq=False)
class Arrays(Adapter):
    """One track's estimates, handed to the Python API."""

    estimates: Stems
    name: str = "estimates"
    derives_accompaniment = False
    timed = False

    def describe(self) -> Description:
        return Description()

    def separate(self, track: Track, parameters: Mapping[str, Any], warn: Warn) -> Stems:
        return _excerpted(self.estimates, track)


def _excerpted(estimates: Stems, track: Track) -> Stems:
    """Estimates of the whole song are cut as the track was. Those of the excerpt alone are left."""
    if track.start is None:
        return estimates
    start, length = track.start, len(track.mixture)
    whole = min(start + length, (1 + LENGTH_SLACK) * length + 1)  # this long, it cannot be of the excerpt alone
    return {name: audio[start : start + length] if len(audio) >= whole else audio for name, audio in estimates.items()}
