"""The gate for a retrained model, which gains on some songs and loses on others: `bench check --retrained`."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bench.core.arrays import frame_median
from bench.core.names import count
from bench.core.track import FOUR_STEMS, in_order
from bench.report import statistics
from bench.report.document import bracketed, number
from bench.store import comparability, gate, outcomes
from bench.store.gate import Finding, Verdict
from bench.store.model import Key, Run
from bench.store.selection import MEAN

_Pairs = Mapping[str, tuple[float, float]]  # by track: the baseline's score and the run's


def findings(run: Run, baseline: Run, limits: gate.Limits) -> list[Finding]:
    """Test each system's lead score, and its mean over the four stems, or else all the scores that were chosen.

    A track's score of the lead metric also fails if it is missing, failed or not comparable.
    """
    by_track = gate.compare(run, baseline, dict.fromkeys(limits, gate.Tolerance("", math.inf)))
    metrics = list(map(tuple, baseline.chosen.get("metrics", ()))) or baseline.metrics[:1]
    pairs, others = defaultdict[Key, dict[str, tuple[float, float]]](dict), []
    for finding in (each for each in by_track if each.key[3:] in metrics or each.verdict is Verdict.UNCHECKED):
        if finding.has_change and (pair := _on_common_frames(run, baseline, finding)):
            pairs[finding.key._replace(track="")][finding.key.track] = pair
        elif finding.verdict is not Verdict.SAME or finding.why == "failed":
            others.append(finding)
    for key, tracks in pairs.items():
        rows = {track: run.by_key[key._replace(track=track)] for track in tracks}
        for track in comparability.unfit_for_averages(run, {"": rows}):
            del tracks[track]
    tested = [_tested(run, key, tracks, limits) for key, tracks in _leads(pairs, baseline.chosen.get("targets", ()))]
    if not (tested or any(finding.verdict.fails for finding in others)):
        lead = Key("", ", ".join(baseline.algorithms), "", *metrics[0])
        return [Finding(lead, Verdict.UNCHECKED, math.nan, math.nan, "the lead score has no value in both runs")]
    return [*others, *tested]


def _on_common_frames(run: Run, baseline: Run, finding: Finding) -> tuple[float, float] | None:
    """Return both scores, over the frames that both have. Return None if the run's may have gained by silence."""
    frames = [np.asarray(side.frames.get(finding.key, ())) for side in (baseline, run)]
    if len(frames[0]) == len(frames[1]) and (is_common := ~np.isnan(frames).any(axis=0)).any():
        return frame_median(frames[0][is_common]), frame_median(frames[1][is_common])
    return None if finding.verdict is Verdict.WORSE else (finding.before, finding.now)


def _leads(pairs: Mapping[Key, _Pairs], chosen: Sequence[str]) -> Iterator[tuple[Key, _Pairs]]:
    for key in dict.fromkeys(key._replace(target="") for key in pairs):
        by_target = {each.target: pairs[each] for each in pairs if each._replace(target="") == key}
        if set(FOUR_STEMS) <= set(by_target):
            stems = [by_target[stem] for stem in FOUR_STEMS]
            whole = (track for track in stems[0] if all(track in stem for stem in stems))
            by_target[MEAN] = {track: tuple(np.mean([stem[track] for stem in stems], axis=0)) for track in whole}
        targets = chosen or [min(by_target.keys() - {MEAN}, key=lambda target: (in_order(target), target)), MEAN]
        yield from ((key._replace(target=target), by_target[target]) for target in targets if by_target.get(target))


def _tested(run: Run, key: Key, pairs: _Pairs, limits: gate.Limits) -> Finding:
    """Call a score worse if its mean fell by more than the tolerance, and either the ranks or the interval confirm it.

    The ranks find a small loss on most songs, and the interval a large loss on some.
    """
    most = gate.NOISE_DB if run.unit(key.suite, key.metric) == "dB" else math.inf
    sides = [{track: float(np.clip(pair[side], -most, most)) for track, pair in pairs.items()} for side in (0, 1)]
    before, now = (float(statistics.song_means(side, run.songs).mean()) for side in sides)
    gaps = statistics.song_means(statistics.differences(sides[1], sides[0]), run.songs)
    found = Finding(key._replace(track=f"mean of {len(gaps)}"), Verdict.SAME, before, now)
    row = next(row for row in run.rows if row.algorithm == key.algorithm and row.key[3:] == key[3:] and row.exists)
    if fault := outcomes.own_fault(run, row):
        return replace(found, verdict=Verdict.INCOMPARABLE, why=f"{fault.of('it')}: {fault.remedy}")
    if len(gaps) < statistics.MIN_TRACKS:
        why = f"{count(len(gaps), 'song')} cannot tell a loss from chance. Score {statistics.MIN_TRACKS} or more."
        return replace(found, verdict=Verdict.UNCHECKED, why=why)
    test, interval, side = statistics.signed_rank_test(gaps), statistics.mean_interval(gaps), np.sign(now - before)
    is_real = (test.p < statistics.ALPHA and test.sign == side) or not interval or interval[0] * interval[1] > 0
    tolerance, sign = limits[key.suite, key.metric], run.sign(key.suite, key.metric)
    is_large = abs(now - before) > tolerance.amount * (abs(before) if tolerance.is_relative else 1)
    verdict = Verdict.SAME if not (is_real and is_large) else Verdict.BETTER if sign * side > 0 else Verdict.WORSE
    change = f"{number(now - before, signed=True)} {bracketed(interval)}".strip()
    better = f"better on {np.sum(sign * gaps > 0)} of {len(gaps)} songs, {statistics.p_in_words(test.p)}"
    return replace(found, verdict=verdict, why=f"{change}, {better}")
