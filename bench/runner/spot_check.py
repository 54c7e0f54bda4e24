"""The cache asks the model. Before any cell of a user's function, program or suite is used, one track is done again.

Watching what code reads cannot be complete: it does not see `exists`, a repointed link, C or a program. But
whatever the cause, a changed model gives other audio, and a changed suite gives other scores.
"""

import time
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from bench.estimates import fingerprint
from bench.runner.cache import depends, files
from bench.runner.records import NO_SUITE, Cell
from bench.store.model import decode
from bench.system.checksums import digest

_KIND = "generations"
_SCORE_TOLERANCE = 1e-3  # relative, as a sketch's is


def _new_version() -> str:
    """Ids sort by age."""
    return f"{time.time_ns():020d}-{uuid.uuid4().hex}"


def _oldest_equal(generation: str) -> str | None:
    """The oldest id that it has joined, which may be itself. None if it is retired."""
    current: str | None = generation
    while current and (record := files.get(current, _KIND)):
        current = record["joined"]
    return current


def _join_versions(founders: Collection[str]) -> None:
    """Make them one. A record only ever points to an older id, so there is no circle."""
    oldest = min(founders)
    for generation in set(founders) - {oldest}:
        files.put(generation, {"joined": oldest}, _KIND)


def _retire_version(generation: str, *, random: bool = False) -> None:
    files.put(generation, {"joined": None, "random": random}, _KIND)


def _if_random(generation: str) -> str | None:
    """Itself, if it was retired as a random model's. Its cells then serve only to ask that model again."""
    return generation if (files.get(generation, _KIND) or {}).get("random") else None


@dataclass
class SpotCheck:
    """Of one algorithm in one run. Call `choose`, `judge`, `compare` for each new cell, and `finish`."""

    label: str
    is_model: bool  # it is a user's function or program
    suites: Collection[str]  # those of the run that are a user's
    trusting: bool = False  # --trust-cache
    generation: str = field(default_factory=_new_version)  # of the cells that this run makes
    changed: str = ""  # what shows that the model has
    _stored: dict[str, list[Cell]] = field(default_factory=lambda: defaultdict(list))  # by track
    _witnesses: dict[tuple[str, str], Cell] = field(default_factory=dict)  # by founder, and suite if it is a user's
    _probes: dict[str, Cell] = field(default_factory=dict)  # by track: what the model gives now
    _standing: dict[str, str] = field(default_factory=dict)  # by founder: the track that vouched for it
    _changed_suite: str = ""
    _random: str = ""  # the track on which the model gave two answers
    _founders: dict[str, str | None] = field(default_factory=dict)

    def covers(self, suite: str) -> bool:
        """Whether this algorithm's cells under that suite need the check."""
        return self.is_model or suite in self.suites

    def choose(self, stored: Iterable[Cell], known: depends.States) -> dict[str, set[str]]:
        """The tracks to separate again, each with the user's suites to score it with.

        There is one for each generation in the cache: the shortest of its oldest tracks that is not silent.
        """
        for cell in sorted((cell for cell in stored if self.covers(cell.suite)), key=_fitness):
            result, suite = cell.result, cell.suite if cell.suite in self.suites else NO_SUITE
            if changed := depends.changed(result["depends"], known):
                self.changed = f"{changed[0]} is not as it was"
                continue
            can_vouch = any(map(any, result["sketch"].values())) or not self.is_model
            founder = self._founder(result["generation"]) or _if_random(result["generation"])
            if founder and depends.unchanged(result["suite_depends"], known):
                self._stored[cell.track].append(cell)
                if can_vouch:
                    self._witnesses.setdefault((founder, suite), cell)
        asked: dict[str, set[str]] = defaultdict(set)
        for (_, suite), witness in () if self.trusting else self._witnesses.items():
            asked[witness.track].add(suite)
        return asked

    def judge(self, probes: Iterable[Cell]) -> None:
        """A generation whose track could not be done again is neither used nor retired."""
        fresh = {(probe.track, probe.suite): probe for probe in probes if probe.status == "ok"}
        self._probes, unproven = {track: probe for (track, _), probe in fresh.items()}, set()
        for (founder, suite), witness in self._witnesses.items():
            probe = fresh.get((witness.track, suite)) if suite else self._probes.get(witness.track)
            if probe is None or not self._holds(witness, probe):
                unproven.add(founder)
            self._standing.setdefault(founder, witness.track)
        self._standing = {f: track for f, track in self._standing.items() if f not in unproven and self._founder(f)}

    def accepts(self, generation: str) -> bool:
        """Whether cells or saved audio of that generation may be used."""
        founder = self._founder(generation)
        return generation == self.generation or (founder is not None and (self.trusting or founder in self._standing))

    def compare(self, cell: Cell) -> None:
        """Hear a cell that this run made. Any track that is separated anyway is a further check, for free."""
        if not cell.result:
            return
        if (probe := self._probes.get(cell.track)) and not fingerprint.agree(
            probe.result["sketch"], cell.result["sketch"]
        ):
            self._random = cell.track
        for stored in self._stored[cell.track]:
            self._holds(stored, cell)

    def finish(self) -> str:
        """Record what was found, and return one line for the user. That is empty if the cache had nothing to ask."""
        if self._random:
            _retire_version(self.generation, random=True)
            return (
                f"{self.label} is random: it separated {self._random} twice, with different results. "
                "Seed it on every call to repeat its scores, and to have them from the cache."
            )
        if standing := {founder: track for founder, track in self._standing.items() if self._founder(founder)}:
            _join_versions([*standing, self.generation])
        if self.changed:
            return f"{self.label} has changed ({self.changed}), so its earlier scores were not used."
        if self._changed_suite:
            return f"the suite {self._changed_suite} has changed, so its earlier scores were not used."
        if not (self.is_model and self._witnesses):
            return ""
        if standing:
            tracks = ", ".join(sorted(set(standing.values())))
            return f"{self.label} is unchanged: it separates {tracks} as before, so its cached scores stand."
        if self.trusting:
            return f"{self.label} was not checked: with --trust-cache, its cached scores are used as they are."
        return f"{self.label} could not be checked, so its cached scores were not used."

    def _holds(self, stored: Cell, fresh: Cell) -> bool:
        """If the two differ, the stored one's generation is retired."""
        founder = self._founder(stored.result["generation"])
        if not fingerprint.agree(stored.result["sketch"], fresh.result["sketch"]):
            self.changed = self.changed or f"it separates {fresh.track} otherwise"
        elif stored.suite in self.suites and _same_question(stored, fresh) and not _score_alike(stored, fresh):
            self._changed_suite = fresh.suite
        else:
            return True
        if founder:
            _retire_version(founder)
            self._founders.clear()
        return False

    def _founder(self, generation: str) -> str | None:
        if generation not in self._founders:
            self._founders[generation] = _oldest_equal(generation)
        return self._founders[generation]


def _fitness(cell: Cell) -> tuple[int, str, float]:
    """Very different models agree on an output that is silent."""
    silent = sum(not any(projections) for projections in cell.result["sketch"].values())
    return silent, cell.result["generation"], cell.result["track"]["seconds"]


def _same_question(stored: Cell, fresh: Cell) -> bool:
    """Not so if the track was paired again in between."""
    return fresh.suite == stored.suite and digest(fresh.result["pairing"]["pairs"]) == digest(
        stored.result["pairing"]["pairs"]
    )


def _score_alike(stored: Cell, fresh: Cell) -> bool:
    before, now = (
        {(s["target"], s["metric"]): decode(s["value"]) for s in c.result["scores"]} for c in (stored, fresh)
    )
    return all(
        np.isclose(before[key], now[key], _SCORE_TOLERANCE, equal_nan=True) for key in before.keys() & now.keys()
    )
