"""Which systems are set apart: their score is the field's number, but it measures something besides the separator.

Every table, figure, test and gate asks `fault`. It decides for a whole system, from all the tracks that were stored.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum

import numpy as np

from bench.core import notices
from bench.core.notices import RESYNTHESISED
from bench.dsp.timing import REACH
from bench.store.model import Key, Row, Run

_MOST_TRACKS = 1 / 3  # the share of its tracks from which a fault is the system's, and not one track's
_MOST_MUTED = 0.05  # of its seconds, in the mean over tracks. Fewer count only if they put it ahead of a rival.
_LEAD_DB = 0.05  # the least difference of two medians that counts as a lead

# A run does not record which of its metrics compare waveforms, so they are named here.
_WAVEFORM_SUITES = ("bss", "bss4", "bss-sources", "sdr", "si-sdr", "si-bss", "peass", "peass-ratios")
_WAVEFORM_METRICS = (("mvsep", "log_wmse"),)

_COUNT_THEM = "score with --metrics uSDR, which counts every second"
FEW_TRACKS_REMEDY = "score the rest, or choose its tracks with --tracks"


class Fault(Enum):
    """Why a system is set apart: what is said of one system and of several, and what to do."""

    VOCODER = "does not keep the waveform", "do not keep the waveform", "score with --metrics 2f"
    LATE_VOCODER = "is resynthesised and late", "are resynthesised and late", "score with --metrics 2f"
    LATE = "is late", "are late", "score again with --align"
    EARLY = "is early", "are early", "score again with --align"
    UNALIGNED = (
        "is too far out of time for --align",
        "are too far out of time for --align",
        "shift the audio, and score again",
    )
    DRIFTING = "drifts in time", "drift in time", "mend how the chunks are joined, and score again"
    MUTING = "mutes seconds in which the stem sounds", "mute seconds in which the stem sounds", _COUNT_THEM
    GATING = "leads only as bss4 skips its silent seconds", "lead only as bss4 skips their silent seconds", _COUNT_THEM
    DROPPING = "has no score for some seconds, as if muted", "have no score for some seconds, as if muted", _COUNT_THEM
    FAILING = "has scores for few of the tracks", "have scores for few of the tracks", FEW_TRACKS_REMEDY

    def of(self, names: str, several: bool = False) -> str:
        return f"{names} {self.value[several]}"

    @property
    def remedy(self) -> str:
        return self.value[2]


def fault(run: Run, row: Row) -> Fault | None:
    """Return why the system of a score is set apart in that metric, or None if it can be ranked."""
    if Fault not in run.memo:
        run.memo[Fault] = (faults := _faults(run)), _gating(run, faults)
    faults, gating = run.memo[Fault]
    is_gating = not gating.isdisjoint((row.algorithm, metric) for metric in ("SDR", row.metric.removeprefix("g")))
    return next((x for x in [*faults[row.algorithm], *[Fault.GATING] * is_gating] if spoils(run, x, row)), None)


def spoils(run: Run, fault: Fault, row: Row) -> bool:
    """Tell whether a score measures this fault in place of the separation."""
    about = run.origin(row.key)[0].suite(row.suite)
    if fault in (Fault.MUTING, Fault.GATING, Fault.DROPPING):
        return row.suite == "bss4"
    if fault is Fault.VOCODER:
        return row.suite in _WAVEFORM_SUITES or (row.suite, row.metric) in _WAVEFORM_METRICS
    return not (about.rated or row.suite == "silence" or (about.aligns and fault is not Fault.DRIFTING))


def counted(run: Run, row: Row) -> float:
    """Return the score that tests use: as stored, but in bss4 with the seconds that its system's silence dropped."""
    if row.suite != "bss4":
        return row.value
    stored, key = run.origin(row.key)
    if counted not in stored.memo:
        stored.memo[counted] = {
            Key(warning["track"], warning["algorithm"], target, "bss4", metric): value
            for warning in stored.record.get("warnings", ())
            for target, values in warning.get("figures", {}).get("counted", {}).items()
            for metric, value in values.items()
        }
    fair = stored.memo[counted].get(plain := key._replace(metric=key.metric.removeprefix("g")))
    return row.value if fair is None or plain not in stored.by_key else row.value - stored.by_key[plain].value + fair


def shown_by(warning: notices.Stored) -> Fault | None:
    """Return the fault that one track's warning is a sign of."""
    figures = warning.get("figures", {})
    if warning["kind"] == "delayed":
        is_stuck = figures.get("aligned") or 2 * abs(figures["lag"]) > max(figures.get("rate", math.inf), 2 * REACH)
        return Fault.UNALIGNED if is_stuck else Fault.EARLY if figures["lag"] < 0 else Fault.LATE
    return {
        RESYNTHESISED: Fault.VOCODER,
        "spectrum delayed": Fault.LATE_VOCODER,
        "drifting": Fault.DRIFTING,
        "muted frames": Fault.MUTING if "sounding" in figures else Fault.DROPPING,
    }.get(warning["kind"])


def of_system(warnings: Sequence[notices.Stored], tracks: int) -> Iterator[Fault]:
    """Yield the faults that a system's warnings show, if it was scored on so many tracks."""
    signs: dict[Fault | None, dict[str, float]] = defaultdict(dict)  # by track, how much of it shows the fault
    for warning in warnings:
        shown, figures, track = shown_by(warning), warning.get("figures", {}), warning["track"]
        share = figures.get("sounding", figures.get("dropped", 1)) / figures.get("frames", 1)
        signs[shown][track] = max(share, signs[shown].get(track, 0))
    for fault in (Fault.VOCODER, Fault.LATE_VOCODER):
        if len(signs[fault]) >= _MOST_TRACKS * tracks:
            yield fault
    timing = (Fault.LATE, Fault.EARLY, Fault.UNALIGNED, Fault.DRIFTING)  # one cause may look like several of these
    if len({track for fault in timing for track in signs[fault]}) >= _MOST_TRACKS * tracks:
        yield max(timing, key=lambda fault: len(signs[fault]))
    for fault in (Fault.MUTING, Fault.DROPPING):
        if sum(signs[fault].values()) >= _MOST_MUTED * tracks:
            yield fault


def _faults(run: Run) -> dict[str, list[Fault]]:
    sources = defaultdict[str, dict[tuple[Run, str], None]](dict)
    for row in run.rows:
        stored, key = run.origin(row.key)
        sources[row.algorithm][stored, key.algorithm] = None
    scored, warned = defaultdict(set), defaultdict(list)
    for stored in {stored for labels in sources.values() for stored, _ in labels}:
        for row in filter(lambda row: row.was_scored and row.status != "absent", stored.rows):
            scored[stored, row.algorithm].add(row.track)
        for warning in stored.record.get("warnings", ()):
            if warning.get("track") in scored[label := (stored, warning.get("algorithm", ""))]:
                warned[label].append(warning)
    faults, dropping = defaultdict[str, list[Fault]](list), _dropping(run)
    for system, labels in sources.items():
        if tracks := {track for label in labels for track in scored[label]}:
            faults[system] += of_system([warning for label in labels for warning in warned[label]], len(tracks))
        is_unwarned = any(stored.system(label).imported or "format" not in stored.record for stored, label in labels)
        faults[system] += [Fault.DROPPING] * (system in dropping and is_unwarned)
    return faults


def _gating(run: Run, faults: Mapping[str, Sequence[Fault]]) -> set[tuple[str, str]]:
    """Return each system and metric of bss4 in which it leads a rival, and would trail if its silent seconds counted.

    Silence in a pause is no fault. But the rival's median has those seconds, at which every system is at its worst.
    """
    columns = defaultdict[tuple[str, str], dict[str, dict[str, tuple[float, float]]]](dict)  # as stored, and if counted
    for row in run.rows:
        if row.suite == "bss4" and row.exists and not (faults[row.algorithm] or run.system(row.algorithm).oracle):
            columns[row.target, row.metric].setdefault(row.algorithm, {})[row.track] = row.value, counted(run, row)
    gating = set()
    for (_, metric), systems in columns.items():
        flattered = [system for system, own in systems.items() if any(fair < value for value, fair in own.values())]
        for system, theirs in itertools.product(flattered, systems.values()):
            if tracks := systems[system].keys() & theirs.keys():
                mine, rival = (np.median([side[x] for x in tracks], axis=0) for side in (systems[system], theirs))
                if mine[0] > rival[0] + _LEAD_DB and mine[1] < rival[1] - _LEAD_DB and mine[1] < mine[0]:
                    gating.add((system, metric))
    return gating


def _dropping(run: Run) -> set[str]:
    """Return the systems that lack frames which another system has. That is all that scores with no warnings show."""
    rows = [row for row in run.rows if row.frames and row.dropped_frames is not None and row.metric == "SDR"]
    fewest, shares = dict[object, int](), defaultdict[str, list[float]](list)
    for row in rows:
        place = row.track, row.target, row.references, row.frames
        fewest[place] = min(row.dropped_frames or 0, fewest.get(place, row.frames or 0))
    for row in rows:
        extra = (row.dropped_frames or 0) - fewest[row.track, row.target, row.references, row.frames]
        shares[row.algorithm].append(extra / (row.frames or 1))
    return {system for system in shares if sum(shares[system]) >= _MOST_MUTED * len(shares[system])}
