"""Advice for a user whose files were not recognised: what was found, and what to type."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from os.path import commonprefix, relpath
from pathlib import Path

from bench.core import shell, tree
from bench.core.names import count, first_few
from bench.core.tree import spelling
from bench.inputs.disk import are_of_one_length, joined, shown
from bench.inputs.manifest import Manifest
from bench.inputs.patterns import Pattern
from bench.inputs.phrases import Titles, Vocabulary, words
from bench.inputs.readings import STEM, TRACK

_PACKED = {
    (".zip",): "is a zip archive. Unzip it, and give the folder.",
    (".tar", ".gz", ".tgz", ".bz2", ".xz", ".7z", ".rar"): "is an archive. Unpack it, and give the folder.",
    (".parquet", ".arrow"): 'holds a table. To feed its rows to bench.run, see "Hugging Face" in docs/datasets.md.',
    (".xlsx", ".xls", ".ods", ".numbers"): 'is a spreadsheet. Save it as "CSV UTF-8", and give that as the manifest.',
}
_OR_A_MANIFEST = "list the files in a CSV with the header track,vocals,drums,... (see docs/layouts.md)"
_SEPARATORS = (" - ", "_", "-", " ", ".")
_SHOWN = 4  # files
_TRIED = 400  # files, on which each pattern is tried


def packed(path: Path) -> str:
    """Return advice if `path` is an archive, a data table or a spreadsheet, or is a folder with one. Else return ""."""
    for file in sorted(path.rglob("*.*")) if path.is_dir() else [path]:
        for suffixes, advice in _PACKED.items():
            if file.suffix.lower() in suffixes and file.is_file():
                return f"{typed(file)} {advice}"
    return ""


def typed(path: Path) -> str:
    is_near = path.absolute().is_relative_to(Path.cwd().parent)
    return Path(relpath(path) if is_near and Path.cwd().parent.name else path).as_posix()


def with_subset(subset: str, track: str) -> str:
    return f"{subset}/{track}" if subset else track


def described(tracks: Sequence[tuple[str, str, Iterable[str]]]) -> str:
    """Return a summary such as "2 tracks (A, B) with the stems alto, tenor". Each track is (subset, name, stems)."""
    names = [with_subset(subset, name) for subset, name, _ in tracks]
    stems = list(dict.fromkeys(stem for _, _, track_stems in tracks for stem in track_stems))
    return f"{count(len(names), 'track')} ({first_few(names)}) with the stems {first_few(stems, 8)}"


def for_a_dataset(root: Path, paths: Sequence[Path]) -> str:
    """Return advice for an unrecognised dataset. It lists a few files, and suggests a path pattern if one fits."""
    if not paths:
        return packed(root) or "It has no audio."
    depth = Counter(len(path.relative_to(root).parts) for path in paths).most_common(1)[0][0]
    sample = [path for path in paths if len(path.relative_to(root).parts) >= depth - 1][:_TRIED]
    patterns = [Pattern.parse(_full_pattern(root, text, sample)) for text in _candidates(depth, sample)]
    patterns.sort(key=lambda pattern: _merit(pattern.manifest(sample)), reverse=True)
    if not (best := next((pattern for pattern in patterns if _are_stems(pattern.manifest(sample))), None)):
        return (
            f"{_files(root, paths)}\nIt seems to have no stems. Scores need each song's true parts, such as its vocals "
            f"and accompaniment; 'bench separate' needs none. If it has them, {_OR_A_MANIFEST}."
        )
    gives = described([(row.subset, row.track, row.files) for row in best.manifest(paths).rows])
    unless = "" if _merit(best.manifest(sample))[2] else "If those are whole songs, it has no stems to score against.\n"
    return (
        f"{_files(root, paths)}\n{unless}State how they are named, as in\n  --dataset {shell.pattern(best.text)}\n"
        f"That gives {gives}. If it is wrong, move {TRACK} and {STEM}, and put * for any other part of a name. "
        f"Or {_OR_A_MANIFEST}."
    )


def for_estimates(root: Path, paths: Sequence[Path], tracks: Sequence[str]) -> str:
    """Return advice for unrecognised estimates. It lists a few files, and suggests a path pattern if one fits."""
    titles = Titles(tracks)
    named = {path: form for path in paths if (form := _without_title(shown(path.with_suffix(""), root), titles))}
    if not (forms := sorted(set(named.values()))):
        return (
            f"{_files(root, paths)}\nNone is named after a track of the dataset, which has {first_few(tracks)}. "
            f"Check --dataset, or {_OR_A_MANIFEST}."
        )
    levels = list(zip(*(form.split("/") for form in forms if form.count("/") == forms[0].count("/")), strict=True))
    has_sides = len(joined(named)) < len(named)  # which a pattern in place of the folder would take for two stems
    for at in () if has_sides else (-1, *reversed(range(len(levels)))):
        text = "/".join(_generalised(names, STEM if level == at else "*") for level, names in enumerate(levels))
        if TRACK not in text or (STEM in text) != (at >= 0):
            continue
        pattern = Pattern.parse(_full_pattern(root, text, paths))
        rows = pattern.manifest([*named][:_TRIED], lambda name: _without_title(name, titles) == TRACK, only=STEM).rows
        if rows and all(len(files) == 1 for row in rows for files in row.files.values()):
            how = "If they are all of one stem, give --targets and" if at < 0 else "In place of the folder, give"
            return f"{_files(root, paths)}\n{how} this pattern:\n  {shell.pattern(pattern.text)}\nOr {_OR_A_MANIFEST}."
    return f"{_files(root, paths)}\nGive --pattern, with {TRACK} and {STEM}, or {_OR_A_MANIFEST}."


def _generalised(names: Sequence[str], wildcard: str) -> str:
    """Return what some names start and end with, around a wildcard for the words in which they differ."""
    if len(set(names)) == 1:
        return names[0]
    before = re.sub(r"(?<!\})[^\W_]+$", "", commonprefix(names))  # noqa: RUF071
    after = commonprefix([name.removeprefix(before)[::-1] for name in names])[::-1]  # noqa: RUF071
    middles = {name.removeprefix(before).removesuffix(after) for name in names}
    if not all(map(Vocabulary.of_estimates().stem_called, middles)):
        after = re.sub(r"^[^\W_]+", "", after)  # the stems only end alike, as `alto` and `soprano` do
    return before + wildcard + after


def _files(root: Path, paths: Sequence[Path]) -> str:
    more = [f"and {len(paths) - _SHOWN} more"] if len(paths) > _SHOWN else []
    return "\n  ".join(["It has", *(shown(path, root) for path in paths[:_SHOWN]), *more])


def _full_pattern(root: Path, below: str, paths: Sequence[Path]) -> str:
    suffixes = {path.suffix.lower() for path in paths}
    return f"{typed(root)}/{below}".removeprefix("./") + (suffixes.pop() if len(suffixes) == 1 else "")


def _candidates(depth: int, paths: Sequence[Path]) -> Iterator[str]:
    """Yield patterns to try, such as `{track}/{stem}`, for paths with `depth` parts. Common layouts come first."""
    separators = [gap for gap in _SEPARATORS if 2 * sum(gap in path.stem for path in paths) > len(paths)]
    in_a_name = [f"{TRACK}{gap}{STEM}" for gap in separators]
    numbered = [gap for gap in separators if all(path.stem.rpartition(gap)[2].isdigit() for path in paths)]
    names = [f"{TRACK}{gap}{STEM}{gap}*" for gap in numbered] + in_a_name
    names += [f"{STEM}{gap}{TRACK}" for gap in separators]
    forms = [*(f"{TRACK}/{name}" for name in (STEM, *in_a_name)), f"{STEM}/{TRACK}", f"{TRACK}/{STEM}/*"]
    for form in [*forms, f"{TRACK}/*/{STEM}", *names, TRACK]:
        if (above := depth - 1 - form.count("/")) >= 0:
            yield "*/" * above + form


def _merit(manifest: Manifest) -> tuple[int, bool, bool]:
    """Return a sort key for how well a path pattern explains a dataset, given the manifest that it produced.

    The key counts the files in tracks with several stems. Ties favour stem names that recur, then familiar stem names.
    """
    usable = sum(len(files) for row in manifest.rows if len(row.files) > 1 for files in row.files.values())
    are_shared = len(manifest.stems) < sum(len(row.files) for row in manifest.rows)
    return usable, are_shared, any(tree.meaning(stem).whole or stem == "mixture" for stem in manifest.stems)


def _are_stems(manifest: Manifest) -> bool:
    """Tell whether a pattern's manifest could be right. Songs of one album are no stems, and nor is a mixture."""
    usable, are_shared, are_familiar = _merit(manifest)
    stem_of = {path: stem for row in manifest.rows for stem, files in row.files.items() for path in files}
    if not usable or any(spelling(path.parent.name) == "mixture" != stem for path, stem in stem_of.items()):
        return False
    first = next([paths[0] for paths in row.files.values()] for row in manifest.rows if len(row.files) > 1)
    return are_familiar or ((are_shared or len(manifest.rows) == 1) and are_of_one_length(first))


def _without_title(name: str, titles: Titles) -> str:
    """Replace the longest track title in a file's name with `{track}`. Return "" if the name contains no title."""
    name_words = words(name)
    if not (span := max(titles.find(name, name_words), key=lambda span: span.stop - span.start, default=None)):
        return ""
    as_named = name[name_words[span.start].start : name_words[span.stop - 1].stop]
    title = span.meaning if span.meaning in name else as_named
    return re.sub(rf"(?<![^\W_]){re.escape(title)}(?![^\W_])", TRACK, name)
