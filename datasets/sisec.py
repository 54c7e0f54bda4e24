"""The SiSEC 2010 and 2011 excerpts of professionally produced music."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from bench.core.audio import Source
from bench.core.names import clean_name
from bench.core.track import Entry
from bench.core.tree import target_name
from bench.inputs.dataset import Dataset
from bench.inputs.disk import audio_in

SONGS = {
    "another_dreamer-the_ones_we_love": ("The Ones We Love", "Another Dreamer"),
    "tamy-que_pena_tanto_faz": ("Que Pena / Tanto Faz", "Tamy"),
    "bearlin-roads": ("Roads", "Bearlin"),
    "fort_minor-remember_the_name": ("Remember the Name", "Fort Minor"),
    "ultimate_nz_tour": ("Ultimate NZ Tour", ""),
}
FILE = re.compile(r"(?:dev|test)\d*__(?P<song>.+?)__snip_(?P<span>\d+_\d+)__(?P<stem>.+)", re.IGNORECASE)


def scan(root: Path) -> list[Entry]:
    """Return the SiSEC excerpts at any depth under `root`, because copies of the set differ in their folders."""
    excerpts: dict[tuple[str, str], list[tuple[str, Path]]] = defaultdict(list)
    for path in audio_in(root):
        if match := FILE.fullmatch(clean_name(path.stem)):
            excerpts[match["song"], match["span"]].append((target_name(match["stem"]), path))
    songs = [song for song, _ in excerpts]
    return [
        _entry(song if songs.count(song) == 1 else f"{song}__snip_{span}", files)
        for (song, span), files in excerpts.items()
    ]


def _entry(song: str, files: list[tuple[str, Path]]) -> Entry:
    title, artist = SONGS.get(song, ("", ""))
    entry, paths = Entry(song, title=title, artist=artist), dict[str, Path]()
    for stem, path in sorted(files):
        if paths.setdefault(stem, path) != path:
            return replace(entry, problem=f"both {paths[stem]} and {path} could be the {stem}. Remove one.")
    mixture = paths.pop("mixture", None)
    if "vocals" not in paths or (len(paths) == 1 and not mixture):
        return replace(entry, problem=f"{files[0][1]}: this excerpt needs its vocals, and its mix or stems")
    stems = {stem: (Source(path),) for stem, path in paths.items()}
    return replace(entry, stems=stems, mixture=Source(mixture) if mixture else None)


DATASET = Dataset("<dev>__<song>__snip_A_B__<mix|stem>.wav, at any depth", scan)
