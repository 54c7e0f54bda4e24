"""Where a system fails: its worst seconds, and how much of each stem leaked into each of its outputs."""

from collections import defaultdict
from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

from bench.report.player.playlists import Playlist, Spot
from bench.report.player.signals import WORST
from bench.store.model import Run
from bench.track import in_order

_MOST_STEMS = 8  # that a matrix over all tracks may have


class Leakage(NamedTuple):
    """One system's matrix. A share of 1 is all of that stem. A stem that is too faint to measure has none."""

    system: str
    shares: dict[str, dict[str, float]]  # by output, then stem

    @property
    def stems(self) -> list[str]:
        return sorted({stem for own in self.shares.values() for stem in own}, key=in_order)


class WorstSeconds(NamedTuple):
    target: str
    system: str
    spots: list[Spot]  # over all tracks, worst first


def leakage(run: Run) -> dict[str, list[Leakage]]:
    """By track."""
    found: dict[str, dict[str, dict[str, dict[str, float]]]] = defaultdict(lambda: defaultdict(dict))
    for key in (row.key for row in run.rows if row.exists):
        if shares := run.estimate(key).get("shares"):
            found[key.track][key.algorithm][key.target] = shares
    return {track: [Leakage(name, own[name]) for name in run.algorithms if name in own] for track, own in found.items()}


def usual_leakage(run: Run, by_track: Mapping[str, list[Leakage]]) -> list[Leakage]:
    """Each system's median over tracks. Empty for one track, or for tracks that have many stems between them."""
    every = [each for own in by_track.values() for each in own]
    if len(by_track) < 2 or len({stem for each in every for stem in each.stems}) > _MOST_STEMS:
        return []
    values: dict[str, dict[str, dict[str, list[float]]]] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for system, shares in every:
        for output, own in shares.items():
            for stem, share in own.items():
                values[system][output][stem].append(share)
    return [
        Leakage(name, {output: {stem: median(own[stem]) for stem in own} for output, own in values[name].items()})
        for name in run.algorithms
        if name in values
    ]


def worst_seconds(run: Run, players: Mapping[str, Playlist]) -> list[WorstSeconds]:
    """For each target and system."""
    spots = defaultdict(list)
    for spot in sorted((spot for player in players.values() for spot in player.spots), key=lambda spot: spot.sdr):
        spots[spot.target, spot.system].append(spot)
    order = sorted(spots, key=lambda pair: (in_order(pair[0]), run.algorithms.index(pair[1])))
    return [WorstSeconds(target, system, spots[target, system][:WORST]) for target, system in order]


def clock(seconds: float) -> str:
    """As `1:05`."""
    return f"{int(seconds) // 60}:{int(seconds) % 60:02}"
