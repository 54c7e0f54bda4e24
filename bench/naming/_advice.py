"""What to tell a user whose files were not recognised: what was found, and what to type."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from os.path import relpath
from pathlib import Path

from bench.naming._disk import shown
from bench.naming._manifest import Manifest
from bench.naming._path_pattern import PathPattern
from bench.naming.phrases import Titles, Vocabulary, texts, words
from bench.naming.readings import STEM, TRACK
from bench.stems import tree
from bench.system import _shell
from bench.system.names import first_few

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
    """Say what to do if that file, or one in that folder, is an archive or a table. Otherwise return nothing."""
    for file in sorted(path.rglob("*.*")) if path.is_dir() else [path]:
        for suffixes, advice in _PACKED.items():
            if file.suffix.lower() in suffixes and file.is_file():
                return f"{typed(file)} {advice}"
    return ""


def typed(path: Path) -> str:
    """Return a path as the user would type it here."""
    is_near = path.absolute().is_relative_to(Path.cwd().parent)
    return Path(relpath(path) if is_near and Path.cwd().parent.name else path).as_posix()


def described(tracks: Sequence[tuple[str, str, Iterable[str]]]) -> str:
    """Say `2 tracks (Ave, Locus) with the stems alto, tenor`, from each track's subset, name and stems."""
    names = ["/".join(filter(None, (subset, name))) for subset, name, _ in tracks]
    stems = list(dict.fromkeys(stem for _, _, own in tracks for stem in own))
    return (
        f"{len(names)} track{'' if len(names) == 1 else 's'} ({first_few(names)}) with the stems {first_few(stems, 8)}"
    )


def for_a_dataset(root: Path, paths: Sequence[Path]) -> str:
    """Show some of a folder's audio, and the pattern that makes the most sense of it."""
    if not paths:
        return packed(root) or "It has no audio."
    depth = Counter(len(path.relative_to(root).parts) for path in paths).most_common(1)[0][0]
    sample = [path for path in paths if len(path.relative_to(root).parts) >= depth - 1][:_TRIED]
    patterns = [PathPattern.parse(_whole(root, text, sample)) for text in _candidates(depth, sample)]
    best = max(patterns, key=lambda pattern: _merit(pattern.manifest(sample)))
    if not _merit(best.manifest(sample))[0]:
        return f"{_files(root, paths)}\nA track needs two files or more. If names do not tell, {_OR_A_MANIFEST}."
    gives = described([(row.subset, row.track, row.files) for row in best.manifest(paths).rows])
    return (
        f"{_files(root, paths)}\nState how they are named, as in\n  --dataset {_shell.pattern(best.text)}\n"
        f"That gives {gives}. If it is wrong, move {TRACK} and {STEM}, and put * for any other part of a name. "
        f"Or {_OR_A_MANIFEST}."
    )


def for_estimates(root: Path, paths: Sequence[Path], tracks: Sequence[str]) -> str:
    """Show some of a folder's audio, and a pattern for those files that are named after a track."""
    titles = Titles(tracks)
    forms = sorted(filter(None, {_without_title(shown(path.with_suffix(""), root), titles) for path in paths}))
    if not forms:
        return (
            f"{_files(root, paths)}\nNone is named after a track of the dataset, which has {first_few(tracks)}. "
            f"Check --dataset, or {_OR_A_MANIFEST}."
        )
    forms = [form for form in forms if form.count("/") == forms[0].count("/")]
    before = re.sub(r"(?<!\})[^\W_]+$", "", _common(forms))
    after = _common([form.removeprefix(before)[::-1] for form in forms])[::-1]
    known = Vocabulary.of_estimates().phrases
    if not all(texts(words(form.removeprefix(before).removesuffix(after))) in known for form in forms):
        after = re.sub(r"^[^\W_]+", "", after)  # the stems only end alike, as `alto` and `soprano` do
    if len(forms) == 1:
        pattern = _shell.pattern(_whole(root, forms[0], paths))
        return f"{_files(root, paths)}\nIf they are all of one stem, give {pattern} and --targets."
    if TRACK not in before + after:
        return f"{_files(root, paths)}\nGive a pattern with {TRACK} and {STEM}, or {_OR_A_MANIFEST}."
    pattern = _shell.pattern(_whole(root, before + STEM + after, paths))
    return f"{_files(root, paths)}\nIn place of the folder, give a pattern such as\n  {pattern}\nOr {_OR_A_MANIFEST}."


def _common(texts: Sequence[str]) -> str:
    """Return the beginning that they all share."""
    columns = takewhile(lambda column: len(set(column)) == 1, zip(*texts, strict=False))
    return "".join(column[0] for column in columns)


def _files(root: Path, paths: Sequence[Path]) -> str:
    more = [f"and {len(paths) - _SHOWN} more"] if len(paths) > _SHOWN else []
    return "\n  ".join(["It has", *(shown(path, root) for path in paths[:_SHOWN]), *more])


def _whole(root: Path, below: str, paths: Sequence[Path]) -> str:
    """Return a pattern with its folder before it, and after it the extension if all the files have the same."""
    suffixes = {path.suffix.lower() for path in paths}
    return f"{typed(root)}/{below}".removeprefix("./") + (suffixes.pop() if len(suffixes) == 1 else "")


def _candidates(depth: int, paths: Sequence[Path]) -> Iterator[str]:
    """Yield patterns for files that lie so many names below the root, the most usual first."""
    separators = [each for each in _SEPARATORS if 2 * sum(each in path.stem for path in paths) > len(paths)]
    in_a_name = [f"{TRACK}{each}{STEM}" for each in separators]
    numbered = [each for each in separators if all(path.stem.rpartition(each)[2].isdigit() for path in paths)]
    names = [f"{TRACK}{each}{STEM}{each}*" for each in numbered] + in_a_name
    names += [f"{STEM}{each}{TRACK}" for each in separators]
    forms = [*(f"{TRACK}/{name}" for name in (STEM, *in_a_name)), f"{STEM}/{TRACK}", f"{TRACK}/{STEM}/*"]
    for form in [*forms, f"{TRACK}/*/{STEM}", *names, TRACK]:
        if (above := depth - 1 - form.count("/")) >= 0:
            yield "*/" * above + form


def _merit(manifest: Manifest) -> tuple[int, bool, bool]:
    """Rank by the files in tracks of several stems, then by stems that tracks share, then by stems that we know."""
    usable = sum(len(files) for row in manifest.rows if len(row.files) > 1 for files in row.files.values())
    are_shared = len(manifest.stems) < sum(len(row.files) for row in manifest.rows)
    return usable, are_shared, any(tree.meaning(stem).whole or stem == "mixture" for stem in manifest.stems)


def _without_title(name: str, titles: Titles) -> str:
    """Return the name with {track} for the longest title in it. Return nothing if it has none."""
    found = words(name)
    if not (span := max(titles.find(name, found), key=lambda span: span.stop - span.start, default=None)):
        return ""
    title = span.meaning if span.meaning in name else name[found[span.start].start : found[span.stop - 1].stop]
    return re.sub(rf"(?<![^\W_]){re.escape(title)}(?![^\W_])", TRACK, name)
