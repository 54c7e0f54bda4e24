"""Estimates that are already made: in a folder, in files that a program wrote, or in arrays."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from bench.adapters import spec
from bench.adapters.base import Adapter, Description, Separation
from bench.arrays import Audio, Stems
from bench.audio.io import LENGTH_SLACK, Source, resample
from bench.audio.shapes import as_array, upright
from bench.errors import BenchError, Warn, about_outputs
from bench.naming import shelves
from bench.naming.files import source
from bench.naming.matching import Matching, match
from bench.naming.readings import SYSTEM
from bench.system import spill
from bench.system.names import clean_name, file_name, first_few
from bench.track import Track
from bench.tracks.names import walk


def read_estimates(files: Mapping[str, Path], rate: int, warn: Warn) -> Stems:
    with about_outputs(files):
        return {target: spill.parked(_read_at(source(path, target), rate, warn)) for target, path in files.items()}


def _read_at(audio: Source, rate: int, warn: Warn) -> Audio:
    if (own := audio.header().rate) == rate:
        return audio.read()
    warn(f"{audio.path.name} is at {own} Hz; it was resampled to the track's {rate} Hz")
    return resample(audio.read(), own, rate)


@dataclass(frozen=True)
class Folder(Adapter):
    """A folder of estimates, however its files are named. `bound` matches them to a dataset's tracks."""

    name: str
    root: Path
    folders: Mapping[str, list[list[Path]]]  # by name: the files of each folder so named
    pattern: str | None = None
    matching: Matching | None = field(default=None, compare=False)
    derives_accompaniment = False
    timed = False

    @classmethod
    def scan(cls, root: Path, pattern: str | None = None) -> "Folder":
        if not root.is_dir():
            hint = " To score one file, use --reference and --estimate." * root.is_file()
            raise BenchError(f"there is no folder of estimates at {root}.{hint}")
        root, folders = (
            Path(os.path.normpath(root.absolute())) if root.name in ("", "..") else root.absolute(),
            defaultdict(list),
        )
        for folder, files in walk(root):
            if files:
                folders[clean_name(folder.name).removesuffix(".stem")].append(files)
        if not folders:
            raise BenchError(f"{root} has no audio. Estimates go in {root}/<track>/<target>.wav, or the like.")
        return cls(clean_name(root.name), root, dict(folders), pattern)

    @classmethod
    def labelled(cls, text: str | Path, pattern: str | None = None) -> "Folder":
        """From `DIR` or `LABEL=DIR`."""
        label, path = spec.labelled_path(str(text))
        folder = cls.scan(path, pattern)
        return replace(folder, name=label or folder.name)

    @property
    def paths(self) -> list[Path]:
        """All its audio, whether or not that is of a track."""
        return sorted(path for groups in self.folders.values() for files in groups for path in files)

    def describe(self) -> Description:
        return Description(code="files")

    def bound(self, tracks: Sequence[str], stems: Collection[str], targets: Sequence[str]) -> "Folder":
        if self.matching is not None:
            return self
        only = targets[0] if len(targets) == 1 else ""
        return replace(self, matching=match(self.root, self.paths, tracks, stems, self.pattern, only))

    def systems(
        self, tracks: Sequence[shelves.Listed], stems: Collection[str], targets: Sequence[str], true: Collection[Path]
    ) -> list["Folder"]:
        """As `bound`, minding subsets. With `{system}` in its pattern it gives a Folder for each system.

        `true` has the dataset's own files, resolved, which may lie among those of the systems.
        """
        if self.matching is not None:
            return [self]
        titles, only = list(dict.fromkeys(track.title for track in tracks)), targets[0] if len(targets) == 1 else ""

        def matched(name: str, paths: Sequence[Path]) -> Folder:
            by_title = partial(match, self.root, tracks=titles, stems=stems, pattern=self.pattern, only=only)
            return replace(self, name=name, matching=shelves.by_subset(self.root, paths, tracks, by_title))

        if not self.pattern or SYSTEM not in self.pattern.lower():
            return [matched(self.name, self.paths)]
        groups = shelves.by_system(self.root, self.paths, self.pattern, titles, stems)
        unfit = [path for path in groups.pop("", []) if path.resolve() not in true]
        is_all_taken = not (groups or unfit)
        found = {name: matched(name, own) for name, own in groups.items()}
        truths = [name for name, each in found.items() if any(path.resolve() in true for path in each.matched)]
        if len(truths) > 1 or is_all_taken:
            raise BenchError(
                f"the dataset takes several systems' files in {self.root} for its own, so which is the truth is "
                "unclear. Put ref or gt in the true files' names, or move them to a folder of their own."
            )
        names = [name for name, each in found.items() if each.matched and name not in truths]
        prefix = f"{self.name} " * (self.name != clean_name(self.root.name))
        systems = [replace(found[name], name=prefix + name) for name in names]
        if systems and unfit:  # the first system reports the files that are of none
            systems[0] = matched(systems[0].name, groups[names[0]] + unfit)
        return systems or [matched(self.name, unfit)]

    @property
    def matched(self) -> list[Path]:
        """The files that are estimates of some track."""
        return [path for files in (self.matching or Matching()).files.values() for path in files.values()]

    @property
    def output_names(self) -> list[str]:
        """Over all tracks."""
        return list(dict.fromkeys(name for files in (self.matching or Matching()).files.values() for name in files))

    def narrowed(self, track: str) -> "Folder":
        found = self._matching([track])
        files, problems = ({track: own[track]} if track in own else {} for own in (found.files, found.problems))
        return replace(self, folders={}, matching=Matching(files, problems))  # type: ignore[arg-type]

    def matches(self, track: str) -> str | None:
        named = next((name for name in (track, file_name(track)) if name in self.folders), None)
        return named or (track if track in self._matching([track]).files else None)

    def review(self, tracks: Sequence[str], warn: Warn) -> None:
        found, reasons = self._matching(tracks), defaultdict(list)
        for path, reason in found.left_out.items():
            reasons[reason].append(str(path.relative_to(self.root)))
        if not found.files:
            has = first_few([name for names in reasons.values() for name in names]) or "only mixtures"
            fits = "is named after a track and a stem" if self.pattern is None else f"fits {self.pattern!r}"
            if reason := next((reason for reason in reasons if "subset" in reason), ""):
                raise BenchError(f"no file in {self.root} is scored: {reasons[reason][0]} {reason}. Check --subset.")
            raise BenchError(
                f"no file in {self.root} {fits}: it has {has}, and a track is {tracks[0]}. "
                "Check --dataset, or say how they are named, as in --pattern '{track}_{stem}_v2'."
            )
        for reason, names in reasons.items():
            warn(f"in {self.root}, not scored: {first_few(names)} ({'each ' * (len(names) > 1)}{reason})")
        patterns = {re.sub(r"\w*\d{5}\w*|\b[\da-f]{8,}", "", each) for each in found.guesses.values()}  # less hashes
        if len(patterns) > 1:
            warn(f"{self.root} may mix several models: its tracks are named in {len(patterns)} ways")

    def guesses(self, track: str) -> list[dict[str, Any]]:
        found = self._matching([track])
        if track not in found.guesses:
            return []
        files = {stem: clean_name(path.relative_to(self.root).as_posix()) for stem, path in found.files[track].items()}
        return [{"message": f"{', '.join(sorted(files))} found as {found.guesses[track]}", "files": files}]

    def inputs(self, track: str) -> list[Path]:
        return list(self.named_inputs(track).values())

    def named_inputs(self, track: str) -> dict[str, Path]:
        sides = ((stem, source(path).paths) for stem, path in self.files(track).items())
        return {stem + " (right)" * at: path for stem, paths in sides for at, path in enumerate(paths)}

    def files(self, track: str) -> dict[str, Path]:
        """By output, as `naming.files.source` takes them."""
        found = self._matching([track])
        if track in found.problems:
            with about_outputs(found.files.get(track, ())):
                raise BenchError(found.problems[track])
        if track not in found.files:
            raise BenchError(f"{self.root} has no estimates for {track}")
        return found.files[track]

    def separate(self, track: Track, parameters: Mapping[str, Any], warn: Warn) -> Stems:
        return _excerpted(read_estimates(self.files(track.name), track.rate, warn), track)

    def _matching(self, tracks: Sequence[str]) -> Matching:
        return self.bound(tracks, (), ()).matching or Matching()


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
        with about_outputs(self.estimates):
            named = ((name, value, f"the {name} estimate") for name, value in self.estimates.items())
            arrays = {name: upright(as_array(value, what), track.mixture.shape, what) for name, value, what in named}
        return _excerpted(arrays, track)


def _excerpted(estimates: Stems, track: Track) -> Stems:
    """Estimates of the whole song are cut as the track was. Those of the excerpt alone are left."""
    if track.start is None:
        return estimates
    start, length = track.start, len(track.mixture)
    result = Separation(estimates)
    result.uncut = {name: audio for name, audio in estimates.items() if is_whole_song(len(audio), start, length)}
    result.update({name: audio[start : start + length] for name, audio in result.uncut.items()})
    return result


def is_whole_song(samples: int, start: int, length: int) -> bool:
    """Whether an estimate is too long to be of the excerpt alone."""
    return samples >= min(start + length, (1 + LENGTH_SLACK) * length + 1)
