"""This module finds where a system fails: its worst seconds, and how much of each stem leaked into each output."""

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
    """A Leakage holds the fraction of each true stem that is in each of a system's outputs. Faint stems are omitted."""

    system: str
    shares: dict[str, dict[str, float]]  # by output, then stem

    @property
    def stems(self) -> list[str]:
        return sorted({stem for by_stem in self.shares.values() for stem in by_stem}, key=in_order)


class WorstSeconds(NamedTuple):
    target: str
    system: str
    spots: list[Spot]  # over all tracks, worst first


def leakage(run: Run) -> dict[str, list[Leakage]]:
    """Return, by track, each system's Leakage: how much of each true stem is in each output, if that was measured."""
    measured: dict[str, dict[str, dict[str, dict[str, float]]]] = defaultdict(lambda: defaultdict(dict))
    for key in (row.key for row in run.rows if row.exists):
        if shares := run.estimate(key).get("shares"):
            measured[key.track][key.algorithm][key.target] = shares
    return {
        track: [Leakage(name, of_track[name]) for name in run.algorithms if name in of_track]
        for track, of_track in measured.items()
    }


def usual_leakage(run: Run, by_track: Mapping[str, list[Leakage]]) -> list[Leakage]:
    """Return each system's median leakage over the tracks. Return [] for under two tracks or over eight stems."""
    every = [matrix for matrices in by_track.values() for matrix in matrices]
    if len(by_track) < 2 or len({stem for matrix in every for stem in matrix.stems}) > _MOST_STEMS:
        return []
    values: dict[str, dict[str, dict[str, list[float]]]] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for system, shares in every:
        for output, by_stem in shares.items():
            for stem, share in by_stem.items():
                values[system][output][stem].append(share)
    return [
        Leakage(name, {output: {s: median(stems[s]) for s in stems} for output, stems in values[name].items()})
        for name in run.algorithms
        if name in values
    ]


def worst_seconds(run: Run, players: Mapping[str, Playlist]) -> list[WorstSeconds]:
    """Return, for each target and system, the few moments in the run's tracks at which SDR is lowest."""
    spots = defaultdict(list)
    for spot in sorted((spot for player in players.values() for spot in player.spots), key=lambda spot: spot.sdr):
        spots[spot.target, spot.system].append(spot)
    order = sorted(spots, key=lambda pair: (in_order(pair[0]), run.algorithms.index(pair[1])))
    return [WorstSeconds(target, system, spots[target, system][:WORST]) for target, system in order]


def clock(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02}"
