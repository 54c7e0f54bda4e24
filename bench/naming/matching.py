"""Which file is which estimate of which track. The rules are in docs/layouts.md.

One tool names all its files alike, so a file is read in the form that explains the most files.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bench.errors import BenchError
from bench.naming.files import joined, streams, title_of
from bench.naming.patterns import Pattern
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
    loose: bool = False


def match(
    root: Path,
    paths: Sequence[Path],
    tracks: Sequence[str] | None,
    stems: Collection[str] = (),
    pattern: str | None = None,
    only: str = "",
) -> Matching:
    """With no `tracks`, all the files are of one, named "". `only` is the stem of files that name none."""
    matcher, files = _Matcher(root, tracks, stems), _one_for_each_stem(paths)
    if pattern is not None:
        has_streams = any(path != file for path, file in files.items())
        matcher.stated(list(files), f"{pattern}/{STEM}" if has_streams and STEM not in pattern else pattern, only)
    else:
        matcher.guess(matcher.exact(list(files)), only)
    found = matcher.finish()
    found.files = {track: {stem: files[path] for stem, path in own.items()} for track, own in found.files.items()}
    found.left_out = {files[path]: reason for path, reason in found.left_out.items()}
    return found


def parts_of(path: Path, root: Path, *, with_root: bool = False) -> list[str]:
    """The names that lead from `root` to a file, without its extension."""
    parts = (*[root.name] * with_root, *path.relative_to(root).parts[:-1], path.stem)
    return [clean_name(part).removesuffix(".stem") for part in parts]


class SeveralModels(BenchError):
    """One folder holds several models' outputs. `choices` has the arguments of `bench score` that take them apart."""

    def __init__(self, problem: str, choices: Sequence[Sequence[str]]) -> None:
        super().__init__("\n  ".join([problem, *(_shell.command(["bench", "score", *own]) for own in choices)]))
        self.problem, self.choices = problem, choices


def _one_for_each_stem(paths: Sequence[Path]) -> dict[Path, Path]:
    """A path to match for each stem, with its file. A file of several streams is matched as a folder of them."""
    found: dict[Path, Path] = {}
    for path in joined(paths):
        named = () if spelling(path.stem) in TARGETS.keys() - {"mixture"} else streams(path)
        found |= {path.with_name(title_of(path)) / f"{file_name(n)}{path.suffix}": path for n in named} or {path: path}
    return found


class _Matcher:
    def __init__(self, root: Path, tracks: Sequence[str] | None, stems: Collection[str]) -> None:
        self.root, self.tracks, self.stems, self.vocabulary = root, tracks, stems, Vocabulary.of_estimates(stems)
        self.claims: dict[str, list[_Claim]] = defaultdict(list)
        self.result = Matching()
        self.folders = {spelling: track for track in tracks or () for spelling in (*_as_files(track), track)}

    def stated(self, paths: Sequence[Path], text: str, only: str) -> None:
        pattern = Pattern(text, self.tracks or [""], self.vocabulary)
        if STEM not in text.lower() and not only:
            raise BenchError(f"the pattern {text!r} needs {STEM}, unless --targets names the one stem of every file")
        for path in paths:
            parts = parts_of(path, self.root, with_root=True)
            found = pattern.read(parts, path.suffix)
            if len(found) > 1:
                raise BenchError(f"by the pattern {text!r}, {path} could be {_either(found)}. Rename it.")
            for track, stem in found:
                above = tuple(part for part in parts[: -1 - text.count("/")] if part != track)
                self.claims[track].append(_Claim(path, stem or only, "/".join([*above[1:], text]), above))
            if not found:
                self.result.left_out[path] = "does not fit the pattern, or is of no track"

    def exact(self, paths: Sequence[Path]) -> list[Path]:
        """Take `<track>/<stem>.<ext>` as it stands, and return the other files."""
        folders, rest = defaultdict[Path, list[Path]](list), list[Path]()
        for path in paths:
            folders[path.parent].append(path)
        for folder, files in folders.items():
            names, track = [spelling(path.stem) for path in files], self._track_of(folder)
            plain = any(self._is_a_stem(name) for name in names)
            if track is not None and plain and not _all_begin_with(track, files):
                above = [*folder.relative_to(self.root).parts[:-1], TRACK] if self.tracks else []
                pattern, form = "/".join([*above, STEM]), folder if self.tracks else None
                self.claims[track] += [
                    _Claim(path, name, pattern, form) for path, name in zip(files, names, strict=True)
                ]
            else:
                rest += files
        return rest

    def guess(self, paths: Sequence[Path], only: str) -> None:
        titles, taken = Titles(self.tracks) if self.tracks else None, set(self.claims)
        names = {path: Name(parts_of(path, self.root)) for path in paths}
        if titles and not taken and not any(name.titles(titles) for name in names.values()):
            names = {path: Name(parts_of(path, self.root, with_root=True)) for path in paths}
        every = (each for name in names.values() for each in name.readings(titles, self.vocabulary, known=True))
        told = {(each.form, each.track, each.stem) for each in every}
        support = Counter[Hashable](form for form, _, _ in told)
        unnamed = []
        varied = Counter[Hashable](form for form, _ in {(form, stem) for form, _, stem in told})
        for path, name in names.items():
            # A word within a folder's name may be a model's, as in Kim_Vocal_2/, unless its siblings have other stems.
            every = (each for each in name.readings(titles, self.vocabulary) if each.clear or varied[each.form] > 1)
            best = _best([each for each in every if support[each.form]], support)
            if len({(each.track, each.stem) for each in best}) > 1:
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
            found: dict[str, Path] = {}
            for (path, *_), stem in zip(claims, stem_names([claim.stem for claim in claims], self.stems), strict=True):
                if found.setdefault(stem, path) != path:
                    self.result.problems[track] = (
                        f"both {found[stem]} and {path} could be the {stem}. Remove or rename one."
                    )
            if found:
                self.result.files[track] = found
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
        """A file with no word for a stem: `<track>.wav` of the one stem asked for, or `<track>/<any name>.wav`."""
        if only and (track := self._track_of(path.with_suffix(""))) is not None:
            self.claims[track].append(_Claim(path, only, TRACK, path.parent, guessed=True))
        elif (track := self._track_of(path.parent)) is not None and self._is_alone(track, path.parent, taken):
            self.claims[track].append(_Claim(path, spelling(path.stem), f"{TRACK}/{STEM}", path.parent))
        else:
            self.result.left_out[path] = "names no track, or no stem"

    def _is_alone(self, track: str, folder: Path, taken: Collection[str]) -> bool:
        """Own names stand only where no file of the folder has a word for a stem."""
        if track in taken or any(claim.form != folder for claim in self.claims.get(track, [])):
            return False
        beside = (Name([clean_name(path.stem)]) for path in folder.glob("*"))
        return not any(span.meaning != "mixture" for name in beside for span in self.vocabulary.find(name.words[0]))

    def _doubt_loose_names(self) -> None:
        """Among files named `<track>_vocals`, "Song Remix_vocals" may well be of another song than "Song"."""
        forms = Counter(form for claims in self.claims.values() for form in {_kind(claim) for claim in claims})
        most = max(forms.values(), default=0)
        for track, claims in self.claims.items():
            several = len({claim.form for claim in claims}) > 1
            for claim in [claim for claim in claims if claim.loose]:
                count = forms[_kind(claim)]
                if (count == 1 < most) if several else (count < most or count == forms[None]):
                    claims.remove(claim)
                    self.result.left_out[claim.path] = (
                        f"is named unlike the others, and could be of {track} or of another song; "
                        f"--pattern {_shell.quoted(claim.pattern)} would take it"
                    )

    def _tie(self, path: Path, name: Name, best: list[Interpretation]) -> str:
        distinct = {(each.track, each.stem): _shell.quoted(name.pattern(each)) for each in best}
        settings = " or ".join(f"--pattern {pattern}" for pattern in dict.fromkeys(distinct.values()))
        advice = f"Say which with {settings}" if self.tracks else "Name each file in the program's 'outputs' table"
        return f"{path} could be {_either(distinct)}. {advice}."

    def _several(self, claims: list[_Claim]) -> SeveralModels:
        models = {claim.form: claim for claim in claims}.values()
        tops = [self.root / claim.path.relative_to(self.root).parts[0] for claim in models]
        shelved = all(TRACK not in claim.pattern.partition("/")[0] for claim in models)
        if shelved and len(set(tops)) == len(tops) and all(top.is_dir() for top in tops):
            choices = [list(map(str, tops))]
        else:
            choices = [[str(self.root), "--pattern", claim.pattern] for claim in models]
        both = first_few([str(claim.path.relative_to(self.root)) for claim in models])
        advice = "Put {system} in --pattern where their names differ, or score each"
        return SeveralModels(f"{self.root} holds several models' outputs, such as {both}. {advice}:", choices)


def _best(readings: list[Interpretation], support: Counter[Hashable]) -> list[Interpretation]:
    ranks: list[Callable[[Interpretation], int]] = [
        lambda each: support[each.form],
        lambda each: each.known or each.bracketed,
    ]
    for rank in ranks:
        readings = _highest(readings, rank)
    firm = {each.title for each in readings if not each.loose}
    readings = _highest(readings, lambda each: each.title in firm)
    # The longest title wins, unless only a shorter one stands letter for letter.
    readings = [each for each in readings if not any(_outgrows(other, each) for other in readings)]
    return [
        each
        for track in dict.fromkeys(each.track for each in readings)
        for each in _highest([own for own in readings if own.track == track], lambda own: 9 * own.bracketed + own.clear)
    ]


def _highest(readings: list[Interpretation], rank: Callable[[Interpretation], int]) -> list[Interpretation]:
    top = max(map(rank, readings), default=0)
    return [each for each in readings if rank(each) == top]


def _outgrows(a: Interpretation, b: Interpretation) -> bool:
    if not (a.title and b.title and a.title.part == b.title.part):
        return False
    return a.title.span.holds(b.title.span) and a.spelt >= b.spelt


def _kind(claim: _Claim) -> Hashable:
    """The words on either side of the track's name."""
    if not isinstance(claim.form, tuple) or not claim.loose:
        return None
    return tuple(part[max(at - 1, 0) : at + 2] for part in claim.form for at, word in enumerate(part) if word == TRACK)


def _all_begin_with(track: str, files: list[Path]) -> bool:
    """As `No/No_vocals.wav` beside `No/No_drums.wav`, which only look like exact names."""
    return bool(track) and len(files) > 1 and all(clean_name(path.stem).startswith(track) for path in files)


def _either(readings: Iterable[tuple[str, str]]) -> str:
    return " or ".join(f"the {stem} of {track!r}" if track else f"the {stem}" for track, stem in readings)
