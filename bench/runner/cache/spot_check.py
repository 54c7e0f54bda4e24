"""The cache asks the model. Before any cell of a user's function or program is used, one track is separated again.

Watching what code reads cannot be complete: it does not see `exists`, a repointed link, C or a program. But
whatever the cause, a changed model gives other audio.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from bench.runner.cache import depends, generations, sketch
from bench.runner.records import Cell


@dataclass
class SpotCheck:
    """Of one model in one run. Call `choose`, `judge` with those tracks separated, `compare` and `verdict`."""

    label: str
    trusting: bool = False  # --trust-cache
    generation: str = field(default_factory=generations.new)  # of the cells that this run makes
    _witnesses: dict[str, Cell] = field(default_factory=dict)  # by founder: the cell that speaks for a generation
    _probes: dict[str, Cell] = field(default_factory=dict)  # by track: what the model gives now
    _standing: str = ""  # the founder of the generations that it agreed with
    _changed: str = ""  # how that is known
    _random: str = ""  # the track on which it gave two answers
    _founders: dict[str, str | None] = field(default_factory=dict)

    def choose(self, stored: Iterable[Cell], known: depends.States) -> set[str]:
        """The tracks to separate again: one for each generation among the model's cells in the cache.

        That is the shortest of those that joined first, unless an output is silent on it.
        """
        for cell in sorted(stored, key=_fitness):
            if changed := depends.changed(cell.result["depends"], known):
                self._changed = f"{changed[0]} is not as it was"
            elif founder := self._founder(cell.result["generation"]):
                self._witnesses.setdefault(founder, cell)
        return set() if self.trusting else {cell.track for cell in self._witnesses.values()}

    def judge(self, probes: Iterable[Cell]) -> None:
        """A generation whose track could not be separated is neither used nor retired."""
        self._probes, agreed = {probe.track: probe for probe in probes}, []
        for founder, witness in self._witnesses.items():
            if (probe := self._probes.get(witness.track)) is None or probe.status != "ok":
                continue
            if sketch.agree(witness.result["sketch"], probe.result["sketch"]):
                agreed.append(founder)
            else:
                generations.retire(founder)
                self._changed = f"it separates {witness.track} otherwise"
        if agreed:
            self._standing = generations.join([*agreed, self.generation])
        self._founders.clear()

    def accepts(self, generation: str) -> bool:
        """Whether cells or saved audio of that generation may be used."""
        founder = self._founder(generation)
        return generation == self.generation or (founder is not None and (self.trusting or founder == self._standing))

    def compare(self, cell: Cell) -> None:
        """Hear a cell that this run made. If its track was checked too, the model has now separated that twice."""
        probe = self._probes.get(cell.track)
        if probe and probe.result and cell.result and not sketch.agree(probe.result["sketch"], cell.result["sketch"]):
            self._random = cell.track

    def verdict(self) -> str:
        """One line for the user, or none if the cache had nothing of this model."""
        if self._random:
            return (
                f"{self.label} is random: it separated {self._random} twice, with different results. "
                "Seed it to repeat its scores, and to have them from the cache."
            )
        if self._changed:
            return f"{self.label} has changed ({self._changed}), so its earlier scores were not used."
        if self._standing:
            tracks = ", ".join(sorted(self._probes))
            return f"{self.label} is unchanged: it separates {tracks} as before, so its cached scores stand."
        if self._witnesses and self.trusting:
            return f"{self.label} was not checked: with --trust-cache, its cached scores are used as they are."
        return f"{self.label} could not be checked, so its cached scores were not used." if self._witnesses else ""

    def _founder(self, generation: str) -> str | None:
        if generation not in self._founders:
            self._founders[generation] = generations.founder(generation)
        return self._founders[generation]


def _fitness(cell: Cell) -> tuple[bool, str, float]:
    return sketch.is_silent(cell.result["sketch"]), cell.result["generation"], cell.result["track"]["seconds"]
