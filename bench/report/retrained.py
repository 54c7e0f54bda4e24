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
    tested = [_tested(run, key, stems, limits) for key, stems in _leads(pairs, baseline.chosen.get("targets", ()))]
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


def _leads(pairs: Mapping[Key, _Pairs], chosen: Sequence[str]) -> Iterator[tuple[Key, list[_Pairs]]]:
    for key in dict.fromkeys(key._replace(target="") for key in pairs):
        by_target = {each.target: [pairs[each]] for each in pairs if each._replace(target="") == key}
        first = min(by_target, key=lambda target: (in_order(target), target))
        stems = [stem for target in FOUR_STEMS for stem in by_target.get(target, ())]
        if len(stems) == len(FOUR_STEMS) and set.intersection(*map(set, stems)):
            by_target[MEAN] = stems
        yield from ((key._replace(target=x), by_target[x]) for x in chosen or (first, MEAN) if x in by_target)


def _tested(run: Run, key: Key, stems: Sequence[_Pairs], limits: gate.Limits) -> Finding:
    """Test one target's score, or the mean of several. To be worse, it must fall by more than the tolerance and chance.

    The signed ranks confirm a fall of the average that tables show. The interval also finds a collapse on a few songs.
    """
    most = gate.NOISE_DB if run.unit(key.suite, key.metric) == "dB" else math.inf
    how, tracks = run.average(key.suite), [track for track in stems[0] if all(track in stem for stem in stems)]
    scores = np.clip([[stem[track] for track in tracks] for stem in stems], -most, most)
    before, now = (float(np.mean([statistics.average(x, how) for x in scores[..., side]])) for side in (0, 1))
    sign, tolerance = run.sign(key.suite, key.metric), limits[key.suite, key.metric]
    gaps = statistics.song_means(dict(zip(tracks, np.diff(scores).mean(axis=0).ravel(), strict=True)), run.songs)
    found = Finding(key._replace(track=f"{how} of {len(tracks)}"), Verdict.SAME, before, now)
    row = next(row for row in run.rows if row.algorithm == key.algorithm and row.key[3:] == key[3:] and row.exists)
    if fault := outcomes.own_fault(run, row):
        return replace(found, verdict=Verdict.INCOMPARABLE, why=f"{fault.of('it')}: {fault.remedy}")
    if len(gaps) < statistics.MIN_TRACKS:
        why = f"{count(len(gaps), 'song')} cannot tell a loss from chance. Score {statistics.MIN_TRACKS} or more."
        return replace(found, verdict=Verdict.UNCHECKED, why=why)
    test, interval = statistics.signed_rank_test(gaps), statistics.mean_interval(gaps)
    confirmed = [now - before] if test.p < statistics.ALPHA and test.sign * (now - before) > 0 else []
    confirmed += [gaps.mean()] if not interval or interval[0] * interval[1] > 0 else []
    least = tolerance.amount * (abs(before) if tolerance.is_relative else 1)
    if changes := [sign * change for change in confirmed if abs(change) > least]:
        found = replace(found, verdict=Verdict.WORSE if min(changes) < 0 else Verdict.BETTER)
    mean = f"mean change {number(gaps.mean(), signed=True)} {bracketed(interval)}".strip()
    better = f"better on {np.sum(sign * gaps > 0)} of {len(gaps)} songs ({statistics.p_in_words(test.p)})"
    return replace(found, why=f"{better}; {mean}")
