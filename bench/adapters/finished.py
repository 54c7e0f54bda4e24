"""This module reads estimates that are already made: a folder's files, a program's files, or arrays."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from bench.adapters.base import Adapter, Description, Separation
from bench.arrays import Audio, Stems, correlation
from bench.audio.io import CODEC_FRAME, LENGTH_SLACK, Source, resample, unprimed
from bench.audio.shapes import as_array, upright
from bench.errors import BenchError, Warn, about_outputs
from bench.naming import _advice, subset_folders
from bench.naming._disk import shown
from bench.naming._patterns import Pattern
from bench.naming.files import source
from bench.naming.matching import Matching, match, parts_of
from bench.naming.phrases import Vocabulary
from bench.naming.readings import SYSTEM
from bench.naming.subset_folders import Listed
from bench.stems.words import spelling
from bench.system import spec, spill
from bench.system._wording import fields, notice
from bench.system.names import _as_files, clean_name, first_few
from bench.track import Track
from bench.tracks.names import walk

_NEARLY_ALL = 0.9  # of the samples that an excerpt skips, which an estimate must also have to be of the whole song
# Of an estimate's two possible starts, the better is believed above this correlation: at any margin, or at 3 to 1.
_CLEAR_LIKENESS, _FAINT_LIKENESS = 0.3, 0.1
_COMPARED_SAMPLES = 1 << 16
_A_REFERENCE = "is one of the dataset's own files"


class _NoEstimates(BenchError):
    """This error says that no file is an estimate of any of the dataset's tracks."""


def _only_references(estimates: str) -> BenchError:
    return BenchError(
        f"the files of {estimates} are the dataset's own, so each would be scored against itself. If estimates lie "
        'beside the true stems, tell them apart by a pattern, as in: bench score "out/{track}_{stem}_est.wav"'
    )


def _notice_of_joined_sides(sources: Iterable[Source]) -> str:
    pairs = [" and ".join(clean_name(path.name) for path in audio.paths) for audio in sources if audio.right]
    return notice("files joined", pairs="; ".join(pairs)) if pairs else ""


def _only_target(targets: Sequence[str]) -> str:
    return targets[0] if len(targets) == 1 else ""


def read_estimates(files: Mapping[str, Path], track: Track, warn: Warn) -> Stems:
    with about_outputs(files):
        return {name: spill.parked(_read_for(track, source(path, name), name, warn)) for name, path in files.items()}


def _read_for(track: Track, file: Source, output: str, warn: Warn) -> Audio:
    """Return an estimate at the track's rate, without what its encoder added."""

    def at_its_rate(audio: Audio) -> Audio:
        return audio if rate == track.rate else resample(audio, rate, track.rate)

    def likeness(audio: Audio) -> float:
        audio = at_its_rate(audio)
        return max(_likeness(audio[start:], track) for start in {0, track.start or 0} if start < len(audio))

    if (rate := file.header().rate) != track.rate:
        warn(notice("other rate", output, file=file.path.name, rate=rate, track_rate=int(track.rate)))
    audio = at_its_rate((file := unprimed(file, likeness)).read())
    if file.skip:
        warn(notice("priming removed", output, what=f"the {output} estimate", samples=file.skip))
    is_padded = file.skip and len(audio) - len(track.mixture) <= CODEC_FRAME * track.rate / rate
    return audio[: len(track.mixture)] if is_padded else audio


@dataclass(frozen=True)
class Folder(Adapter):
    """A Folder is an adapter that reads existing estimates from a folder, however the files are named."""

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
            hint = " To score one file, use --reference and --estimate." if root.is_file() else ""
            raise BenchError(_advice.packed(root) or f"there is no folder of estimates at {root}.{hint}")
        root = Path(os.path.normpath(root.absolute())) if root.name in ("", "..") else root.absolute()
        folders = defaultdict(list)
        for folder, files in walk(root):
            if files:
                folders[clean_name(folder.name).removesuffix(".stem")].append(files)
        if not folders:
            advice = _advice.packed(root) or f"Estimates go in {root}/<track>/<target>.wav, or the like."
            raise BenchError(f"{root} has no audio. {advice}")
        return cls(clean_name(root.name), root, dict(folders), pattern)

    @classmethod
    def labelled(cls, text: str | Path, pattern: str | None = None) -> "Folder":
        label, path = spec.labelled_path(str(text))
        folder = cls.scan(path, pattern)
        return replace(folder, name=label or folder.name)

    @property
    def paths(self) -> list[Path]:
        return sorted(path for groups in self.folders.values() for files in groups for path in files)

    def describe(self) -> Description:
        return Description(code="files")

    def bound(self, tracks: Sequence[str], stems: Collection[str], targets: Sequence[str]) -> "Folder":
        if self.matching is not None:
            return self
        return replace(self, matching=match(self.root, self.paths, tracks, stems, self.pattern, _only_target(targets)))

    def systems(
        self, tracks: Sequence[Listed], stems: Collection[str], targets: Sequence[str], true: Collection[Path]
    ) -> list["Folder"]:
        """Return a Folder for each system whose estimates are here, with its files matched to the tracks.

        There is one system, unless the user's pattern has `{system}`. `true` holds the resolved paths of the dataset's
        own files, which may lie among the estimates.
        """
        if self.matching is not None:
            return [self]
        titles, only = list(dict.fromkeys(track.title for track in tracks)), _only_target(targets)

        def matched(name: str, paths: Sequence[Path]) -> Folder:
            by_title = partial(match, self.root, tracks=titles, stems=stems, pattern=self.pattern, only=only)
            return replace(self, name=name, matching=subset_folders.by_subset(self.root, paths, tracks, by_title))

        if not self.pattern or SYSTEM not in self.pattern.lower():
            references = {path for path in self.paths if path.resolve() in true}
            system = matched(self.name, [path for path in self.paths if path not in references])
            return [self._with_references_left_out(system, references, titles, stems)]
        groups = subset_folders.by_system(self.root, self.paths, self.pattern, titles, stems)
        unfit = [path for path in groups.pop("", []) if path.resolve() not in true]
        is_all_taken = not (groups or unfit)
        by_name = {name: matched(name, group) for name, group in groups.items()}
        truths = [name for name, folder in by_name.items() if any(path.resolve() in true for path in folder.matched)]
        if len(truths) > 1 or is_all_taken:
            raise BenchError(
                f"the dataset takes several systems' files in {self.root} for its own, so which is the truth is "
                "unclear. Put ref or gt in the true files' names, or move them to a folder of their own."
            )
        names = [name for name, folder in by_name.items() if folder.matched and name not in truths]
        prefix = "" if self.name == clean_name(self.root.name) else f"{self.name} "
        systems = [replace(by_name[name], name=prefix + name) for name in names]
        if systems and unfit:  # the first system reports the files that are of none
            systems[0] = matched(systems[0].name, groups[names[0]] + unfit)
        return systems or [matched(self.name, unfit)]

    def _with_references_left_out(
        self, system: "Folder", references: Collection[Path], titles: Sequence[str], stems: Collection[str]
    ) -> "Folder":
        """Record in `system` that the true stems in its folder were skipped. Raise if no estimate remains."""
        if not references or not system.matching:
            return system
        named = self._stated_stems(titles, stems) if self.pattern else {p: spelling(p.stem) for p in self.paths}
        passing = [path for path, stem in named.items() if path in references and stem != "mixture"]
        if passing and not system.matched:
            raise _only_references(_advice.typed(self.root))
        system.matching.left_out |= dict.fromkeys(passing, _A_REFERENCE)
        return system

    def _stated_stems(self, titles: Sequence[str], stems: Collection[str]) -> dict[Path, str]:
        """Return the stem that each file estimates, according to the user's pattern or manifest."""
        if self.matching or not self.pattern:
            return {path: stem for files in self._matching(titles).files.values() for stem, path in files.items()}
        pattern = Pattern(self.pattern, titles, Vocabulary.of_estimates(stems))
        readings = ((path, pattern.read(parts_of(path, self.root, with_root=True), path.suffix)) for path in self.paths)
        return {path: found[0][1] for path, found in readings if found}

    @property
    def matched(self) -> list[Path]:
        return [path for files in (self.matching or Matching()).files.values() for path in files.values()]

    @property
    def output_names(self) -> list[str]:
        return list(dict.fromkeys(name for files in (self.matching or Matching()).files.values() for name in files))

    def narrowed(self, track: str) -> "Folder":
        matching = self._matching([track])
        files = {track: matching.files[track]} if track in matching.files else {}
        problems = {track: matching.problems[track]} if track in matching.problems else {}
        return replace(self, folders={}, matching=Matching(files, problems))

    def matches(self, track: str) -> str | None:
        named = next((name for name in (track, *_as_files(track)) if name in self.folders), None)
        return named or (track if track in self._matching([track]).files else None)

    def review(self, tracks: Sequence[str], warn: Warn) -> None:
        matching, reasons = self._matching(tracks), defaultdict(list)
        for path, reason in matching.left_out.items():
            reasons[reason].append(shown(path, self.root))
        if not matching.files:
            fits = "is named after a track and a stem" if self.pattern is None else f"fits {self.pattern!r}"
            if reason := next((reason for reason in reasons if "subset" in reason), ""):
                raise BenchError(f"no file in {self.root} is scored: {reasons[reason][0]} {reason}. Check --subset.")
            advice = _advice.for_estimates(self.root, self.paths, tracks)
            raise _NoEstimates(f"no file in {self.root} {fits}. {advice}")
        for reason, names in reasons.items():
            why = f"each {reason}" if len(names) > 1 else reason
            warn(f"in {self.root}, not scored: {first_few(names)} ({why})")
        patterns = {re.sub(r"\w*\d{5}\w*|\b[\da-f]{8,}", "", guess) for guess in matching.guesses.values()}  # no hashes
        if len(patterns) > 1:
            warn(f"{self.root} may mix several models: its tracks are named in {len(patterns)} ways")

    def guesses(self, track: str) -> list[dict[str, Any]]:
        matching = self._matching([track])
        sides = _notice_of_joined_sides(map(source, matching.files.get(track, {}).values()))
        guesses = [fields(sides)] if sides else []
        if track not in matching.guesses:
            return guesses
        files = {stem: shown(path, self.root) for stem, path in matching.files[track].items()}
        message = notice("files found", outputs=", ".join(sorted(files)), pattern=matching.guesses[track])
        return [{**fields(message), "files": files}, *guesses]

    def inputs(self, track: str) -> list[Path]:
        return list(self.named_inputs(track).values())

    def named_inputs(self, track: str) -> dict[str, Path]:
        sides = ((stem, source(path).paths) for stem, path in self.files(track).items())
        return {f"{stem} (right)" if at else stem: path for stem, paths in sides for at, path in enumerate(paths)}

    def files(self, track: str) -> dict[str, Path]:
        """Return a track's estimate files by stem. One path may stand for a left and a right mono file."""
        matching = self._matching([track])
        if track in matching.problems:
            with about_outputs(matching.files.get(track, ())):
                raise BenchError(matching.problems[track])
        if track not in matching.files:
            raise BenchError(f"{self.root} has no estimates for {track}")
        return matching.files[track]

    def separate(self, track: Track, parameters: Mapping[str, Any], warn: Warn) -> Stems:
        return _excerpted(read_estimates(self.files(track.name), track, warn), track)

    def _matching(self, tracks: Sequence[str]) -> Matching:
        return self.bound(tracks, (), ()).matching or Matching()


@dataclass(frozen=True, eq=False)
class Arrays(Adapter):
    """Arrays holds one track's estimates that were handed to the Python API."""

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
    """If the track is an excerpt, cut any whole-song estimates to that excerpt. Return all the estimates."""
    if track.start is None:
        return estimates
    start, length = track.start, len(track.mixture)
    result = Separation(estimates)
    result.uncut = {name: audio for name, audio in estimates.items() if _starts_with_the_song(audio, track, start)}
    result.update({name: audio[start : start + length] for name, audio in result.uncut.items()})
    return result


def is_whole_song(samples: int, start: int, length: int) -> bool:
    """Tell whether an estimate of `samples` samples is long enough to be the whole song, and not just an excerpt.

    The excerpt begins at sample `start` of the song, and is `length` samples long.
    """
    is_too_long_for_the_excerpt = samples >= (1 + LENGTH_SLACK) * length + 1
    return is_too_long_for_the_excerpt or samples >= length + _NEARLY_ALL * start


def _starts_with_the_song(estimate: Audio, track: Track, start: int) -> bool:
    """Tell whether an estimate covers the whole song, and not just the track's excerpt from sample `start`.

    The estimate's length usually decides. If that length suits both, a clear correlation with the track decides.
    """
    length, slack = len(track.mixture), LENGTH_SLACK * len(track.mixture)
    by_length = is_whole_song(len(estimate), start, length)
    if not (start and start + length - slack <= len(estimate) <= length + slack):
        return by_length
    as_song, as_excerpt = (_likeness(estimate[first:], track) for first in (start, 0))
    worse, better = sorted((as_song, as_excerpt))
    is_clear = better > _CLEAR_LIKENESS or better > max(_FAINT_LIKENESS, 3 * worse)
    return as_song > as_excerpt if is_clear else by_length


def _likeness(estimate: Audio, track: Track) -> float:
    """Return the estimate's highest absolute correlation with the mixture or a true stem. Long audio is subsampled."""
    length = min(len(estimate), len(track.mixture))
    sampled = slice(0, length, max(length // _COMPARED_SAMPLES, 1) | 1)
    mono, *known = (x[sampled].mean(axis=1, dtype=float) for x in (estimate, track.mixture, *track.targets.values()))
    return max(abs(correlation(mono, audio)) for audio in known)
