"""Reading and writing manifests: CSV files with a row for each track and a column for each stem.

docs/layouts.md describes the format.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from os.path import relpath
from pathlib import Path
from typing import NamedTuple

from bench.core import sheet, tree
from bench.core.errors import BenchError
from bench.core.files import SAVE_AS_CSV_UTF8, read_text_or_guess, write_text
from bench.core.names import clean_name, first_few
from bench.core.tree import spelling, stem_names
from bench.inputs.disk import AUDIO, Finder, shown
from bench.inputs.phrases import fold, subset_called

SILENT = "silent"  # in place of a path: a stem that is all zeros

_SUFFIXES = (".csv", ".tsv", ".txt")
_SONG = "song"  # says which tracks are clips of one song, unless it lists audio: rhythm games have such a stem
_ABOUT = ("subset", "system", "title", "artist", _SONG)  # the columns that say something of a track
_LEFT_OUT = "left out"  # a column for the user's eyes, with the files that were not placed
_AND = "|"  # between the paths of one cell
_LIBRIMIX_TRACK = "mixture_id"


class TrackFiles(NamedTuple):
    """One row of a manifest: a track's files, and what else is stated about the track."""

    track: str
    files: Mapping[str, tuple[Path, ...]]  # by stem. A silent stem has none.
    subset: str = ""
    system: str = ""
    title: str = ""
    artist: str = ""
    song: str = ""
    left_out: tuple[Path, ...] = ()
    place: str = ""  # where it was stated, such as "tracks.csv, line 3"
    guess: str = ""  # the pattern that its files' names were taken to have, if nobody stated one

    def outputs(self, stems: Collection[str]) -> list[tuple[str, Path]]:
        """Return each estimate's usual name and its file, given the `stems` of the dataset."""
        given = [(stem, path) for stem, paths in self.files.items() for path in paths if stem != "mixture"]
        return list(zip(stem_names([stem for stem, _ in given], stems), (path for _, path in given), strict=True))


@dataclass(frozen=True)
class Manifest:
    name: str
    root: Path  # what its paths are relative to
    rows: list[TrackFiles]
    stems: list[str]  # its columns of audio, even those that are empty
    unread: list[str] = field(default_factory=list)  # the headings of the columns that mean nothing to sepbench


def is_manifest(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES and not path.is_dir()


def read(path: Path) -> Manifest:
    """Read a manifest and find the audio files that it lists. An error in a row is reported with its line number."""
    content, _ = read_text_or_guess(path)  # if the code page is guessed wrongly, no such audio file is found
    opening = {cell.strip(' "').lower() for cell in re.split(r"[,;\t|\r\n]", content[:2000])}
    key = _LIBRIMIX_TRACK if _LIBRIMIX_TRACK in opening and "track" not in opening else "track"
    records = list(sheet.records_in(path, content, [key], None))
    headings = dict.fromkeys(heading for _, cells in records for heading in cells)
    songs = [cell for _, cells in records if (cell := cells.get(_SONG, "").strip())]
    described = [name for name in _ABOUT if name != _SONG or 2 * sum(map(_is_a_path, songs)) <= len(songs)]
    further = [heading for heading in headings if heading not in (key, *described, _LEFT_OUT)]
    stems = _stems(path, {heading: [cells.get(heading, "") for _, cells in records] for heading in further})
    root, finder, rows = path.absolute().parent.resolve(), Finder(), dict[tuple[str, ...], tuple[int, TrackFiles]]()
    for line, cells in records:
        with sheet.at_line(path, line):
            about = {name: sheet.text(cells.get(name, "")) for name in described}
            about["subset"] = subset_called(fold(about["subset"]).strip(".")) or about["subset"].lower()
            if not (track := sheet.text(cells[key])):
                raise ValueError("the row has no track name")
            filled = ((stem, cells[heading]) for heading, stem in stems.items() if cells.get(heading, "").strip())
            files = {stem: _files(cell, stem, root, finder) for stem, cell in filled}
            row = TrackFiles(track, files, **about, left_out=(), place=f"{path}, line {line}")
            if (first := rows.setdefault((row.system, row.subset, track), (line, row))[0]) != line:
                raise ValueError(f"the track {track!r} is on line {first} too")
    unread = [heading for heading in further if heading and heading not in stems and key == "track"]
    return Manifest(clean_name(path.stem), root, [row for _, row in rows.values()], list(stems.values()), unread)


def write(path: Path, rows: Sequence[TrackFiles], empty_columns: Sequence[str] = ()) -> None:
    """Write the rows as a manifest. Raise if the file exists with other content, as a user may have edited it."""
    root = path.absolute().parent.resolve()
    about = [name for name in _ABOUT if any(getattr(row, name) for row in rows)]
    stems = list(dict.fromkeys([*_in_each_rows_order(rows), *empty_columns]))
    if taken := set(stems) & {"track", *about, *set(_ABOUT) - {_SONG}, _LEFT_OUT}:
        raise BenchError(f"a stem called {taken.pop()!r} cannot be put in a manifest, where that column has a meaning")
    table = [["track", *about, *stems, _LEFT_OUT]]
    for row in rows:
        files = [_cell(row.files[stem], root) or SILENT if stem in row.files else "" for stem in stems]
        table.append([row.track, *(getattr(row, name) for name in about), *files, _cell(row.left_out, root)])
    columns = len(table[0]) - (not any(row.left_out for row in rows))
    text = sheet.lines(cells[:columns] for cells in table)
    if path.exists() and read_text_or_guess(path)[0] != text:
        raise BenchError(f"{path} exists already, and may have been edited. Delete it, or name another file.")
    write_text(path, text if text.isascii() else "\ufeff" + text)  # without that mark, Excel garbles accents


def _stems(path: Path, columns: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Map the heading of each column of audio paths to its stem. LibriMix's `source_1_path` maps to `s1`."""
    stems: dict[str, str] = {}
    for heading, cells in columns.items():
        stem = spelling(re.sub(r"^source_(\d+)_path$", r"s\1", heading).removesuffix("_path"))
        if heading.endswith("_gain") and heading.removesuffix("_gain") + "_path" in columns:
            raise BenchError(
                f"{path} has gains ({heading}), so it is a recipe for mixtures, and its files are not their true "
                "sources. Give the metadata that was written beside the mixed audio."
            )
        is_known = stem == "mixture" or tree.meaning(stem).whole or tree.is_rest(stem)
        paths, filled = sum(map(_is_a_path, cells)), sum(bool(cell.strip()) for cell in cells)
        may_be_misspelt = is_known and (not filled or any(re.search(r"[./\\]", cell) for cell in cells))
        if not (may_be_misspelt or (paths and 2 * paths >= filled)):
            continue
        if stem in ("path", "file", "filename") and "stem" in columns:
            raise BenchError(
                f"{path} has a row for each file. It needs one for each track, and a column for each stem."
            )
        if not heading:
            raise BenchError(f"{path}: a column of audio files has no heading. Give it its stem's name.")
        if same := next((other for other, other_stem in stems.items() if other_stem == stem), None):
            raise BenchError(f"{path}: the columns {same} and {heading} are both the {stem}. Put {_AND} between paths.")
        stems[heading] = stem
    if not stems:
        raise BenchError(f"{path} names no audio. It needs a row for each track, under a header such as track,vocals")
    return stems


def _is_a_path(cell: str) -> bool:
    text = cell.strip(' \t"').lower()
    return text == SILENT or text.endswith(("*", *AUDIO))


def _files(cell: str, stem: str, root: Path, finder: Finder) -> tuple[Path, ...]:
    """Return the files named in one CSV field, where `|` separates paths.

    The field is first tried as it stands, since a file's name may contain `|` or begin with an apostrophe.
    """
    text = sheet.text(cell)
    if text.lower() == SILENT:
        return ()
    if whole := _matches(cell, root, finder) or _matches(text, root, finder):
        return tuple(whole)
    files = []
    for part in text.split(_AND):
        if not (matches := _matches(glob := part.strip().strip('"'), root, finder)):
            problem = "matches no audio file" if re.search(r"[*?]", glob) else "is not there"
            where = "" if Path(glob).is_absolute() else f". Paths are relative to {root}"
            garbled = "" if glob.isascii() else f". If its letters look wrong: {SAVE_AS_CSV_UTF8}"
            raise ValueError(f"the {stem} file {glob} {problem}{where}{garbled}")
        files += matches
    return tuple(dict.fromkeys(files))


def _matches(glob: str, root: Path, finder: Finder) -> list[Path]:
    """Return the files that fit a glob. Excel may save "é" as `?`, so raise if such a `?` fits several files."""
    files = finder.files(root, glob)
    if "?" in glob and len(files) > 1:
        names = [shown(path, root) for path in files]
        if any(not letter.isascii() and letter not in glob for name in names for letter in name):
            raise ValueError(
                f"{glob} has lost letters, and fits {first_few(names, 2)}. {SAVE_AS_CSV_UTF8} Or write * for ?."
            )
    return files


def _cell(files: Sequence[Path], root: Path) -> str:
    texts = [relative_to(path.absolute(), root) for path in files]
    for text in texts:
        if (_AND in text and len(texts) > 1) or re.search("[\ud800-\udfff]", text):
            raise BenchError(f"the name {clean_name(text)} cannot be put in a manifest. Rename the file.")
    return f" {_AND} ".join(texts)


def relative_to(path: Path, root: Path) -> str:
    try:
        return Path(relpath(path, root)).as_posix()
    except ValueError:  # it is on another drive
        return path.as_posix()


def _in_each_rows_order(rows: Sequence[TrackFiles]) -> list[str]:
    """Return all the rows' stems, in an order that suits every row if possible. Order affects how their sum rounds."""
    stems = dict.fromkeys(stem for row in rows for stem in row.files)
    order = TopologicalSorter[str](dict.fromkeys(stems, ()))
    for before, after in (pair for row in rows for pair in pairwise(row.files)):
        order.add(after, before)
    try:
        return list(order.static_order())
    except CycleError:
        return list(stems)
