"""Stored scores arranged for tables and statistics: one grid of tracks by algorithms per metric."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bench.arrays import Array
from bench.store.model import Row, Run
from bench.track import in_order


@dataclass(frozen=True)
class Grid:
    suite: str
    target: str
    metric: str
    unit: str
    rows: dict[str, dict[str, Row]]  # by algorithm, then track
    sign: int = 1  # -1 if lower is better
    weights: dict[str, float] = field(default_factory=dict)  # by track, if its average is weighted

    @property
    def digits(self) -> int:
        return 1 if self.unit == "points" else 2

    @property
    def label(self) -> str:
        return f"{self.metric} ({self.unit})" if self.unit else self.metric

    @cached_property
    def tracks(self) -> list[str]:
        """Those that have this target, and so belong in a full average."""
        rows = (row for own in self.rows.values() for row in own.values())
        return list(dict.fromkeys(row.track for row in rows if row.status != "absent"))

    @cached_property
    def scores(self) -> dict[str, dict[str, float]]:
        """The values that exist, by algorithm and then track."""
        return {name: {t: row.value for t, row in own.items() if row.exists} for name, own in self.rows.items()}

    def values(self, algorithm: str) -> Array:
        return np.array(list(self.scores.get(algorithm, {}).values()))

    def average(self, algorithm: str, how: str) -> float:
        if not self.weights:
            return average(self.values(algorithm), how)
        return float(np.average(self.values(algorithm), weights=[self.weights[t] for t in self.scores[algorithm]]))


def average(values: Array, how: str) -> float:
    with np.errstate(invalid="ignore"):
        return float(np.median(values) if how == "median" else np.mean(values))


def grids(run: Run) -> dict[str, list[Grid]]:
    """By suite, in the order of a table's rows: by target, then metric."""
    found: dict[tuple[str, str, str], dict[str, dict[str, Row]]] = defaultdict(lambda: defaultdict(dict))
    for row in run.rows:
        found[row.suite, row.target, row.metric][row.algorithm][row.track] = row
    suites: dict[str, list[Grid]] = defaultdict(list)
    for (suite, target, metric), rows in found.items():
        ordered = {name: rows[name] for name in run.algorithms if name in rows}
        suites[suite].append(
            Grid(
                suite,
                target,
                metric,
                run.unit(suite, metric),
                ordered,
                run.sign(suite, metric),
                run.weights(suite, metric),
            )
        )
    for own in suites.values():
        own.sort(key=lambda grid: in_order(grid.target))
    return dict(suites)


def headlines(own: list[Grid]) -> list[Grid]:
    """Each target's first metric, which figures and comparisons are about."""
    return [grid for grid in own if grid.metric == own[0].metric and any(grid.scores.values())]
