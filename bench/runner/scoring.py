"""The calls of the metric suites. Silent stems and estimates are dealt with here, so that a suite need not."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypedDict

from bench.core import plugins
from bench.core.arrays import Audio, Stems, is_zero
from bench.core.checksums import digest
from bench.core.declare import OWN_ENGINE, Score, Suite
from bench.core.errors import BenchError, unknown
from bench.core.notices import Said, notice
from bench.core.track import Track, View, in_order
from bench.runner.experiment import Experiment
from bench.store.model import encode

_IMPROVED = ("SDR", "SIR", "SI-SDR")
_Scores = dict[tuple[str, str], Score]  # by target and metric


class ScoreRecord(TypedDict):
    """One score in a form that JSON can hold. It becomes one row of scores.csv."""

    target: str
    metric: str
    value: float | str | None
    status: str
    reason: str
    warning: Said
    references: str
    frames: list[float | str | None]
    energies: dict[str, str]


@dataclass(frozen=True)
class Scoring:
    """A metric suite with the settings of one run. It is small, so that it can be sent to a worker."""

    plugin: plugins.Plugin
    record: dict[str, Any]  # what run.json says of the suite
    skipped: tuple[str, ...]  # the targets that it scores only on request, and that were not requested
    together: bool
    memory: int
    fingerprint: str

    @property
    def name(self) -> str:
        return self.plugin.name

    @property
    def is_ours(self) -> bool:
        """Return whether our own code computes it, which threads may run side by side."""
        return self.plugin.builtin and self.record["engine"] == OWN_ENGINE


def choose(experiment: Experiment) -> list[Scoring]:
    """Return the experiment's suites. Each uses its `engine`, if it has one of that name."""
    engine = experiment.engine or OWN_ENGINE
    by_name = _by_name([plugins.find("metrics", name) for name in experiment.metrics])
    if not by_name:
        raise BenchError("no metric suite was named; try --metrics bss")
    suites: dict[str, Suite] = {name: plugin.load() for name, plugin in by_name.items()}
    for name, suite in suites.items():
        if not isinstance(suite, Suite):
            raise BenchError(f"{name} is a {type(suite).__name__}, not a bench.Suite")
    engines = dict.fromkeys([OWN_ENGINE, *(name for suite in suites.values() for name in suite.engines)])
    if engine not in engines:
        raise BenchError(f"for {', '.join(suites)}: {unknown('engine', engine, engines)}")
    chosen, improved = [], _IMPROVED if experiment.improvement else ()
    for name, suite in suites.items():
        used = engine if engine in suite.engines else OWN_ENGINE
        if suite.check:
            suite.check(used)
        gains = {f"g{metric}": suite.metrics[metric] for metric in improved if metric in suite.metrics}
        record = suite.record(used) | {"metrics": {**suite.metrics, **gains}}
        if experiment.variant:
            record["variant"] += f", with {experiment.variant}"
        if weighted := {metric: gains[gain] for metric, gain in suite.weighted.items() if gain in gains}:
            record |= {"metrics": record["metrics"] | weighted, "weighted": list(weighted)}
        skipped = tuple(target for target in suite.on_request if target not in experiment.targets)
        plugin = by_name[name]
        fingerprint = digest(plugin.fingerprint(), plugin.module, record, skipped)
        chosen.append(Scoring(plugin, record, skipped, suite.together, suite.memory, fingerprint))
    return chosen


def _by_name(suites: Sequence[plugins.Plugin]) -> dict[str, plugins.Plugin]:
    """Return the suites by name. If two users' files both call theirs `SUITE`, each is named after its file."""
    named: dict[str, plugins.Plugin] = {}
    for suite in suites:
        if not suite.builtin and any(other.name == suite.name and other != suite for other in suites):
            suite = replace(suite, name=Path(suite.module).name.removesuffix(".py"))
        if named.setdefault(suite.name, suite) != suite:
            raise BenchError(f"two different suites would both be called {suite.name}. Rename one of them.")
    return named


def score(
    scoring: Scoring, track: Track, batch: Sequence[tuple[Stems, Mapping[View, Sequence[str]]]]
) -> list[list[ScoreRecord]]:
    """Score each set of estimates in `batch`. Each set says which stems to sum into the reference for each target."""
    batch = [(stems, views or {(): list(stems)}) for stems, views in batch]
    records: list[list[ScoreRecord]] = [[] for _ in batch]
    for view in dict.fromkeys(view for _, views in batch for view in views):
        asked = [{target: stems[target] for target in views.get(view, ())} for stems, views in batch]
        for so_far, of_view in zip(records, _score_view(scoring, track.view(view), asked), strict=True):
            so_far += of_view
    return [sorted(so_far, key=lambda record: in_order(record["target"])) for so_far in records]


def _score_view(scoring: Scoring, track: Track, batch: Sequence[Stems]) -> list[list[ScoreRecord]]:
    """Return, for each set of estimates, a record for every target and metric, even where there is no value."""
    suite: Suite = scoring.plugin.load()
    batch = [{target: audio for target, audio in stems.items() if target not in scoring.skipped} for stems in batch]
    absent = frozenset() if "references" in suite.silent else track.silent

    def can_be_scored(target: str, audio: Audio) -> bool:
        return target not in absent and ("estimates" in suite.silent or not is_zero(audio))

    scorable = [{target: audio for target, audio in stems.items() if can_be_scored(target, audio)} for stems in batch]
    # The mixture is scored for the same targets, so that it meets the same references.
    improved = len(scoring.record["metrics"]) > len(suite.metrics)
    floors = list(dict.fromkeys(tuple(stems) for stems in scorable)) if improved else []
    asked = scorable + [dict.fromkeys(targets, track.mixture) for targets in floors]
    scorer = suite.engines.get(scoring.record["engine"], suite.score)
    answers = list(scorer(track, [stems for stems in asked if stems])) if any(asked) else []
    if len(answers) != sum(map(bool, asked)):
        raise BenchError(f"the suite {scoring.name} must return one list of scores for each set of estimates")
    remaining = iter(answers)
    scores = [{(s.target, s.metric): s for s in next(remaining)} if stems else {} for stems in asked]
    for stems, by_key in zip(scorable, scores, strict=False):
        if improved:
            by_key |= _improvements(by_key, scores[len(scorable) + floors.index(tuple(stems))])
            by_key |= {(t, w): by_key[t, g] for w, g in suite.weighted.items() for t in stems if (t, g) in by_key}
    return [
        [_record(t, t in absent, t in audible, metric, by_key) for t in stems for metric in scoring.record["metrics"]]
        for stems, audible, by_key in zip(batch, scorable, scores, strict=False)
    ]


def _improvements(scores: _Scores, of_mixture: _Scores) -> _Scores:
    """Return how far each SDR, SIR or SI-SDR exceeds that of the unseparated mixture, under a name such as gSDR."""
    gains = {}
    for (target, metric), score in scores.items():
        if metric in _IMPROVED and (floor := of_mixture.get((target, metric))) is not None:
            is_perfect = math.isinf(floor.value)
            gains[target, f"g{metric}"] = replace(
                score,
                metric=f"g{metric}",
                value=math.nan if is_perfect else score.value - floor.value,
                unstable=score.unstable or floor.unstable,
                note=score.note or floor.note or ("the mixture itself is perfect" if is_perfect else ""),
                frames=(),
                energies={},
            )
    return gains


def _record(target: str, absent: bool, audible: bool, metric: str, scores: _Scores) -> ScoreRecord:
    if absent:
        score = Score(target, metric, math.nan, f"the {target} stem is silent throughout")
    elif not audible:  # the error is then the target itself, which is an SDR of 0 dB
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
        "energies": dict(score.energies),
    }
