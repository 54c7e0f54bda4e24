"""Loading published SDRs on MUSDB18's test songs, and deciding whether a run is comparable with them."""

import functools
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.core.names import count, first_few
from bench.inputs.phrases import letters
from bench.report.grid import Grid
from bench.store import comparability

UNCONFIRMED = "?"
_METRIC = "SDR"
_AVERAGE = {"bss4": "median", "sdr": "mean"}  # over tracks, in every published row of that suite


@dataclass(frozen=True)
class System:
    name: str
    suite: str
    test_set: str
    extra_data: str
    source: str
    scores: dict[str, str]  # by target, as printed
    unconfirmed: tuple[str, ...]  # what its source does not state


@functools.cache
def _data() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))


def musdb_test_songs() -> dict[str, int]:
    """Return the length in seconds of each of MUSDB18's test songs."""
    return dict(_data()["songs"])


def systems() -> list[System]:
    """Return the systems listed in published.toml. A field that a system does not set comes from its paper."""
    quoted = []
    for source in _data()["sources"]:
        for name, entry in source["systems"].items():
            about = {"unconfirmed": (), **source, **entry}
            quoted.append(
                System(
                    name,
                    scores={target: entry[target] for target in _data()["targets"] if target in entry},
                    unconfirmed=tuple(about["unconfirmed"]),
                    **{key: about[key] for key in ("suite", "test_set", "extra_data", "source")},
                )
            )
    return quoted


def obstacle(grid: Grid) -> str:
    """Return why these scores cannot be compared with published MUSDB18 SDRs, or "" if they can.

    They must use the papers' metric and kind of average, on exactly the 50 whole, unaltered test songs.
    """
    if grid.metric != _METRIC or grid.suite not in _AVERAGE:
        return f"they are of cSDR (bss4:SDR) or uSDR (sdr:SDR), and this is {grid.suite}:{grid.metric}"
    if grid.how != _AVERAGE[grid.suite]:
        return f"they are the {_AVERAGE[grid.suite]} over tracks, and this is the {grid.how}"
    songs = {letters(title): (title, seconds) for title, seconds in musdb_test_songs().items()}
    ours = {letters(track.removeprefix("test/")): track for track in grid.tracks}
    needed = f"they are of MUSDB18's {len(songs)} whole test songs"
    if lacking := [title for shared, (title, _) in songs.items() if shared not in ours]:
        return f"{needed}, and the tracks compared here lack {len(lacking)} of them ({first_few(lacking)})"
    if others := [track for shared, track in ours.items() if shared not in songs]:
        return f"{needed}, and this has {count(len(others), 'other track')} too ({first_few(others)})"
    failures = [sum(not row.was_scored for row in grid.rows[name].values()) for name in grid.groups[0].systems]
    if min(failures):
        return f"{needed}, and every system here failed or was skipped on {min(failures)} of them or more"
    rows = (row for name in grid.groups[0].systems for row in grid.rows[name].values() if row.exists)
    for row in rows:
        stored, key = grid.run.origin(row.key)
        seconds, whole = comparability.basis(grid.run, row).seconds, songs[letters(row.track.removeprefix("test/"))][1]
        if seconds is None or not comparability.same_length(seconds, whole):
            length = "has no recorded length" if seconds is None else f"lasts {seconds} s"
            return f"{needed}, and here {row.track} {length}, where the song lasts {whole} s"
        if stored.track(key.track).vocal_gain is not None:
            return f"{needed}, and these were remixed with --vocal-gain"
    return ""
