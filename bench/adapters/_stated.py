"""This module reads estimates whose files the user lists in a manifest, or describes by a path pattern."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bench.adapters.finished import _A_REFERENCE, Folder, _NoEstimates, _only_references, _only_target
from bench.dataset import title_in_files
from bench.errors import BenchError
from bench.naming import _advice, _manifest
from bench.naming._manifest import Manifest, TrackFiles
from bench.naming._patterns import PathPattern, _needs_a_stem, is_pattern
from bench.naming.files import source
from bench.naming.matching import Matching
from bench.naming.readings import STEM
from bench.naming.subset_folders import Listed, _fitting
from bench.stems.words import stem_names
from bench.store.track_aliases import letters
from bench.system import spec
from bench.system.names import _as_files, first_few
from bench.track import Entry, in_order
from bench.tracks._stated import not_whole_files


def estimates_at(text: str | Path, pattern: str | None = None) -> Folder:
    """Return the estimates that `[LABEL=]PATH` names. PATH is a folder, a CSV manifest or a path pattern.

    `pattern` is the value of `--pattern`. It is used only if PATH is a folder.
    """
    label, path = spec.labelled_path(text := str(text))
    if _manifest.is_manifest(path) and not is_pattern(str(path)):
        manifest = _manifest.read(path)
        files = [file for row in manifest.rows for files in row.files.values() for file in files]
        name = label or manifest.name
        return Stated(name, manifest.root, {"": [files]}, label=label, typed=str(path), source=manifest)
    if not is_pattern(str(path)):
        return Folder.labelled(text, pattern)
    label, parsed = _labelled_pattern(text)
    name, folders = label or parsed.name, {"": [parsed.files()]}
    return Stated(name, parsed.root, folders, parsed.text, label=label, typed=parsed.text, source=parsed)


def _labelled_pattern(text: str) -> tuple[str, PathPattern]:
    """Split `LABEL=PATTERN` in two. If the `=` belongs to the path, as in `lr=0.1/{track}`, the label is ""."""
    label, _, rest = text.partition("=")
    whole = PathPattern.parse(text)
    if not is_pattern(rest) or is_pattern(label) or whole.manifest(whole.files()).rows:
        return "", whole
    return label.strip(), PathPattern.parse(rest)


@dataclass(frozen=True)
class Stated(Folder):
    """A Stated holds the estimate files that a user listed in a CSV manifest or described by a path pattern."""

    label: str = ""  # the user's, if any
    typed: str = ""  # the manifest's path, or the pattern
    source: Manifest | PathPattern | None = field(default=None, compare=False, repr=False)

    def systems(
        self, tracks: Sequence[Listed], stems: Collection[str], targets: Sequence[str], true: Collection[Path]
    ) -> list[Folder]:
        only, titles = _only_target(targets), _TrackIndex(tracks)
        if isinstance(self.source, PathPattern) and STEM not in self.source.pieces and not only:
            raise _needs_a_stem(self.typed)
        rows, by_system = self._rows(titles, stems, only), defaultdict[str, Matching](Matching)
        # A manifest may name the mixture as an estimate. If it names a true stem, it has been refused already.
        references = {path for path in self.paths if path.resolve() in true} if self.pattern else set()
        for row in rows:
            _add_row(row, titles, stems, references, by_system[row.system])
        systems = {name: matching for name, matching in by_system.items() if matching.files}
        if not systems:
            raise self._nothing_to_score(rows, tracks, references)
        placed = {path for row in rows for paths in row.files.values() for path in paths}
        unfit = [path for path in self.paths if path not in placed and path not in references]
        first = next(iter(systems.values()))
        first.left_out |= dict.fromkeys(unfit, "does not fit the pattern")
        for matching in (matching for name, matching in by_system.items() if name not in systems):
            first.left_out |= {path: why for path, why in matching.left_out.items() if why != _A_REFERENCE}
        return [
            Folder(self._label_of(name, len(systems)), self.root, self.folders, matching=matching)
            for name, matching in systems.items()
        ]

    def _stated_stems(self, titles: Sequence[str], stems: Collection[str]) -> dict[Path, str]:
        rows = self._rows(_TrackIndex([Listed(title, "", title) for title in titles]), stems, "")
        return {path: stem for row in rows for stem, paths in row.files.items() for path in paths}

    def _rows(self, titles: "_TrackIndex", stems: Collection[str], only: str) -> list[TrackFiles]:
        if isinstance(self.source, PathPattern):
            return self.source.manifest(self.paths, lambda name: bool(titles.called(name)), stems, only).rows
        return self.source.rows if self.source else []

    def _label_of(self, system: str, systems: int) -> str:
        if self.label and systems > 1:
            return f"{self.label} {system}".strip()
        return self.label or system or self.name

    def _nothing_to_score(
        self, rows: Sequence[TrackFiles], tracks: Sequence[Listed], references: Collection[Path]
    ) -> BenchError:
        titles = list(dict.fromkeys(track.title for track in tracks))
        if any(path in references for row in rows for paths in row.files.values() for path in paths):
            return _only_references(self.typed)
        if rows:
            ours = first_few(list(dict.fromkeys(_advice.with_subset(row.subset, row.track) for row in rows)))
            theirs = first_few([_advice.with_subset(track.subset, track.title) for track in tracks])
            return _NoEstimates(f"{self.typed} has estimates of {ours}, but the dataset has {theirs}. Check --dataset.")
        if not self.root.is_dir():
            return BenchError(f"there is no folder {self.root}, where the pattern {self.typed!r} begins")
        advice = _advice.for_estimates(self.root, Folder.scan(self.root).paths, titles)
        return _NoEstimates(f"no file in {self.root} fits the pattern {self.typed!r}. {advice}")


class _TrackIndex:
    """A _TrackIndex looks up a dataset's tracks by title or by `subset/title`. It accepts variant spellings."""

    def __init__(self, tracks: Sequence[Listed]) -> None:
        self._exact, self._spelt = defaultdict[str, list[Listed]](list), defaultdict[str, list[Listed]](list)
        for track in tracks:
            self._spelt[letters(track.title)].append(track)
            for name in {track.title, *_as_files(track.title), f"{track.subset}/{track.title}"}:
                self._exact[name].append(track)

    def called(self, name: str) -> list[Listed]:
        return self._exact.get(name) or self._spelt.get(letters(name.removesuffix(".stem")), [])


def _add_row(
    row: TrackFiles, titles: _TrackIndex, stems: Collection[str], references: Collection[Path], result: Matching
) -> None:
    """Add a manifest row's files to `result` as estimates of the row's track. Record why any estimate is skipped."""
    outputs = [(stem, path) for stem, paths in row.files.items() for path in paths if stem != "mixture"]
    result.left_out |= {path: _A_REFERENCE for _, path in outputs if path in references}
    outputs = [(stem, path) for stem, path in outputs if path not in references]
    if silent := [stem for stem, paths in row.files.items() if not paths]:
        raise BenchError(f"{row.place}: the {silent[0]} estimate needs a file, even if it is silent")
    namesakes = titles.called(row.track)
    fitting = _fitting(namesakes, row.subset) if namesakes else []
    if len(fitting) != 1:
        why = "could be of several tracks" if fitting else "is of no track in the dataset"
        result.left_out |= {path: why for _, path in outputs}
        return
    for (_, path), stem in zip(outputs, stem_names([stem for stem, _ in outputs], stems), strict=True):
        if (first := result.files.setdefault(fitting[0].name, {}).setdefault(stem, path)) != path:
            raise BenchError(f"{row.place}: both {first} and {path} are the {stem} estimate of {fitting[0].name}")


def rows_of(system: Folder, chosen: Sequence[Entry]) -> Iterator[TrackFiles]:
    matching = system.matching or Matching()
    for entry in chosen:
        if not (files := matching.files.get(entry.name)):
            continue
        if entry.name in matching.problems:
            raise BenchError(matching.problems[entry.name])
        if why := not_whole_files([source(path, stem) for stem, path in files.items()]):
            raise BenchError(f"{system.name} cannot be put in a manifest, which names whole files: {why}")
        by_stem = {stem: (files[stem],) for stem in sorted(files, key=in_order)}
        yield TrackFiles(title_in_files(entry), by_stem, entry.subset, system.name)
