"""Reading estimates that are already made: a folder's files, a program's files, or arrays."""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.core import spec, spill
from bench.core.arrays import Audio, Stems, correlation
from bench.core.audio import CODEC_FRAME, LENGTH_SLACK, Source, as_array, resample, unprimed, upright
from bench.core.declare import Separation
from bench.core.errors import BenchError, about_outputs
from bench.core.names import clean_name, first_few
from bench.core.notices import Said, Warn, fields, notice
from bench.core.track import Track
from bench.core.tree import spelling
from bench.inputs import manifest
from bench.inputs.advice import for_estimates, packed, typed, with_subset
from bench.inputs.disk import audio_in, shown, source
from bench.inputs.manifest import Manifest, TrackFiles
from bench.inputs.matching import Matching, SeveralModels, TrackIndex, assigned, rows_by_name
from bench.inputs.patterns import Pattern, is_pattern
from bench.inputs.phrases import grouped
from bench.inputs.readings import STEM, SYSTEM, TRACK
from bench.runner.adapters import Adapter, Description

_NEARLY_ALL = 0.9  # of the samples that an excerpt skips, which an estimate must also have to be of the whole song
# Of an estimate's two possible starts, the better is believed above this correlation: at any margin, or at 3 to 1.
_CLEAR_LIKENESS, _FAINT_LIKENESS = 0.3, 0.1
_COMPARED_SAMPLES = 1 << 16
_TELL_THEM_APART = 'Tell estimates from true stems by a pattern, as in: bench score "out/{track}_{stem}_est.wav"'


class NoEstimates(BenchError):
    """Raised when no file is an estimate of any of the dataset's tracks."""


def notice_of_joined_sides(sources: Iterable[Source]) -> Said:
    pairs = [" and ".join(clean_name(path.name) for path in audio.paths) for audio in sources if audio.right]
    return notice("files joined", pairs="; ".join(pairs)) if pairs else ""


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
    """Estimates that are in files, found by their names, by a pattern or by a manifest."""

    name: str
    root: Path
    paths: Sequence[Path]
    label: str = ""  # the user's, if any
    typed: str = ""  # the manifest's path, or the pattern that was given in place of a folder
    stated: Manifest | Pattern | None = field(default=None, compare=False, repr=False)
    matching: Matching = field(default_factory=Matching, compare=False)  # empty until `systems` has made it
    derives_accompaniment = False
    timed = False

    @classmethod
    def at(cls, text: str | Path, pattern: str | None = None) -> "Folder":
        """Return the estimates at `[LABEL=]PATH`: a manifest, a pattern, or a folder whose names `pattern` may tell."""
        label, path = spec.labelled_path(text := str(text))
        if is_pattern(str(path)):
            label, _, rest = text.partition("=")
            whole = Pattern.parse(text)
            is_whole = not is_pattern(rest) or is_pattern(label) or whole.manifest(whole.files()).rows  # lr=0.1/{track}
            label, parsed = ("", whole) if is_whole else (label.strip(), Pattern.parse(rest))
            return cls(label or parsed.name, parsed.root, parsed.files(), label, parsed.text, parsed)
        if manifest.is_manifest(path):
            listed = manifest.read(path)
            return cls(label or listed.name, listed.root, _files_of(listed.rows), label, str(path), listed)
        if not path.is_dir():
            hint = " To score one file, use --reference and --estimate." if path.is_file() else ""
            raise BenchError(packed(path) or f"there is no folder of estimates at {path}.{hint}")
        root = Path(os.path.normpath(path.absolute())) if path.name in ("", "..") else path.absolute()
        if not (paths := sorted(audio_in(root))):
            advice = packed(root) or f"Estimates go in {root}/<track>/<target>.wav, or the like."
            raise BenchError(f"{root} has no audio. {advice}")
        return cls(
            label or clean_name(root.name), root, paths, label, "", Pattern.parse(pattern, root) if pattern else None
        )

    @property
    def pattern(self) -> str:
        return self.stated.text if isinstance(self.stated, Pattern) else ""

    def describe(self) -> Description:
        return Description(code="files")

    def rows(self, index: TrackIndex, stems: Collection[str], only: str) -> list[TrackFiles]:
        """Return what the user's pattern or manifest says of the files."""
        if not isinstance(self.stated, Pattern):
            return self.stated.rows if self.stated else []
        if TRACK not in self.stated.pieces and index.titles[1:]:
            raise BenchError(f'the pattern {self.pattern!r} needs {TRACK}, as in "{TRACK}_{STEM}_v2"')
        return self.stated.manifest(self.paths, lambda name: bool(index.called(name)), stems, only).rows

    def systems(
        self, index: TrackIndex, stems: Collection[str], targets: Sequence[str], true: Collection[Path]
    ) -> list["Folder"]:
        """Return a Folder for each system whose estimates are here, with its files matched to the tracks.

        `true` holds the resolved paths of the dataset's own files, which may lie among the estimates.
        """
        if self.matched:
            return [self]
        # A manifest may name the mixture as an estimate. If it names a true stem, it has been refused already.
        references = set() if isinstance(self.stated, Manifest) else {x for x in self.paths if x.resolve() in true}
        others, only = [x for x in self.paths if x not in references], targets[0] if len(targets) == 1 else ""
        if self.stated:
            rows = self.rows(index, stems, only)
            placed = {side for path in _files_of(rows) for side in source(path).paths}
            left_out = dict.fromkeys(sorted(set(others) - placed), "does not fit the pattern")
            rows, passing = self._without(rows, references)
            if not self.typed:
                _check_one_model([row for row in rows if index.called(row.track) and row.outputs(())], self.root)
        else:
            rows, left_out = rows_by_name(self.root, others, index, stems, only)
            passing = [path for path in sorted(references) if spelling(path.stem) != "mixture"]
        by_name = assigned(rows, self.root, index, stems)
        systems = {name: matching for name, matching in by_name.items() if matching.files}
        if not systems and passing:
            raise BenchError(
                f"the files of {self.typed or typed(self.root)} are the dataset's own, so each would be scored "
                f"against itself. {_TELL_THEM_APART}"
            )
        if self.typed and (problems := [why for each in systems.values() for why in each.problems.values()]):
            raise BenchError(f"{self.typed}: {problems[0]}")
        if not systems and self.typed:
            raise self._nothing_to_score(rows, index)
        for name in by_name.keys() - systems.keys():  # the first system reports the files that are of none
            left_out |= by_name[name].left_out
        systems = systems or {"": Matching()}
        next(iter(systems.values())).left_out |= left_out | dict.fromkeys(passing, "is one of the dataset's own files")
        is_one = len(systems) == 1 and bool(self.label and self.typed)
        names = (self.label if is_one else f"{self.label} {name}".strip() or self.name for name in systems)
        return [replace(self, name=name, matching=each) for name, each in zip(names, systems.values(), strict=True)]

    def _without(self, rows: Sequence[TrackFiles], true: set[Path]) -> tuple[list[TrackFiles], list[Path]]:
        """Return rows without the `true` files and any system that is made of them, and the files that they lost."""
        truths = {row.system for row in rows if row.system and not true.isdisjoint(_files_of([row], "mixture"))}
        if len(truths) > 1:
            raise BenchError(
                f"the dataset takes several systems' files in {self.root} for its own, so which is the truth is "
                "unclear. Put ref or gt in the true files' names, or move them to a folder of their own."
            )
        rest = [row for row in rows if row.system not in truths]
        kept = ({stem: [x for x in paths if x not in true] for stem, paths in row.files.items()} for row in rest)
        files = ({stem: tuple(paths) for stem, paths in each.items() if paths or not true} for each in kept)
        passing = [path for path in _files_of(rest or rows, "mixture") if path in true]
        return [row._replace(files=each) for row, each in zip(rest, files, strict=True)], passing

    def _nothing_to_score(self, rows: Sequence[TrackFiles], index: TrackIndex) -> BenchError:
        if rows:
            ours = first_few(list(dict.fromkeys(with_subset(row.subset, row.track) for row in rows)))
            theirs = first_few([with_subset(track.subset, track.title) for track in index.tracks])
            return NoEstimates(f"{self.typed} has estimates of {ours}, but the dataset has {theirs}. Check --dataset.")
        if not self.root.is_dir():
            return BenchError(f"there is no folder {self.root}, where the pattern {self.typed!r} begins")
        advice = for_estimates(self.root, Folder.at(self.root).paths, index.titles)
        return NoEstimates(f"no file in {self.root} fits the pattern {self.typed!r}. {advice}")

    @property
    def matched(self) -> list[Path]:
        return [path for files in self.matching.files.values() for path in files.values()]

    @property
    def output_names(self) -> list[str]:
        return list(dict.fromkeys(name for files in self.matching.files.values() for name in files))

    def narrowed(self, track: str) -> "Folder":
        files = {track: self.matching.files[track]} if track in self.matching.files else {}
        problems = {track: self.matching.problems[track]} if track in self.matching.problems else {}
        return replace(self, paths=(), stated=None, matching=Matching(files, problems))

    def review(self, tracks: Sequence[str], warn: Warn) -> None:
        """Warn of the files that are not scored, and raise if none is."""
        reasons = grouped(self.matching.left_out, self.matching.left_out.__getitem__)
        if not self.matched:
            fits = f"fits {self.pattern!r}" if self.pattern else "is named after a track and a stem"
            if reason := next((reason for reason in reasons if "subset" in reason), ""):
                first = shown(reasons[reason][0], self.root)
                raise BenchError(f"no file in {self.root} is scored: {first} {reason}. Check --subset.")
            raise NoEstimates(f"no file in {self.root} {fits}. {for_estimates(self.root, self.paths, tracks)}")
        for reason, paths in reasons.items():
            why = f"each {reason}" if len(paths) > 1 else reason
            warn(f"in {self.root}, not scored: {first_few([shown(path, self.root) for path in paths])} ({why})")
        patterns = {re.sub(r"\w*\d{5}\w*|\b[\da-f]{8,}", "", x) for x in self.matching.guesses.values()}  # no hashes
        if len(patterns) > 1:
            warn(f"{self.root} may mix several models: its tracks are named in {len(patterns)} ways")

    def guesses(self, track: str) -> list[dict[str, Any]]:
        by_stem = self.matching.files.get(track, {})
        guesses = [fields(sides)] if (sides := notice_of_joined_sides(map(source, by_stem.values()))) else []
        if track not in self.matching.guesses:
            return guesses
        files = {stem: shown(path, self.root) for stem, path in by_stem.items()}
        message = notice("files found", outputs=", ".join(sorted(files)), pattern=self.matching.guesses[track])
        return [{**fields(message), "files": files}, *guesses]

    def named_inputs(self, track: str) -> dict[str, Path]:
        sides = ((stem, source(path).paths) for stem, path in self.files(track).items())
        return {f"{stem} (right)" if at else stem: path for stem, paths in sides for at, path in enumerate(paths)}

    def files(self, track: str) -> dict[str, Path]:
        """Return a track's estimate files by stem. One path may stand for a left and a right mono file."""
        if track in self.matching.problems:
            with about_outputs(self.matching.files.get(track, ())):
                raise BenchError(self.matching.problems[track])
        if track not in self.matching.files:
            raise BenchError(f"{self.root} has no estimates for {track}")
        return self.matching.files[track]

    def separate(self, track: Track, parameters: Mapping[str, Any], warn: Warn) -> Stems:
        return _excerpted(read_estimates(self.files(track.name), track, warn), track)


def _files_of(rows: Sequence[TrackFiles], but: str = "") -> list[Path]:
    return [path for row in rows for stem, paths in row.files.items() if stem != but for path in paths]


@dataclass(frozen=True, eq=False)
class Arrays(Adapter):
    """One track's estimates that were handed to the Python API."""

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


def _check_one_model(rows: Sequence[TrackFiles], root: Path) -> None:
    """Raise if --pattern finds a system's track in several folders, such as one for each model."""
    by_track = grouped(rows, lambda row: (row.system, row.subset, row.track))
    if several := next((found for found in by_track.values() if found[1:]), None):
        problem = f"{root} holds several models' outputs. Put {SYSTEM} in --pattern for their folders, or score each:"
        raise SeveralModels(problem, [[str(root), "--pattern", row.place] for row in several])
