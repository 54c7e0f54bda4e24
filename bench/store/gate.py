"""This module is the regression gate of `bench check`: it compares a run with a baseline, score by score."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from bench.errors import BenchError, unknown
from bench.plugins import PAPERS_NAMES
from bench.store import comparability, track_aliases
from bench.store.model import Key, Row, Run
from bench.store.selection import papers_name

DEFAULTS = {"dB": 0.05, "points": 0.5, "index": 0.1, "log": 0.05, "MOS": 0.01}
_NOISE_DB = 120  # above this a ratio measures rounding, which differs between machines


class Verdict(Enum):
    WORSE = "worse"
    FAILING = "newly failing"
    MISSING = "missing"
    INCOMPARABLE = "not comparable"
    BETTER = "better"
    NEW = "new"
    SAME = "unchanged"

    @property
    def fails(self) -> bool:
        return self not in (Verdict.BETTER, Verdict.NEW, Verdict.SAME)


@dataclass(frozen=True)
class Finding:
    key: Key
    verdict: Verdict
    before: float
    now: float
    why: str = ""

    @property
    def has_change(self) -> bool:
        """Tell whether both runs have a value and the two are comparable, even if they are equal."""
        return self.verdict is not Verdict.INCOMPARABLE and not math.isnan(self.before) and not math.isnan(self.now)


def tolerances(texts: Sequence[str], runs: Iterable[Run]) -> dict[str, float]:
    """Return the tolerances by unit or metric: the defaults, overridden by `0.1` (dB), `points=1` or `SIR=0.2`."""
    runs = list(runs)
    units = {"dB", "points", *(run.unit(row.suite, row.metric) for run in runs for row in run.rows)} - {""}
    limits = {unit: limit for unit, limit in DEFAULTS.items() if unit in units}
    metrics = dict.fromkeys((row.suite, row.metric) for run in runs for row in run.rows)
    spellings_of = ((metric, f"{suite}:{metric}") for suite, metric in metrics)
    names = {name.lower(): name for name in (*sorted(units), *DEFAULTS, *PAPERS_NAMES, *itertools.chain(*spellings_of))}
    given: dict[str, float] = {}
    for text, item in ((whole, part) for whole in texts for part in whole.split(",")):
        name, _, amount = (part.strip() for part in item.rpartition("="))
        if name and name.lower() not in names:
            raise unknown("metric or unit", name, names.values())
        try:
            value = float(amount)
        except ValueError:
            value = math.nan
        decimal_comma = not name and "," in text and amount.isdigit()
        if not 0 <= value < math.inf or decimal_comma:
            raise BenchError(f"a tolerance is zero or more, as in 0.1, points=1 or SIR=0.2, not {text!r}")
        if given.setdefault(what := names[name.lower()] if name else "dB", value) != value:
            raise BenchError(f"the tolerance for {what} is given as both {given[what]:g} and {value:g}")
    return limits | given


def compare(run: Run, baseline: Run, limits: dict[str, float]) -> list[Finding]:
    baseline, run = track_aliases.unified([baseline, run])
    findings = []
    for key in {**baseline.by_key, **run.by_key}:
        before, now = baseline.by_key.get(key), run.by_key.get(key)
        if why := comparability._why_incomparable(run, baseline, key):
            verdict = Verdict.INCOMPARABLE
        else:
            verdict, why = _presence(before, now) or _change(before, now, limits, baseline)
        findings.append(
            Finding(key, verdict, before.value if before else math.nan, now.value if now else math.nan, why)
        )
    return findings


def averages(
    findings: Sequence[Finding], baseline: Run, limits: dict[str, float], how: str | None = None
) -> list[Finding]:
    """Compare averages over tracks with the baseline's. Return a finding per system, target and metric."""
    compared = defaultdict[Key, list[Finding]](list)
    for finding in findings:
        if finding.has_change:
            compared[finding.key._replace(track="")].append(finding)
    averaged = []
    for key, of_key in compared.items():
        weights = baseline.weights(key.suite, key.metric)
        kind = "mean" if weights else how or baseline.average(key.suite)
        most = _NOISE_DB if baseline.unit(key.suite, key.metric) == "dB" else math.inf  # infinity would hide the rest
        sides = np.clip([[f.before for f in of_key], [f.now for f in of_key]], -most, most)
        lengths = [weights[f.key.track] for f in of_key] if weights else None
        values = np.median(sides, axis=1) if kind == "median" else np.average(sides, axis=1, weights=lengths)
        before, now = (Row(*key, float(value)) for value in values)
        verdict, why = _change(before, now, limits, baseline)
        averaged.append(Finding(key._replace(track=f"{kind} of {len(of_key)}"), verdict, before.value, now.value, why))
    return averaged


def on_average(run: Run, baseline: Run, limits: dict[str, float], how: str | None = None) -> list[Finding]:
    """Compare a run with a baseline by their averages over tracks, and return the findings.

    Single scores are reported only if they are failed, missing, new or incomparable, or lost more frames to silence.
    """
    findings = compare(run, baseline, dict.fromkeys(limits, math.inf))
    others = [finding for finding in findings if finding.verdict is not Verdict.SAME or finding.why == "failed"]
    return [*others, *averages(findings, baseline, limits, how)]


def _presence(before: Row | None, now: Row | None) -> tuple[Verdict, str] | None:
    """Return the verdict and its reason if either run has no value for the score, and else None."""
    if now is None:
        return Verdict.MISSING, "not in the run"
    if now.status == "failed" and not (before and before.status == "failed"):
        return Verdict.FAILING, now.reason
    if before is None:
        return Verdict.NEW, ""
    if before.exists and not now.exists:
        return Verdict.MISSING, f"{now.status}: {now.reason}"
    if not before.exists:
        return (Verdict.NEW, f"was {before.status}") if now.exists else (Verdict.SAME, now.status)
    return None


def _change(before: Row | None, now: Row | None, limits: dict[str, float], baseline: Run) -> tuple[Verdict, str]:
    assert before and now
    unit, sign = baseline.unit(now.suite, now.metric), baseline.sign(now.suite, now.metric)
    limit = limits[_tolerance_name(limits, now.suite, now.metric, unit)]
    dropped = (now.dropped_frames or 0) - (before.dropped_frames or 0)
    if dropped > 0:  # muting its hard frames would raise an algorithm's median
        return Verdict.WORSE, f"{dropped} more frames were dropped for silence"
    noise = unit == "dB" and min(sign * before.value, sign * now.value) > _NOISE_DB
    if noise or before.value == now.value or abs(now.value - before.value) <= limit + 1e-12:
        return Verdict.SAME, ""
    return Verdict.BETTER if sign * now.value > sign * before.value else Verdict.WORSE, f"tolerance {limit:g}"


def _tolerance_name(limits: dict[str, float], suite: str, metric: str, unit: str) -> str:
    """Return the name of the most specific tolerance that covers a metric."""
    return next(
        name for name in (papers_name(suite, metric), f"{suite}:{metric}", metric, unit, "dB") if name in limits
    )


def _tolerance_names(limits: dict[str, float], baseline: Run) -> dict[tuple[str, str], str]:
    """Return the name of the tolerance that covers each of the baseline's metrics, by suite and metric."""
    metrics = dict.fromkeys((row.suite, row.metric) for row in baseline.rows)
    return {key: _tolerance_name(limits, *key, baseline.unit(*key)) for key in metrics}


def _applied(limits: dict[str, float], baseline: Run) -> dict[str, float]:
    """Return the tolerances that cover at least one of the baseline's metrics."""
    used = set(_tolerance_names(limits, baseline).values())
    return {name: limit for name, limit in limits.items() if name in used}


def _held_to_decibels(limits: dict[str, float], baseline: Run) -> list[str]:
    """Return the metrics that are not in dB and have no tolerance, such as a plug-in's. They get the one for dB."""
    names = _tolerance_names(limits, baseline)
    return [metric for (suite, metric), name in names.items() if name == "dB" and baseline.unit(suite, metric) != "dB"]
