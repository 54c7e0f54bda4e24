"""This module decides which track and stem each estimate file belongs to. The rules are in docs/layouts.md.

A tool names all its files alike, so an ambiguous name is read by the naming scheme that fits the most files.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bench.errors import BenchError
from bench.naming._patterns import Pattern, _needs_a_stem
from bench.naming.files import joined, streams, title_of
from bench.naming.phrases import Titles, Vocabulary
from bench.naming.readings import STEM, TRACK, Interpretation, Name
from bench.stems.words import DATA, TARGETS, lacks, place_of, spelling, stem_names
from bench.system import _shell
from bench.system.names import _as_files, clean_name, file_name, first_few


@dataclass
class Matching:
    files: dict[str, dict[str, Path]] = field(default_factory=dict)  # by track, then stem
    problems: dict[str, str] = field(default_factory=dict)  # by track
    guesses: dict[str, str] = field(default_factory=dict)  # by track: the pattern that its files were read by
    left_out: dict[Path, str] = field(default_factory=dict)  # with the reason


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
    stems: Collection[str] = (),
    pattern: str | None = None,
    only: str = "",
) -> Matching:
    """Match the files under `root` to tracks and stems, by `pattern` if there is one, and else by their names.

    If `tracks` is None, all the files belong to one track, named "". If no file names a stem, `only` is their stem.
    """
    matcher, files = _Matcher(root, tracks, stems), _one_for_each_stem(paths)
    if pattern is not None:
        has_streams = any(path != file for path, file in files.items())
        matcher.stated(list(files), f"{pattern}/{STEM}" if has_streams and STEM not in pattern else pattern, only)
    else:
        matcher.guess(matcher.exact(list(files)), only)
    result = matcher.finish()
    result.files = {
        track: {stem: files[path] for stem, path in by_stem.items()} for track, by_stem in result.files.items()
    }
    result.left_out = {files[path]: reason for path, reason in result.left_out.items()}
    return result


def parts_of(path: Path, root: Path, *, with_root: bool = False) -> list[str]:
    """Return the names that lead from `root` to a file, without its extension."""
    parts = (*([root.name] if with_root else []), *path.relative_to(root).parts[:-1], path.stem)
    return [clean_name(part).removesuffix(".stem") for part in parts]


class SeveralModels(BenchError):
    """This error says that a folder mixes several models' outputs. `choices` lists `bench score` arguments to try."""

    def __init__(self, problem: str, choices: Sequence[Sequence[str]]) -> None:
        super().__init__("\n  ".join([problem, *(_shell.command(["bench", "score", *choice]) for choice in choices)]))
        self.problem, self.choices = problem, choices


def _one_for_each_stem(paths: Sequence[Path]) -> dict[Path, Path]:
    """Return a map from one path for each stem to the file that holds the stem.

    An ordinary file maps to itself. A multi-stream `a.stem.m4a` gets made-up keys such as `a/vocals.m4a`.
    """
    files: dict[Path, Path] = {}
    for path in joined(paths):
        stems = () if spelling(path.stem) in TARGETS.keys() - {"mixture"} else streams(path)
        as_a_folder = [path.with_name(title_of(path)) / f"{file_name(stem)}{path.suffix}" for stem in stems]
        files |= dict.fromkeys(as_a_folder or [path], path)
    return files


class _Matcher:
    """A _Matcher assigns files to tracks and stems, by a user's pattern or by their names, to build a Matching."""

    def __init__(self, root: Path, tracks: Sequence[str] | None, stems: Collection[str]) -> None:
        self.root, self.tracks, self.stems, self.vocabulary = root, tracks, stems, Vocabulary.of_estimates(stems)
        self.claims: dict[str, list[_Claim]] = defaultdict(list)
        self.result = Matching()
        self.folders = {spelling: track for track in tracks or () for spelling in (*_as_files(track), track)}

    def stated(self, paths: Sequence[Path], text: str, only: str) -> None:
        pattern = Pattern(text, self.tracks or [""], self.vocabulary)
        if STEM not in text.lower() and not only:
            raise _needs_a_stem(text)
        for path in paths:
            parts = parts_of(path, self.root, with_root=True)
            readings = pattern.read(parts, path.suffix)
            if len(readings) > 1:
                raise BenchError(f"by the pattern {text!r}, {path} could be {_either(readings)}. Rename it.")
            for track, stem in readings:
                above = tuple(part for part in parts[: -1 - text.count("/")] if part != track)
                self.claims[track].append(_Claim(path, stem or only, "/".join([*above[1:], text]), above))
            if not readings:
                self.result.left_out[path] = "does not fit the pattern, or is of no track"

    def exact(self, paths: Sequence[Path]) -> list[Path]:
        """Assign to each track its folder's files, if one is named `<track>/<stem>.<ext>`. Return the other files."""
        folders, rest = defaultdict[Path, list[Path]](list), list[Path]()
        for path in paths:
            folders[path.parent].append(path)
        for folder, files in folders.items():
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
        names = {path: Name(parts_of(path, self.root)) for path in paths}
        if titles and not taken and not any(name.titles(titles) for name in names.values()):
            names = {path: Name(parts_of(path, self.root, with_root=True)) for path in paths}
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
                self.result.left_out[path] = "is of a track that has exactly named files too"
            else:
                unnamed.append(path)
        only = "" if self.claims else only
        for path in unnamed:
            self._unnamed(path, only, taken)
        self._doubt_loose_names()

    def finish(self) -> Matching:
        for track, claims in self.claims.items():
            claims = [claim for claim in claims if claim.stem != "mixture"]
            if len({claim.form for claim in claims}) > 1 and self.tracks:
                raise self._several(claims)
            files: dict[str, Path] = {}
            for (path, *_), stem in zip(claims, stem_names([claim.stem for claim in claims], self.stems), strict=True):
                if files.setdefault(stem, path) != path:
                    self.result.problems[track] = (
                        f"both {files[stem]} and {path} could be the {stem}. Remove or rename one."
                    )
            if files:
                self.result.files[track] = files
            if guessed := [claim.pattern for claim in claims if claim.guessed]:
                self.result.guesses[track] = guessed[0]
        return self.result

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
            self.result.left_out[path] = "names no track, or no stem"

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
                    self.result.left_out[claim.path] = (
                        f"is named unlike the others, and could be of {track} or of another song; "
                        f"--pattern {_shell.quoted(claim.pattern)} would take it"
                    )

    def _tie(self, path: Path, name: Name, best: list[Interpretation]) -> str:
        distinct = {(reading.track, reading.stem): _shell.quoted(name.pattern(reading)) for reading in best}
        settings = " or ".join(f"--pattern {pattern}" for pattern in dict.fromkeys(distinct.values()))
        advice = f"Say which with {settings}" if self.tracks else "Name each file in the program's 'outputs' table"
        return f"{path} could be {_either(distinct)}. {advice}."

    def _several(self, claims: list[_Claim]) -> SeveralModels:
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
    readings = _highest(readings, lambda reading: support[reading.form])
    readings = _highest(readings, lambda reading: reading.known or reading.bracketed)
    firm = {reading.title for reading in readings if not reading.loose}
    readings = _highest(readings, lambda reading: reading.title in firm)
    # The longest title wins, unless the path has only a shorter one letter for letter.
    readings = [reading for reading in readings if not any(_has_a_longer_title(other, reading) for other in readings)]
    best = []
    for track in dict.fromkeys(reading.track for reading in readings):
        of_track = [reading for reading in readings if reading.track == track]
        best += _highest(of_track, lambda reading: 9 * reading.bracketed + reading.clear)
    return best


def _highest(readings: list[Interpretation], rank: Callable[[Interpretation], int]) -> list[Interpretation]:
    top = max(map(rank, readings), default=0)
    return [reading for reading in readings if rank(reading) == top]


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


def _either(readings: Iterable[tuple[str, str]]) -> str:
    return " or ".join(f"the {stem} of {track!r}" if track else f"the {stem}" for track, stem in readings)
