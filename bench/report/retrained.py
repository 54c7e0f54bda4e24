"""The gate for a retrained model, which gains on some songs and loses on others: `bench check --retrained`."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bench.core.arrays import frame_median
from bench.core.names import count
from bench.core.track import in_order
from bench.report import statistics
from bench.report.document import bracketed, number
from bench.store import comparability, gate, outcomes
from bench.store.gate import Finding, Verdict
from bench.store.model import Key, Run
from bench.store.selection import MEAN

_Pairs = Mapping[str, tuple[float, float]]  # by track: the baseline's score and the run's

# A fall from above 0 dB, on one song. Demucs's three seeds differ by up to 3 dB there, and by 10 dB below it.
_COLLAPSE_DB = 5


def findings(run: Run, baseline: Run, limits: gate.Limits) -> list[Finding]:
    """Test each system's lead score and its mean over the stems, or else all the scores that were chosen.

    A track's score of the lead metric also fails if it is missing, failed, not comparable or newly silent.
    """
    plain = {key[3:]: limits[key.suite, key.metric] for key in baseline.by_key if key.is_of_the_run}  # with no test
    by_track = gate.compare(run, baseline, dict.fromkeys(limits, gate.Tolerance("", math.inf)) | plain)
    metrics = list(map(tuple, baseline.chosen.get("metrics", ()))) or baseline.metrics[:1]
    pairs, others = defaultdict[Key, dict[str, tuple[float, float]]](dict), []
    muted = outcomes.muted(run) - outcomes.muted(baseline)
    for finding in (each for each in by_track if each.key[3:] in metrics):
        key = finding.key
        if key.is_of_the_run:
            others.append(finding)
        elif finding.has_change and not muted.isdisjoint([key[:3], (*key[:2], "")]):
            others.append(replace(finding, verdict=Verdict.WORSE, why="it is now silent where a stem sounds"))
        elif finding.has_change and (pair := _on_common_frames(run, baseline, finding)):
            pairs[key._replace(track="")][key.track] = pair
        elif finding.verdict is not Verdict.SAME:
            others.append(finding)
    for key, tracks in pairs.items():
        rows = {track: run.by_key[key._replace(track=track)] for track in tracks}
        for track in comparability.unfit_for_averages(run, {"": rows}):
            del tracks[track]
    rows_wanted = (row for row in baseline.rows if row.exists or not baseline.system(row.algorithm).clean)
    wanted = dict.fromkeys(row.key._replace(track="", target="") for row in rows_wanted if row.key[3:] in metrics)
    leads = (lead for key in wanted if not key.is_of_the_run for lead in _leads(run, baseline, key, pairs))
    return [*others, *(_tested(run, key, stems, limits) for key, stems in leads)]


def _on_common_frames(run: Run, baseline: Run, finding: Finding) -> tuple[float, float] | None:
    """Return both scores, over the frames that both have. Return None if the run's may have gained by silence."""
    frames = [np.asarray(side.frames.get(finding.key, ())) for side in (baseline, run)]
    if len(frames[0]) == len(frames[1]) and (is_common := ~np.isnan(frames).any(axis=0)).any():
        return frame_median(frames[0][is_common]), frame_median(frames[1][is_common])
    return None if finding.verdict is Verdict.WORSE else (finding.before, finding.now)


def _leads(run: Run, baseline: Run, key: Key, pairs: Mapping[Key, _Pairs]) -> Iterator[tuple[Key, list[_Pairs]]]:
    """Yield what to test of one system and metric. The mean is of the stems that enough songs have together."""
    rows = (row for row in baseline.rows if row.key._replace(track="", target="") == key and row.status != "absent")
    targets = sorted({row.target for row in rows}, key=lambda target: (in_order(target), target))
    by_target = {target: [pairs.get(key._replace(target=target), {})] for target in targets}
    stems, common = list[_Pairs](), set(run.tracks)
    for target, (stem,) in by_target.items():
        is_a_sum = target == "accompaniment" and len(targets) > 2
        if not is_a_sum and statistics.independent(common & set(stem), run.songs) >= statistics.MIN_TRACKS:
            stems, common = [*stems, stem], common & set(stem)
    by_target[MEAN] = stems
    for target in baseline.chosen.get("targets") or [*targets[:1], *[MEAN] * (len(stems) > 1)]:
        yield key._replace(target=target), by_target.get(target) or [{}]


def _tested(run: Run, key: Key, stems: Sequence[_Pairs], limits: gate.Limits) -> Finding:
    """Test one target's score, or the mean of several. To be worse, it must fall by more than the tolerance and chance.

    The signed ranks confirm a fall of the average that tables show. The interval, or a song that collapsed, confirms a
    fall of the mean, which a median would hide.
    """
    how, tracks = run.average(key.suite), [track for track in stems[0] if all(track in stem for stem in stems)]
    if (songs := statistics.independent(tracks, run.songs)) < statistics.MIN_TRACKS:
        why = f"a test needs {statistics.MIN_TRACKS} songs with a score in both runs, and has {count(songs, 'song')}"
        return Finding(key, Verdict.UNCHECKED, math.nan, math.nan, why)
    is_db, weights = run.unit(key.suite, key.metric) == "dB", run.weights(key.suite, key.metric)
    most, lengths = gate.NOISE_DB if is_db else math.inf, [weights[track] for track in tracks if weights]
    scores = np.clip([[stem[track] for track in tracks] for stem in stems], -most, most)
    before, now = (
        float(np.mean([statistics.average(x, how, lengths or None) for x in each]))
        for each in np.moveaxis(scores, -1, 0)
    )
    sign, tolerance = run.sign(key.suite, key.metric), limits[key.suite, key.metric]
    gains = sign * np.diff(scores)[..., 0]
    by_song = statistics.song_means(dict(zip(tracks, gains.mean(axis=0), strict=True)), run.songs)
    found = Finding(key._replace(track=f"{how} of {len(tracks)}"), Verdict.SAME, before, now)
    row = next(row for row in run.rows if row.algorithm == key.algorithm and row.key[3:] == key[3:] and row.exists)
    if fault := outcomes.own_fault(run, row):
        return replace(found, verdict=Verdict.INCOMPARABLE, why=f"{fault.of('it')}: {fault.remedy}")
    test, interval = statistics.signed_rank_test(by_song), statistics.mean_interval(by_song)
    has_collapsed = is_db and np.any((gains < -_COLLAPSE_DB) & (sign * scores[..., 0] > 0))
    confirmed = [sign * (now - before)] * (test.p < statistics.ALPHA and test.sign * sign * (now - before) > 0)
    if not interval or interval[0] * interval[1] > 0 or (has_collapsed and by_song.mean() < 0):
        confirmed.append(by_song.mean())
    least = tolerance.around(before)
    if changes := [change for change in confirmed if not abs(change) <= least]:
        found = replace(found, verdict=Verdict.BETTER if min(changes) > 0 else Verdict.WORSE)
    said = [f"better on {np.sum(by_song > 0)} songs, worse on {np.sum(by_song < 0)} ({statistics.p_in_words(test.p)})"]
    said.append(f"mean gain {number(by_song.mean(), signed=True)} {bracketed(interval)}".strip())
    if gains.min() < 0:
        said.append(f"at worst {number(gains.min())}, on {tracks[gains.min(axis=0).argmin()]}")
    return replace(found, why="; ".join(said))
