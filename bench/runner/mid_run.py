"""The check that all of a system's scores are of one model, though its weights may be overwritten during the run.

Files only raise the suspicion: a model may have loaded its weights before they changed, and a log changes too. So some
finished tracks are then separated again, all by one process. If it gives what each gave before, there was one model.
A user's suite is checked likewise, by its scores.
"""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

from bench.core.track import Entry
from bench.dsp import fingerprint
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.cache import depends
from bench.runner.cache.depends import VARIABLE, States
from bench.runner.cache.nearby import Nearby
from bench.runner.executors import Executor
from bench.runner.plan import Plan, current_folder
from bench.runner.records import NO_SUITE, Cell
from bench.runner.spot_check import is_a_long_run, scores_differ

_VERSIONS = 3  # of one file, that are tried. A log has as many as there are tracks.
_EQUAL_REPEATS = 12  # that prove a change which no file shows. A model that tosses a coin gives two often.
_REPEATS = 5  # of a random model, before an earlier result is called none of its own


@dataclass
class MidRun:
    """The check for one pass. Call `look_around` before any model runs, `add` with each cell, and then `failures`."""

    plan: Plan
    executor: Executor
    algorithms: Sequence[Algorithm]
    _nearby: Nearby | None = None
    _cells: dict[tuple[str, str], dict[str, Cell]] = field(default_factory=lambda: defaultdict(dict))

    def __post_init__(self) -> None:
        self._models = {each.label for each in self.algorithms if each.adapter.foreign}
        self._suites = [suite.name for suite in self.plan.suites if not suite.plugin.builtin]

    def look_around(self) -> None:
        if self._nearby is None and (self._models or self._suites):
            named = (place for each in self.algorithms for place in (*each.paths, *each.places) if place)
            places = dict.fromkeys([*named, str(current_folder() or os.devnull)])
            are_functions = all(each.process for each in self.algorithms if each.adapter.foreign)
            self._nearby = Nearby(places, python_is_watched=are_functions)

    def remember(self, entries: Iterable[Entry]) -> None:
        """Cache which files lay near each model, for a later run's spot check."""
        tracks = {str(path.absolute()) for entry in entries for path in entry.files}
        for each in self.algorithms:
            if self._nearby and each.label in self._models and (check := self.plan.checks.get(each.label)):
                self._nearby.remember(check.generation, tracks)

    def add(self, cell: Cell) -> None:
        """Keep a cell, by its algorithm and by whose code it shows: a user's suite, or with NO_SUITE a user's model."""
        subjects = [cell.suite] * (cell.suite in self._suites) + [NO_SUITE] * (cell.algorithm in self._models)
        for subject in subjects if "scores" in cell.result else ():
            (cells := self._cells[cell.algorithm, subject]).pop(cell.track, None)  # so that they stay in order of time
            cells[cell.track] = cell if subject else replace(cell, result={**cell.result, "scores": []})

    def failures(self, finished: Iterable[Cell]) -> list[Cell]:
        """Return a failed cell in place of each of `finished` whose row may mix two versions of a model or suite."""
        rewritten, reasons = self._nearby.rewritten() if self._nearby else [], dict[tuple[str, str], str]()
        for algorithm, subject in product(self.algorithms, (NO_SUITE, *self._suites)):
            cells = list(self._cells[algorithm.label, subject].values())
            if len(cells) < 2 or all(cell.cached for cell in cells) or (algorithm.label, NO_SUITE) in reasons:
                continue
            if reason := self._reason(algorithm, subject, cells, rewritten):
                reasons[algorithm.label, subject] = reason
                if check := self.plan.checks.pop(algorithm.label, None):
                    check.discard()
        return [
            Cell(c.track, c.algorithm, c.suite, {}, "failed", why, targets=list(c.result["pairing"]["pairs"]))
            for c in finished
            if c.result and (why := reasons.get((c.algorithm, c.suite)) or reasons.get((c.algorithm, NO_SUITE)))
        ]

    def _reason(self, algorithm: Algorithm, suite: str, cells: list[Cell], rewritten: list[str]) -> str:
        suspects = _suspects([(cell, cell.result["suite_depends" if suite else "depends"]) for cell in cells])
        groups = [group for versions in suspects.values() for group in list(versions.values())[:_VERSIONS]]
        witnesses = [cell for group in [*groups, *([cells] if rewritten else [])] for cell in _witnesses(group)]
        unseen = any(depends.reads_unseen(cell.result["depends"]) for cell in cells)
        if not suite and is_a_long_run(cell for cell in cells if not cell.cached):
            witnesses += _witnesses(cells)[:1]
        may_read_any, tried = unseen and not (suite or algorithm.traits.depends), set[str]()
        for at, cell in enumerate([*witnesses, *cells]):
            replaced = self._nearby.replaced() if self._nearby and may_read_any else []
            if cell.track in tried or not (at < len(witnesses) or replaced):
                continue
            tried.add(cell.track)
            if _agree(cell, second := self._again(algorithm, cell.track, suite), suite):
                continue
            if self._has_changed(cell, second, algorithm, suite, 2 if suspects or rewritten else _EQUAL_REPEATS):
                return _advice(suite, [*suspects] or rewritten, f"{cell.track} now comes out otherwise")
            # The code is random, or has failed. So it proves nothing, and only what is clearly its input counts.
            inputs = [n for n, states in suspects.items() if _is_input(n, states, algorithm, rewritten, unseen)]
            inputs = inputs or (self._nearby.replaced() if self._nearby and may_read_any else [])
            return _advice(suite, inputs, f"{cell.track} cannot be repeated") if inputs else ""
        return ""

    def _has_changed(self, first: Cell, second: Cell, algorithm: Algorithm, suite: str, equal: int) -> bool:
        """Tell whether two results differ by more than chance: `equal` repeats agree, or all are far from the first."""
        repeats = [second]
        while (repeats := [*repeats, self._again(algorithm, first.track, suite)])[-1].result and second.result:
            are_equal, sketches = all(_agree(second, c, suite) for c in repeats), [c.result["sketch"] for c in repeats]
            is_far = are_equal or fingerprint.is_outlier(first.result["sketch"], sketches)
            if not is_far or len(repeats) >= (equal if are_equal else _REPEATS):
                return is_far
        return False

    def _again(self, algorithm: Algorithm, track: str, suite: str) -> Cell:
        if self._nearby:
            self._nearby.look_again()
        return self.executor.execute_alone(self.plan.again(track, algorithm, [suite]))[0]


def _suspects(cells: Sequence[tuple[Cell, States]]) -> dict[str, dict[str | None, list[Cell]]]:
    """Return the files and variables that were not the same throughout, each with the cells of each of its states."""
    found: dict[str, dict[str | None, list[Cell]]] = defaultdict(lambda: defaultdict(list))
    variables = {name: None for _, states in cells for name in states if name.startswith(VARIABLE)}
    for cell, states in cells:
        unset = variables if depends.reads_unseen(states) else {}
        for name, state in (unset | states).items():
            found[name][state].append(cell)
    return {name: each for name, each in found.items() if len(each) > 1 or any(map(depends.is_unsettled, each))}


def _witnesses(cells: list[Cell]) -> list[Cell]:
    """Return the earliest cell, and that of the longest track, which may use more of a model. Silence shows nothing."""
    audible = [cell for cell in cells if any(map(any, cell.result["sketch"].values()))] or cells
    return [audible[0], max(audible, key=lambda cell: cell.result["track"]["seconds"])]


def _agree(first: Cell, second: Cell, suite: str) -> bool:
    if not (first.result and second.result):
        return False
    return fingerprint.agree(first.result["sketch"], second.result["sketch"]) and not (
        suite and scores_differ(first, second)
    )


def _is_input(
    name: str, states: Iterable[str | None], algorithm: Algorithm, rewritten: list[str], any_variable: bool
) -> bool:
    """Tell whether a suspect is a setting or weights, rather than a log, a scratch file or a download."""
    if name.startswith(VARIABLE):
        return not (any_variable or depends.is_incidental(name[1:]))
    if any(state is None or state.startswith(depends.WRITTEN) for state in states):
        return False
    return name not in algorithm.paths or any(Path(path).is_relative_to(name) for path in rewritten)


def _advice(suite: str, suspects: Sequence[str], evidence: str) -> str:
    mixed = f"so its scores may mix two {f'versions of the suite {suite}' if suite else 'models'} ({evidence})"
    named = ", ".join(suspects[:5]) + ", ..." * (len(suspects) > 5)
    if suspects and all(name.startswith(VARIABLE) for name in suspects):
        return f"the workers differ in {named}, {mixed}. Start them all with the same value."
    cause = f"{named} changed during the run" if suspects else "something that it reads changed during the run"
    return f"{cause}, {mixed}. Run again, on a copy of the weights that nothing overwrites."
