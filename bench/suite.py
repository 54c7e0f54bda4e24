"""The metric hook: what a suite is, and what it returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from bench.arrays import Stems
from bench.track import Track

OWN_ENGINE = "bench"


@dataclass(frozen=True)
class Score:
    """One number about one target's estimate. NaN means undefined.

    note: why it is undefined or unstable. warning: shown to the user once per cell.
    references: which sources it was measured against, where that changes the number.
    frames: for a framewise metric, a value per second, NaN where the frame was dropped.
    """

    target: str
    metric: str
    value: float
    note: str = ""
    unstable: bool = False
    warning: str = ""
    references: str = ""
    frames: Sequence[float] = ()


Scorer = Callable[[Track, Sequence[Stems]], Iterable[Iterable[Score]]]


@dataclass(frozen=True)
class Suite:
    """A family of metrics. Register it under the entry-point group `bench.metrics`.

    score: given a track and several algorithms' estimates, the scores of each in turn. Estimates
        have the mixture's shape, and neither they nor their references are silent.
    metrics: each metric's name and unit, in the order of the table's rows.
    variant: names the method in captions. Runs whose variants differ are not comparable.
    engines: other implementations of the same metrics, for `--engine`.
    check: called with the engine's name before any work; raises BenchError if something is missing.
    together: False if work on the references is cheap or kept in `track.memo`. Each estimate is
        then scored, and safe in the cache, as soon as it exists.
    on_request: targets that are scored only when `--targets` names them.
    memory: rough working bytes per sample and channel, for choosing how many jobs fit.
    needs_others: its scores of a target depend on the other references too.
    lower: the metrics for which a lower value is better.
    silent: "estimates" or "references", if it is to be given those even when they are silent throughout.
    weighted: further names for gains, under which `--improvement` also averages them by the tracks' lengths.
    """

    score: Scorer
    metrics: Mapping[str, str]
    variant: str
    average: Literal["mean", "median"] = "mean"
    engines: Mapping[str, Scorer] = field(default_factory=dict)
    check: Callable[[str], None] | None = None
    together: bool = True
    on_request: tuple[str, ...] = ()
    cite: tuple[str, ...] = ()
    memory: int = 20
    needs_others: bool = False
    lower: tuple[str, ...] = ()
    silent: tuple[str, ...] = ()
    weighted: Mapping[str, str] = field(default_factory=dict)

    def record(self, engine: str) -> dict[str, Any]:
        """What run.json says of it."""
        return {
            "variant": self.variant,
            "engine": engine,
            "metrics": dict(self.metrics),
            "average": self.average,
            "cite": list(self.cite),
            **({"lower": list(self.lower)} if self.lower else {}),
        }
