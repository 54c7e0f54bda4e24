"""Which file is which system's estimate of which track and stem. The rules are in docs/layouts.md.

A tool names all its files alike, so an ambiguous name is read by the naming scheme that fits the most files.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bench.core import shell
from bench.core.errors import BenchError
from bench.core.names import as_files, clean_name, first_few
from bench.core.tree import DATA, TARGETS, lacks, place_of, spelling
from bench.inputs.disk import one_for_each_stem
from bench.inputs.manifest import TrackFiles
from bench.inputs.phrases import Titles, Vocabulary, grouped, highest, innermost_subset, letters
from bench.inputs.readings import STEM, TRACK, Interpretation, Name

_NUMBERED = re.compile(r"\D{0,8}\d+")  # such as 0042 or Track00007, which other subsets may use again
_LEVELS_ABOVE = 3  # the folder that was given, and its parents, as in val/htdemucs/


@dataclass
class Matching:
    files: dict[str, dict[str, Path]] = field(default_factory=dict)  # by track, then stem
    problems: dict[str, str] = field(default_factory=dict)  # by track
    guesses: dict[str, str] = field(default_factory=dict)  # by track: the pattern that its files were read by
    left_out: dict[Path, str] = field(default_factory=dict)  # with the reason

    def add(self, track: str, outputs: Iterable[tuple[str, Path]]) -> None:
        """Add a track's files, each with its stem. A track that has files already, or a stem twice, gets a problem."""
        files = self.files.setdefault(track, {})
        earlier = next(iter(files.values()), None)
        for stem, path in outputs:
            if files.setdefault(stem, path) != path:
                self.problems[track] = f"both {files[stem]} and {path} could be the {stem}. Remove or rename one."
            elif earlier:
                self.problems[track] = f"both {earlier} and {path} could be of {track}. Remove one."


class _Claim(NamedTuple):
    path: Path
    stem: str
    pattern: str
    form: Hashable  # the same for files of one model
    guessed: bool = False
    loose: bool = False  # a word next to the track's name could be more of a title


def match(
    root: Path,
    paths: Sequence[Path],
    tracks: Sequence[str] | None,
    stems: Collection[str],
    only: str,
    left_out: dict[Path, str],
) -> list[TrackFiles]:
    """Return a row for each track that the files under `root` are named after. Add the other files to `left_out`.

    If `tracks` is None, all the files belong to one track, named "". If no file names a stem, `only` is their stem.
    """
    matcher, files, rows = _Matcher(root, tracks, stems), one_for_each_stem(paths), []
    matcher.guess(matcher.exact(list(files)), only)
    left_out |= {files[path]: reason for path, reason in matcher.left_out.items()}
    for track, claims in matcher.claims.items():
        claims, by_stem = [claim for claim in claims if claim.stem != "mixture"], dict[str, tuple[Path, ...]]()
        if len({claim.form for claim in claims}) > 1 and tracks:
            raise matcher.several(claims)
        for claim in claims:
            by_stem[claim.stem] = (*by_stem.get(claim.stem, ()), files[claim.path])
        rows.append(TrackFiles(track, by_stem, guess=next((each.pattern for each in claims if each.guessed), "")))
    return rows


def _name_of(path: Path, root: Path) -> Name:
    """Return the names that lead from `root` to a file, without its extension."""
    return Name([clean_name(part).removesuffix(".stem") for part in (*path.relative_to(root).parts[:-1], path.stem)])


class SeveralModels(BenchError):
    """Raised when a folder mixes several models' outputs. `choices` lists `bench score` arguments to try."""

    def __init__(self, problem: str, choices: Sequence[Sequence[str]]) -> None:
        super().__init__("\n  ".join([problem, *(shell.command(["bench", "score", *choice]) for choice in choices)]))
        self.problem, self.choices = problem, choices


class _Matcher:
    """Each track's claims to files, by their names."""

    def __init__(self, root: Path, tracks: Sequence[str] | None, stems: Collection[str]) -> None:
        self.root, self.tracks, self.stems, self.vocabulary = root, tracks, stems, Vocabulary.of_estimates(stems)
        self.claims: dict[str, list[_Claim]] = defaultdict(list)
        self.left_out: dict[Path, str] = {}
        self.folders = {spelling: track for track in tracks or () for spelling in (*as_files(track), track)}

    def exact(self, paths: Sequence[Path]) -> list[Path]:
        """Assign to each track its folder's files, if one is named `<track>/<stem>.<ext>`. Return the other files."""
        rest = []
        for folder, files in grouped(paths, lambda path: path.parent).items():
            track, has_a_stem = self._track_of(folder), any(self._is_a_stem(spelling(path.stem)) for path in files)
            if track is not None and has_a_stem and not _all_begin_with(track, files):
                above = [*folder.relative_to(self.root).parts[:-1], TRACK] if self.tracks else []
                pattern, form = "/".join([*above, STEM]), folder if self.tracks else None
                self.claims[track] += [_Claim(path, spelling(path.stem), pattern, form) for path in files]
            else:
                rest += files
        return rest

    def guess(self, paths: Sequence[Path], only: str) -> None:
        titles, taken = Titles(self.tracks) if self.tracks else None, set(self.claims)
        names = {path: _name_of(path, self.root) for path in paths}
        if titles and not taken and not any(name.titles(titles) for name in names.values()):
            names = {path: _name_of(path, self.root.parent) for path in paths}
        sure = (reading for name in names.values() for reading in name.readings(titles, self.vocabulary, known=True))
        distinct = {(reading.form, reading.track, reading.stem) for reading in sure}
        support = Counter[Hashable](form for form, _, _ in distinct)
        stems_in_form = Counter[Hashable](form for form, _ in {(form, stem) for form, _, stem in distinct})
        unnamed = []
        for path, name in names.items():
            supported = (reading for reading in name.readings(titles, self.vocabulary) if support[reading.form])
            # A word within a folder's name may be a model's, as in Kim_Vocal_2/, unless its siblings have other stems.
            likely = [reading for reading in supported if reading.clear or stems_in_form[reading.form] > 1]
            best = _best(likely, support)
            if len({(reading.track, reading.stem) for reading in best}) > 1:
                raise BenchError(self._tie(path, name, best))
            if best and best[0].track not in taken:
                pattern = name.pattern(first := best[0])
                self.claims[first.track].append(_Claim(path, first.stem, pattern, first.form, True, first.loose))
            elif best:
                self.left_out[path] = "is of a track that has exactly named files too"
            else:
                unnamed.append(path)
        only = "" if self.claims else only
        for path in unnamed:
            self._unnamed(path, only, taken)
        self._doubt_loose_names()

    def _is_a_stem(self, name: str) -> bool:
        known = name in TARGETS or name in self.stems or name in DATA["unclear"] or place_of(lacks(name) or name)
        return name != "mixture" and bool(known)

    def _track_of(self, folder: Path) -> str | None:
        # Separators that name the folder after their input make `<track>.stem` of a MUSDB file.
        name = clean_name(folder.name)
        return self.folders.get(name, self.folders.get(name.removesuffix(".stem"))) if self.tracks else ""

    def _unnamed(self, path: Path, only: str, taken: Collection[str]) -> None:
        """Assign a file whose name mentions no stem to a track, or record that it is skipped.

        If `only` is given, `Song.wav` is taken as that stem of the track Song. `Song/x.wav` is taken as a stem called
        `x`, provided that none of Song's files names a known stem.
        """
        if only and (track := self._track_of(path.with_suffix(""))) is not None:
            self.claims[track].append(_Claim(path, only, TRACK, path.parent, guessed=True))
        elif (track := self._track_of(path.parent)) is not None and self._names_no_stem(track, path.parent, taken):
            self.claims[track].append(_Claim(path, spelling(path.stem), f"{TRACK}/{STEM}", path.parent))
        else:
            self.left_out[path] = "names no track, or no stem"

    def _names_no_stem(self, track: str, folder: Path, taken: Collection[str]) -> bool:
        """Tell whether no file in a track's folder has a word for a stem, and the track has no files elsewhere."""
        if track in taken or any(claim.form != folder for claim in self.claims.get(track, [])):
            return False
        beside = (Name([clean_name(path.stem)]) for path in folder.glob("*"))
        return not any(span.meaning != "mixture" for name in beside for span in self.vocabulary.find(name.words[0]))

    def _doubt_loose_names(self) -> None:
        """Skip files with an unusual word next to the title, since "Song Remix_vocals" may not belong to "Song"."""
        forms = Counter(form for claims in self.claims.values() for form in set(map(_words_around_title, claims)))
        most = max(forms.values(), default=0)
        for track, claims in self.claims.items():
            several = len({claim.form for claim in claims}) > 1
            for claim in [claim for claim in claims if claim.loose]:
                count = forms[_words_around_title(claim)]
                if (count == 1 and most > 1) if several else (count < most or count == forms[None]):
                    claims.remove(claim)
                    self.left_out[claim.path] = (
                        f"is named unlike the others, and could be of {track} or of another song; "
                        f"--pattern {shell.quoted(claim.pattern)} would take it"
                    )

    def _tie(self, path: Path, name: Name, best: list[Interpretation]) -> str:
        distinct = {(reading.track, reading.stem): shell.quoted(name.pattern(reading)) for reading in best}
        settings = " or ".join(f"--pattern {pattern}" for pattern in dict.fromkeys(distinct.values()))
        advice = f"Say which with {settings}" if self.tracks else "Name each file in the program's 'outputs' table"
        either = " or ".join(f"the {stem} of {track!r}" if track else f"the {stem}" for track, stem in distinct)
        return f"{path} could be {either}. {advice}."

    def several(self, claims: list[_Claim]) -> SeveralModels:
        models = {claim.form: claim for claim in claims}.values()
        tops = [self.root / claim.path.relative_to(self.root).parts[0] for claim in models]
        are_in_subfolders = all(TRACK not in claim.pattern.partition("/")[0] for claim in models)
        if are_in_subfolders and len(set(tops)) == len(tops) and all(top.is_dir() for top in tops):
            choices = [list(map(str, tops))]
        else:
            choices = [[str(self.root), "--pattern", claim.pattern] for claim in models]
        both = first_few([str(claim.path.relative_to(self.root)) for claim in models])
        advice = "Put {system} in --pattern where their names differ, or score each"
        return SeveralModels(f"{self.root} holds several models' outputs, such as {both}. {advice}:", choices)


def _best(readings: list[Interpretation], support: Counter[Hashable]) -> list[Interpretation]:
    """Return the likeliest ways to read a file's name. `support` counts the estimates that fit each naming scheme."""
    readings = highest(readings, lambda reading: support[reading.form])
    readings = highest(readings, lambda reading: reading.known or reading.bracketed)
    firm = {reading.title for reading in readings if not reading.loose}
    readings = highest(readings, lambda reading: reading.title in firm)
    # The longest title wins, unless the path has only a shorter one letter for letter.
    readings = [reading for reading in readings if not any(_has_a_longer_title(other, reading) for other in readings)]
    by_track = grouped(readings, lambda reading: reading.track).values()
    return [best for some in by_track for best in highest(some, lambda reading: 9 * reading.bracketed + reading.clear)]


def _has_a_longer_title(a: Interpretation, b: Interpretation) -> bool:
    if not (a.title and b.title and a.title.part == b.title.part):
        return False
    return a.title.span.holds(b.title.span) and a.spelt >= b.spelt


def _words_around_title(claim: _Claim) -> Hashable:
    """Return the words around the title in a file's path if it may be part of a longer title, or else None."""
    if not isinstance(claim.form, tuple) or not claim.loose:
        return None
    return tuple(part[max(at - 1, 0) : at + 2] for part in claim.form for at, word in enumerate(part) if word == TRACK)


def _all_begin_with(track: str, files: list[Path]) -> bool:
    """Tell whether there are several files and all begin with the track's name.

    If so, `No/No_vocals.wav` is the vocals of a track called "No", and not an accompaniment ("no vocals").
    """
    return bool(track) and len(files) > 1 and all(clean_name(path.stem).startswith(track) for path in files)


class Listed(NamedTuple):
    """One track of a dataset, with the names by which estimates may refer to it."""

    title: str  # as files have it
    subset: str
    name: str  # in the run: the title, with its subset before it where two tracks have one title
    chosen: bool = True  # the run scores it


class TrackIndex:
    """A dataset's tracks, by title or by `subset/title`, in any spelling."""

    def __init__(self, tracks: Sequence[Listed]) -> None:
        self.tracks, self.titles = tracks, list(dict.fromkeys(track.title for track in tracks))
        self._exact, self._spelt = defaultdict[str, list[Listed]](list), defaultdict[str, list[Listed]](list)
        for track in tracks:
            self._spelt[letters(track.title)].append(track)
            for name in {track.title, *as_files(track.title), f"{track.subset}/{track.title}"}:
                self._exact[name].append(track)

    def called(self, name: str) -> Sequence[Listed]:
        if not name and len(self.titles) == 1:  # a pattern then needs no {track}
            return self.tracks
        return self._exact.get(name) or self._spelt.get(letters(name.removesuffix(".stem")), [])

    def meant_by(self, row: TrackFiles, root: Path) -> tuple[Sequence[Listed], str]:
        """Return the tracks that a row may be of, and its subset. That counts for a shared or a numbered title only."""
        namesakes = self.called(row.track)
        if len(namesakes) < 2 and not _NUMBERED.fullmatch(row.track):
            return namesakes, ""
        # The folder that was given may be called `test` by chance, so it counts only for what is surely ambiguous.
        above = innermost_subset(root.parts[-_LEVELS_ABOVE:]) if namesakes[1:] or row.track.isdigit() else ""
        if subset := row.subset or above:
            return [track for track in namesakes if track.subset in (subset, "")], subset
        return [track for track in namesakes if track.chosen] or namesakes[:1], ""


def rows_by_name(
    root: Path, paths: Sequence[Path], index: TrackIndex, stems: Collection[str], only: str
) -> tuple[list[TrackFiles], dict[Path, str]]:
    """Read files by their names, one subset's folder at a time. Also return those of no row, with the reason."""
    groups, rows, left_out, titles = defaultdict[str, list[Path]](list), [], dict[Path, str](), set(index.titles)
    for path in paths:
        groups[innermost_subset(name for name in path.relative_to(root).parts[:-1] if name not in titles)].append(path)
    for subset, group in groups.items():
        rows += [row._replace(subset=subset) for row in match(root, group, index.titles, stems, only, left_out)]
    return rows, left_out


def assigned(rows: Sequence[TrackFiles], root: Path, index: TrackIndex, stems: Collection[str]) -> dict[str, Matching]:
    """Return each system's files by track and stem."""
    systems = defaultdict[str, Matching](Matching)
    for row in rows:
        if silent := [stem for stem, paths in row.files.items() if not paths]:
            raise BenchError(f"{row.place}: the {silent[0]} estimate needs a file, even if it is silent")
        result, (tracks, subset) = systems[row.system], index.meant_by(row, root)
        outputs = row.outputs(stems)
        if len(tracks) != 1:
            why = f"is of the {subset} subset, and that track is not" if subset else "is of no track in the dataset"
            result.left_out |= {path: "could be of several subsets" if tracks else why for _, path in outputs}
        elif outputs:
            result.add(tracks[0].name, outputs)
            result.guesses |= {tracks[0].name: row.guess} if row.guess else {}
    return dict(systems)
