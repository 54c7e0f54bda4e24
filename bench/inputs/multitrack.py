"""Grouping a song's freely named audio files into stems, by their names or by bench.toml's `[stems]`."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bench.core import tree
from bench.core.names import clean_name
from bench.core.track import Entry, in_order
from bench.core.tree import MAIN, TARGETS, families, lacks, places_within, target_name
from bench.inputs.disk import are_mixes, are_of_one_length, folder_name, is_mono, joined, source, walk
from bench.inputs.phrases import Span, Titles, Vocabulary, fold, subset_called, texts, words

Table = Mapping[str, Sequence[str]]  # globs by stem

_WRAPPERS = {"stems", "audio", "wav", "wavs", "sources", "tracks", "multitrack", "multitracks", "files", "mp3", "flac"}
_MIX_WORDS = {"master", "mastered", "mix", "mixdown", "bounce", "final", "full", "out"}
_NO_STEM = _MIX_WORDS | {"reference", "ref", "click", "metronome"}
_FILLERS = {"rough", "stereo", "main", "track", "song", "demo", "v"}
_VOICES = r"((hi|high|lo|low) )?(harmony|harmonies|ad libs?)( (hi|high|lo|low|l|r))?"
_OF_TITLES = r"(?i)(?<![^\W_])(the|of|my|your?|me|that|is|to|for|about)(?![^\W_])"
_FINER = ("guitar", "piano")
_AMBIGUOUS = {("backing",), ("inst",), ("instrument",), ("instruments",)}  # in an export, these may be single stems
_VOCABULARY = Vocabulary({key: stem for key, stem in Vocabulary.of().phrases.items() if key not in _AMBIGUOUS})


def subset_of(track: Path) -> str:
    return subset_called(track.parent.name)


def by_folder(root: Path) -> list[Entry]:
    """Return an Entry for each song folder under `root`. Its files are all put in `left_out`, to be grouped later."""
    listed, songs = dict(walk(root)), defaultdict[Path, list[Path]](list)
    kinds = {folder: {tuple(families(path.stem)) for path in files} - {()} for folder, files in listed.items()}
    groups = (folder for folder in listed if target_name(folder.name) in (*MAIN, *_FINER) and len(kinds[folder]) < 2)
    grouped = {folder.parent for folder in groups if folder != root}
    for folder, files in listed.items():
        folder = folder.parent if folder.parent in grouped and len(kinds[folder]) < 2 else folder
        while folder != root and _WRAPPERS.issuperset(texts(words(folder.name)) or [""]):
            folder = folder.parent
        songs[folder] += joined(files)
    return [
        Entry(folder_name(folder, root), subset=subset_of(folder), left_out=tuple(files))
        for folder, files in songs.items()
        if len(files) > 1
    ]


def guessed(song: Entry) -> Entry | None:
    """Return the song with its files grouped into stems by name, or None if the names do not look like stems."""
    files = song.left_out
    names = dict(zip(files, _distinct_names(song.name, [clean_name(path.stem) for path in files]), strict=True))
    top = min((path.parent for path in files), key=lambda folder: len(folder.parts))
    top = top if clean_name(top.name) == song.name else top.parent
    nested = len({path.parent for path in files}) > 1
    kinds = {
        path: _kinds(name, song.name, path.parent.name if nested and path.parent != top else "")
        for path, name in names.items()
    }
    seen = {kind for stems in kinds.values() for kind in stems}
    if not ("vocals" in seen and len(seen) > 1) and len(seen & {*MAIN, *_FINER}) < 2:
        return None
    # Titles have such words too. So either some files are named as stems alone, or they look like those of one song.
    plain = [name for name in names.values() if tree.meaning(re.sub(r"\d", "", name)).whole]
    are_titles = any(re.search(_OF_TITLES, name) for path, name in names.items() if set(kinds[path]) & {*MAIN, *_FINER})
    are_plain = len(plain) > 1 and 2 * sum(bool(places_within(name)) for name in names.values()) > len(names)
    narrow = [path for path, stems in kinds.items() if stems in (["vocals"], ["bass"])]
    if "mixture" not in seen:
        look_like_songs = are_titles or not are_of_one_length(files)
        # `are_mixes` reads audio, so it is asked last.
        if (look_like_songs and are_mixes(narrow)) if are_plain else (look_like_songs or are_mixes(narrow)):
            return None
    for path, stems in kinds.items():
        if len(set(stems) & set(MAIN)) > 1:
            setting = f'{stems[0]} = ["{re.sub(r"[][?*]", "?", path.stem)}"]'
            problem = (
                f"{path} could be {' or '.join(stems)}. List the stems in a [stems] table in bench.toml: {setting}"
            )
            return replace(song, problem=problem)
    fine = {path: stems[0] if len(stems) == 1 else "other" for path, stems in kinds.items() if stems}
    entry = _placed(song, {path: "other" if kind in _FINER else kind for path, kind in fine.items()})
    parts = {name: tuple(source(path) for path, kind in fine.items() if kind == name) for name in _FINER}
    voices = {source(path): tree.meaning(names[path]).place[1:] for path, kind in fine.items() if kind == "vocals"}
    if any(voices.values()):  # once some are named as lead or as backing, the unnamed are the other kind
        usual = "backing_vocals" if ("lead_vocals",) in voices.values() else "lead_vocals"
        for name in ("lead_vocals", "backing_vocals"):
            parts[name] = tuple(voice for voice, kind in voices.items() if (kind or (usual,)) == (name,))
    return replace(entry, parts=parts, guessed=True)


def stated(song: Entry, table: Table) -> Entry:
    """Return the song with its files grouped into stems by `table`, which maps each stem to file-name globs.

    A file goes to the first stem with a matching glob. A stereo pair is split if its two files match different globs.
    """
    every = sorted(joined({*song.files, *song.left_out}))
    placed: dict[Path, str] = {}
    for path in every:
        stem, _ = _glob_for(table, path) or (None, "")
        is_the_mixture = song.mixture and joined(song.mixture.paths) == [path]
        if stem not in MAIN and "mixture" not in table and (is_the_mixture or target_name(path.stem) == "mixture"):
            stem = "mixture"
        if stem:
            placed[path] = stem
    for path in every:
        if len(sides := source(path).paths) == 1 or placed.get(path) == "mixture":
            continue
        left, right = (_glob_for(table, side) for side in sides)
        if left != right or (left and _are_two_heads(path, placed)):
            placed.pop(path, None)
            placed |= {side: fitting[0] for side, fitting in zip(sides, (left, right), strict=True) if fitting}
        elif left and _glob_for(table, path) in (None, ("other", "*")):  # such as OH_*, which fits only the sides
            placed[path] = left[0]
    return _placed(replace(song, problem="", parts={}, guessed=False), dict(sorted(placed.items())))


def _glob_for(table: Table, path: Path) -> tuple[str, str] | None:
    names = [fold(clean_name(name)) for name in (path.name, path.stem, f"{path.parent.name}/{path.name}")]
    fitting = (
        (stem, glob)
        for stem, globs in table.items()
        for glob in map(fold, globs)
        if any(name == glob or fnmatch.fnmatchcase(name, glob) for name in (names[2:] if "/" in glob else names[:2]))
    )
    return next(fitting, None)


def _are_two_heads(pair: Path, placed: Mapping[Path, str]) -> bool:
    """Tell whether a left and a right file are two mono sources, such as a drum's two heads, and not a stereo pair.

    They are if their names spell out `left` and `right` (not `L` and `R`), and all the other stem files are mono.
    """
    is_spelt_out = len(source(pair).path.stem) - len(pair.stem) > len("left")
    return is_spelt_out and all(is_mono(path) for path, stem in placed.items() if path != pair and stem != "mixture")


def _placed(song: Entry, placed: Mapping[Path, str]) -> Entry:
    every = sorted(joined({*song.files, *song.left_out}))
    stems = {
        stem: tuple(source(path) for path, name in placed.items() if name == stem)
        for stem in sorted(set(placed.values()), key=in_order)
    }
    mixtures, problem = stems.pop("mixture", ()), ""
    takes: dict[Path, Path] = {}
    if twins := [path for path in placed if takes.setdefault(path.with_suffix(""), path) != path]:
        problem = (
            f"{takes[twins[0].with_suffix('')]} and {twins[0]} look like one stem twice. Keep one, or use [stems]."
        )
    elif len(mixtures) > 1:
        problem = f"both {mixtures[0].path} and {mixtures[1].path} could be the mixture. Name one under [stems]."
    elif len(stems) < 2 and not (mixtures and {"vocals", "accompaniment"} & set(stems)):
        problem = f"{every[0].parent} has {', '.join(stems) or 'no stem'} and nothing else; check [stems] in bench.toml"
    left_out = tuple(path for path in every if placed.keys().isdisjoint([path, *source(path).paths]))
    mixture = mixtures[0] if mixtures else None
    return replace(song, stems=stems, mixture=mixture, ragged=True, left_out=left_out, problem=problem)


def _distinct_names(title: str, names: list[str]) -> list[str]:
    """Return the file names without the song's title, and without first or last words that they share.

    Otherwise every file of a song called "Bass Song" would look like a bass stem.
    """
    titles = Titles([title])
    spans = [next(titles.find(name, words(name)), None) for name in names]
    if sum(map(bool, spans)) > len(names) / 2:
        names = [_without(name, span) if span else name for name, span in zip(names, spans, strict=True)]
    for end in (0, -1):
        while len(free := [name for name in names if target_name(name) not in TARGETS and words(name)]) > 1:
            edges = {"#" if (word := words(name)[end].text).isdigit() else word for name in free}
            are_too_few = len(free) < min(3, len(names))
            if len(edges) > 1 or are_too_few or all(len(words(name)) == 1 for name in free):
                break
            at = {name: end % len(words(name)) for name in free}
            names = [_without(name, Span(at[name], at[name] + 1, "")) if name in at else name for name in names]
    return names


def _without(name: str, span: Span) -> str:
    parts = words(name)
    return f"{name[: parts[span.start].start]} {name[parts[span.stop - 1].stop :]}".strip(" _-.")


def is_no_stem(name: str, title: str) -> bool:
    """Tell whether a file is named as a master, a rough mix or a click, or by the song's title alone."""
    said = _words_besides_title(name, title)
    if not said:
        return texts(words(name)) == texts(words(title)) and not families(name)
    return said[0] in ("master", "mastered") or (set(said) <= _NO_STEM | _FILLERS and not _NO_STEM.isdisjoint(said))


def _words_besides_title(name: str, title: str) -> list[str]:
    span = next(Titles([title]).find(name, words(name)), None)
    return re.findall(r"[^\W\d_]+", fold(_without(name, span) if span else name))


def _kinds(name: str, title: str, folder: str) -> list[str]:
    """Return the stems that a file may belong to, by its name and folder, or [] for a master, a click or the like."""
    said = _words_besides_title(name, title)
    if "mixture" in (target_name("_".join(said)), target_name(folder)):
        return ["mixture"]
    if not words(name) or is_no_stem(name, title):
        return []
    rests = [span.meaning for span in _VOCABULARY.find(words(name)) if lacks(span.meaning)]
    if (rests or said == ["inst"]) and not families(name):
        return rests[:1] or ["accompaniment"]
    if len(grouped := families(folder)) == 1:
        return grouped
    return families(name) or ["vocals" if re.fullmatch(_VOICES, " ".join(said)) else "other"]
