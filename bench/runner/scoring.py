"""A suite as a run uses it, and the cases that every suite shares: absent, silent and missing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypedDict

from bench import plugins
from bench.arrays import Stems, is_zero
from bench.errors import BenchError, unknown
from bench.store.model import encode
from bench.suite import OWN_ENGINE, Score, Suite
from bench.system._wording import notice
from bench.system.checksums import digest
from bench.track import Track, View, in_order

_IMPROVED = ("SDR", "SIR", "SI-SDR")


class ScoreRecord(TypedDict):
    """A score as JSON can hold it. It becomes one row of scores.csv."""

    target: str
    metric: str
    value: float | str | None
    status: str
    reason: str
    warning: str
    references: str
    frames: list[float | str | None]


@dataclass(frozen=True)
class Scoring:
    """`record` is what run.json says of the suite. Small, so that it can be sent to a worker."""

    plugin: plugins.Plugin
    record: dict[str, Any]
    skipped: tuple[str, ...]  # targets
    together: bool
    memory: int
    fingerprint: str

    @property
    def name(self) -> str:
        return self.plugin.name


def choose(names: Sequence[str], engine: str, targets: Sequence[str], improvement: bool) -> list[Scoring]:
    """The engine applies to the suites that have it. It is an error if none does."""
    found = _by_name([plugins.find("metrics", name) for name in names])
    if not found:
        raise BenchError("no metric suite was named; try --metrics bss")
    suites: dict[str, Suite] = {name: plugin.load() for name, plugin in found.items()}
    for name, suite in suites.items():
        if not isinstance(suite, Suite):
            raise BenchError(f"{name} is a {type(suite).__name__}, not a bench.Suite")
    engines = dict.fromkeys([OWN_ENGINE, *(name for suite in suites.values() for name in suite.engines)])
    if engine not in engines:
        raise BenchError(f"for {', '.join(suites)}: {unknown('engine', engine, engines)}")
    chosen = []
    for name, suite in suites.items():
        used = engine if engine in suite.engines else OWN_ENGINE
        if suite.check:
            suite.check(used)
        gains = {f"g{metric}": suite.metrics[metric] for metric in _IMPROVED if improvement and metric in suite.metrics}
        record = suite.record(used) | {"metrics": {**suite.metrics, **gains}}
        if weighted := {metric: gains[gain] for metric, gain in suite.weighted.items() if gain in gains}:
            record |= {"metrics": record["metrics"] | weighted, "weighted": list(weighted)}
        skipped = tuple(target for target in suite.on_request if target not in targets)
        plugin = found[name]
        fingerprint = digest(plugin.fingerprint(), plugin.module, record, skipped)
        chosen.append(Scoring(plugin, record, skipped, suite.together, suite.memory, fingerprint))
    return chosen


def _by_name(suites: Sequence[plugins.Plugin]) -> dict[str, plugins.Plugin]:
    """Two files may each call their suite `SUITE`. Those then go by their files' names."""
    found: dict[str, plugins.Plugin] = {}
    for suite in suites:
        if not suite.builtin and any(other.name == suite.name and other != suite for other in suites):
            suite = replace(suite, name=Path(suite.module).name.removesuffix(".py"))
        if found.setdefault(suite.name, suite) != suite:
            raise BenchError(f"two different suites would both be called {suite.name}. Rename one of them.")
    return found


def score_views(
    scoring: Scoring, track: Track, batch: Sequence[tuple[Stems, Mapping[View, Sequence[str]]]]
) -> list[list[ScoreRecord]]:
    """As `score`, with each target against the regrouping of the track that it was paired with."""
    batch = [(stems, views or {(): list(stems)}) for stems, views in batch]
    records: list[list[ScoreRecord]] = [[] for _ in batch]
    for view in dict.fromkeys(view for _, views in batch for view in views):
        asked = [{target: stems[target] for target in views.get(view, ())} for stems, views in batch]
        for own, found in zip(records, score(scoring, track.view(view), asked), strict=True):
            own += found
    return [sorted(own, key=lambda record: in_order(record["target"])) for own in records]


def score(scoring: Scoring, track: Track, batch: Sequence[Stems]) -> list[list[ScoreRecord]]:
    """For each set of estimates, one record for every target and metric, with or without a value."""
    suite: Suite = scoring.plugin.load()
    batch = [{target: audio for target, audio in stems.items() if target not in scoring.skipped} for stems in batch]
    absent = frozenset() if "references" in suite.silent else track.silent
    live = [
        {
            t: audio
            for t, audio in stems.items()
            if t not in absent and ("estimates" in suite.silent or not is_zero(audio))
        }
        for stems in batch
    ]
    # The mixture is scored for the same targets, so that it meets the same references.
    improved = len(scoring.record["metrics"]) > len(suite.metrics)
    floors = list(dict.fromkeys(tuple(stems) for stems in live)) if improved else []
    asked = live + [dict.fromkeys(targets, track.mixture) for targets in floors]
    scorer = suite.engines.get(scoring.record["engine"], suite.score)
    answers = list(scorer(track, [stems for stems in asked if stems])) if any(asked) else []
    if len(answers) != sum(map(bool, asked)):
        raise BenchError(f"the suite {scoring.name} must return one list of scores for each set of estimates")
    remaining = iter(answers)
    scores = [{(s.target, s.metric): s for s in next(remaining)} if stems else {} for stems in asked]
    for stems, own in zip(live, scores, strict=False):
        if improved:
            own |= _improvements(own, scores[len(live) + floors.index(tuple(stems))])
            own |= {(t, name): own[t, gain] for name, gain in suite.weighted.items() for t in stems if (t, gain) in own}
    return [
        [_record(t, t in absent, t in heard, metric, own) for t in stems for metric in scoring.record["metrics"]]
        for stems, heard, own in zip(batch, live, scores, strict=False)
    ]


def _improvements(
    own: Mapping[tuple[str, str], Score], floor: Mapping[tuple[str, str], Score]
) -> dict[tuple[str, str], Score]:
    return {
        (score.target, f"g{score.metric}"): replace(
            score,
            metric=f"g{score.metric}",
            value=score.value - floor[key].value if not math.isinf(floor[key].value) else math.nan,
            unstable=score.unstable or floor[key].unstable,
            note=score.note or floor[key].note or "the mixture itself is perfect" * math.isinf(floor[key].value),
            frames=(),
        )
        for key, score in own.items()
        if score.metric in _IMPROVED and key in floor
    }


def _record(
    target: str, absent: bool, heard: bool, metric: str, scores: Mapping[tuple[str, str], Score]
) -> ScoreRecord:
    if absent:
        score = Score(target, metric, math.nan, f"the {target} stem is silent throughout")
    elif not heard:  # the error is then the target itself, which is an SDR of 0 dB
        warning = notice("silent", target)
        score = Score(target, metric, 0.0 if metric == "SDR" else math.nan, "the estimate is silent", warning=warning)
    else:
        score = scores.get((target, metric), Score(target, metric, math.nan, "the suite gave no such score"))
    missing = math.isnan(score.value)
    status = "absent" if absent else "undefined" if missing else "unstable" if score.unstable else "ok"
    return {
        "target": target,
        "metric": metric,
        "value": encode(float(score.value)),
        "status": status,
        "reason": score.note or ("the metric is undefined here" if missing else ""),
        "warning": score.warning,
        "references": score.references,
        "frames": [encode(float(value)) for value in score.frames],
    }
