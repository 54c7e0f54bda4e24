"""The regression gate of `bench check`: it compares a run with a baseline, score by score."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from bench.core.errors import BenchError, unknown
from bench.core.names import count
from bench.core.plugins import PAPERS_NAMES, find, installed
from bench.store import comparability, outcomes
from bench.store.model import COST, Key, Row, Run
from bench.store.selection import Metric, papers_name

DEFAULTS = {"dB": 0.05, "points": 0.5, "index": 0.1, "log": 0.05, "MOS": 0.01}  # all but dB are for built-in suites
RELATIVE = 0.001  # the tolerance of any other metric, as a share of the baseline's value
# Each cost's tolerance as a share, and the change that always passes. Times vary much on a shared machine.
COSTS = {"RTF": (0.3, 0.001), "load": (0.5, 1), "memory": (0.1, 20), "VRAM": (0.1, 20), "lookahead": (0.1, 3)}
NOISE_DB = 120  # above this a ratio measures rounding, which differs between machines


class Verdict(Enum):
    WORSE = "worse"
    FAILING = "newly failing"
    MISSING = "missing"
    INCOMPARABLE = "not comparable"
    UNCHECKED = "not checked"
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


class Tolerance(NamedTuple):
    name: str  # of the unit or the metric that it was set for
    amount: float
    is_relative: bool = False
    least: float = 0  # a change that always passes, since a share of almost nothing is noise

    def __str__(self) -> str:
        return f"{100 * self.amount:g}%" if self.is_relative else f"{self.amount:g}"

    def around(self, value: float) -> float:
        scale = abs(value) if self.is_relative and math.isfinite(value) else 1
        return max(scale * (self.amount + 1e-12), self.least)


Limits = Mapping[Metric, Tolerance]


def tolerances(texts: Sequence[str], runs: Iterable[Run]) -> Limits:
    """Return each metric's tolerance: its unit's default, unless `0.1` (dB), `points=1` or `SIR=0.2` sets another."""
    runs = list(runs)
    units = {"dB", "points", *(run.unit(row.suite, row.metric) for run in runs for row in run.rows)} - {""}
    metrics = dict.fromkeys((row.suite, row.metric) for run in runs for row in run.rows)
    spellings_of = ((metric, f"{suite}:{metric}") for suite, metric in metrics)
    names = {name.lower(): name for name in (*sorted(units), *DEFAULTS, *PAPERS_NAMES, *itertools.chain(*spellings_of))}
    given, shares = dict[str, float](), set[str]()
    for text, item in ((whole, part) for whole in texts for part in whole.split(",")):
        name, _, amount = (part.strip() for part in item.rpartition("="))
        if name and name.lower() not in names:
            raise unknown("metric or unit", name, names.values())
        try:
            value = float(amount.removesuffix("%"))
        except ValueError:
            value = math.nan
        decimal_comma = not name and "," in text and amount.isdigit()
        if not 0 <= value < math.inf or decimal_comma:
            raise BenchError(f"a tolerance is zero or more, as in 0.1, points=1 or SIR=0.2, not {text!r}")
        if amount.endswith("%"):
            shares.add(names.get(name.lower(), "dB"))
            value /= 100
        if given.setdefault(what := names[name.lower()] if name else "dB", value) != value:
            raise BenchError(f"the tolerance for {what} is given as both {given[what]:g} and {value:g}")
    builtin = {suite.name for suite in installed("metrics") if suite.builtin}

    def of(suite: str, metric: str) -> Tolerance:
        unit = max(run.unit(suite, metric) for run in runs)
        is_ours = suite in builtin or any(run.suite(suite).rated for run in runs)
        known = {name: amount for name, amount in DEFAULTS.items() if is_ours or name == "dB"} | given
        choices = (papers_name(suite, metric), f"{suite}:{metric}", metric, unit or _unit(suite, metric, is_ours))
        name = next((name for name in choices if name in known), "")
        if suite == COST and is_ours:
            share, least = COSTS.get(metric, (RELATIVE, 0))
            if given.get(name) and name not in shares:
                raise BenchError(f"a cost's tolerance is a share of the baseline's value, as in {name}=20%")
            share = given.get(name, share)
            return Tolerance(metric, share, True, least if share else 0)
        return Tolerance(name, known[name], name in shares) if name else Tolerance(metric, RELATIVE, is_relative=True)

    return {metric: of(*metric) for metric in metrics}


def _unit(suite: str, metric: str, is_builtin: bool) -> str:
    """Return the unit of a metric that was stored with no run.json, or "" if it is not known."""
    return str(find("metrics", suite).load().metrics.get(metric, "dB")) if is_builtin else ""


def compare(run: Run, baseline: Run, limits: Limits) -> list[Finding]:
    """Compare two runs score by score. Their tracks must have the same names: see `selection.unified`."""
    findings = []
    for key in {**baseline.by_key, **run.by_key}:
        before, now = baseline.by_key.get(key), run.by_key.get(key)
        if why := comparability.why_incomparable(run, baseline, key):
            verdict = Verdict.INCOMPARABLE
        else:
            verdict, why = _presence(before, now) or _change(before, now, limits, run, baseline)
        findings.append(
            Finding(key, verdict, before.value if before else math.nan, now.value if now else math.nan, why)
        )
    return _with_unchecked(findings, run)


def _with_unchecked(findings: list[Finding], run: Run) -> list[Finding]:
    """Fail a system that has no score but failures, on both sides. Fail all if no score at all was compared."""
    checked = {finding.key.algorithm for finding in findings if finding.has_change}
    is_idle = not checked and not any(finding.verdict.fails for finding in findings)

    def why(finding: Finding) -> str:
        label = finding.key.algorithm
        if finding.why == "failed" and (run.system(label).clean or label) not in checked:
            return "it fails in the baseline too, so nothing of this system was compared"
        return "no score has a value in both runs" if is_idle else ""

    return [replace(each, verdict=Verdict.UNCHECKED, why=why(each)) if why(each) else each for each in findings]


def averages(
    findings: Sequence[Finding], run: Run, baseline: Run, limits: Limits, how: str | None = None
) -> list[Finding]:
    """Compare averages over tracks with the baseline's. Return a finding per system, target and metric.

    Tracks that a table leaves out of its average, such as training songs, have an average of their own.
    """
    compared = defaultdict[Key, dict[str, Finding]](dict)
    for finding in findings:
        if finding.has_change:
            compared[finding.key._replace(track="")][finding.key.track] = finding
    averaged = []
    for key, by_track in compared.items():
        weights = baseline.weights(key.suite, key.metric)
        kind = "mean" if weights else how or baseline.average(key.suite)
        most = NOISE_DB if baseline.unit(key.suite, key.metric) == "dB" else math.inf  # infinity would hide the rest
        unfit = comparability.unfit_for_averages(run, {"": {t: run.by_key[f.key] for t, f in by_track.items()}})
        for part in dict.fromkeys(["", *unfit.values()]):
            if not (tracks := [track for track in by_track if unfit.get(track, "") == part]):
                continue
            sides = np.clip([[by_track[t].before for t in tracks], [by_track[t].now for t in tracks]], -most, most)
            lengths = [weights[track] for track in tracks] if weights else None
            values = np.median(sides, axis=1) if kind == "median" else np.average(sides, axis=1, weights=lengths)
            before, now = (Row(*key, float(value)) for value in values)
            verdict, why = _change(before, now, limits, run, baseline)
            over = f"{kind} of {len(tracks)}" + (f" ({part})" if part else "")
            averaged.append(Finding(key._replace(track=over), verdict, before.value, now.value, why))
    return averaged


def on_average(run: Run, baseline: Run, limits: Limits, how: str | None = None) -> list[Finding]:
    """Compare a run with a baseline by their averages over tracks, and return the findings.

    Single scores are reported only if they are failed, missing, new or incomparable, or lost more frames to silence.
    """
    findings = compare(run, baseline, dict.fromkeys(limits, Tolerance("", math.inf)))
    others = [finding for finding in findings if finding.verdict is not Verdict.SAME or finding.why == "failed"]
    return [*others, *averages(findings, run, baseline, limits, how)]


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


def _change(before: Row | None, now: Row | None, limits: Limits, run: Run, baseline: Run) -> tuple[Verdict, str]:
    assert before and now
    unit, tolerance = baseline.unit(now.suite, now.metric), limits[now.suite, now.metric]
    sign = min(side.sign(now.suite, now.metric) for side in (run, baseline))  # one may have no run.json
    dropped = (now.dropped_frames or 0) - (before.dropped_frames or 0)
    if dropped > 0:  # muting its hard frames would raise an algorithm's median
        return Verdict.WORSE, f"silence dropped {count(dropped, 'more frame')}"
    noise = unit == "dB" and min(sign * before.value, sign * now.value) > NOISE_DB
    if noise or before.value == now.value or abs(now.value - before.value) <= tolerance.around(before.value):
        return Verdict.SAME, ""
    is_better = sign * now.value > sign * before.value
    if fault := outcomes.own_fault(run, now):  # so a gain may be a loss
        return Verdict.INCOMPARABLE if is_better else Verdict.WORSE, f"{fault.of('it')}: {fault.remedy}"
    return Verdict.BETTER if is_better else Verdict.WORSE, f"tolerance {tolerance}"
