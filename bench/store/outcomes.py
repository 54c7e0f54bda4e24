"""Which systems are set apart: their score is the field's number, but it measures something besides the separator.

Every table, figure, test and gate asks `fault`. It decides for a whole system, from all the tracks that were stored.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum

import numpy as np

from bench.core import notices
from bench.core.arrays import frame_median
from bench.core.notices import RESYNTHESISED
from bench.dsp.timing import REACH
from bench.store import folder
from bench.store.model import COST, Key, Row, Run, once_per_run

_MOST_TRACKS = 1 / 3  # the share of its tracks from which a fault is the system's, and not one track's
_MOST_MUTED = 0.05  # of its seconds, in the mean over tracks. Fewer count only if they put it ahead of a rival.
_LEAD_DB = 0.05  # the least difference of two medians that counts as a lead

# A run does not record which of its metrics compare waveforms, so they are named here.
_WAVEFORM_SUITES = ("bss", "bss4", "bss-sources", "sdr", "si-sdr", "si-bss", "errors", "peass", "peass-ratios")
_WAVEFORM_METRICS = (("mvsep", "log_wmse"),)

_COUNT_THEM = "score with --metrics uSDR, which counts every second"
FEW_TRACKS_REMEDY = "score or mend the rest, or choose its tracks with --tracks"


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
    FAILING = "has scores for under 80% of the tracks", "have scores for under 80% of the tracks", FEW_TRACKS_REMEDY

    def of(self, names: str, several: bool = False) -> str:
        return f"{names} {self.value[several]}"

    @property
    def remedy(self) -> str:
        return self.value[2]


def fault(run: Run, row: Row) -> Fault | None:
    """Return why the system of a score is set apart in that metric, or None if it can be ranked."""
    leads = _skipping(run).leads if row.suite == "bss4" else {}
    metric = row.metric.removeprefix("g")
    return own_fault(run, row) or leads.get((row.algorithm, "SDR")) or leads.get((row.algorithm, metric))


def own_fault(run: Run, row: Row) -> Fault | None:
    """Return a system's fault in that metric, unless it is one only beside a rival."""
    return next((each for each in _faults(run)[row.algorithm] if spoils(run, each, row)), None)


def spoils(run: Run, fault: Fault, row: Row) -> bool:
    """Tell whether a score measures this fault in place of the separation."""
    about = run.origin(row.key)[0].suite(row.suite)
    if fault in (Fault.MUTING, Fault.GATING, Fault.DROPPING):
        return row.suite == "bss4"
    if fault is Fault.VOCODER:
        return row.suite in _WAVEFORM_SUITES or (row.suite, row.metric) in _WAVEFORM_METRICS
    return not (about.rated or row.suite in ("silence", COST) or (about.aligns and fault is not Fault.DRIFTING))


def counted(run: Run, row: Row) -> float:
    """Return the score that tests use: as stored, but in bss4 over the seconds that no rival's silence dropped."""
    skipping, plain = _skipping(run), row.key._replace(metric=row.metric.removeprefix("g"))
    fair = skipping.fair.get(plain, math.nan)
    return row.value - skipping.rows[plain].value + fair if math.isfinite(fair) else row.value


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


def muted(run: Run) -> set[tuple[str, str, str]]:
    """Return each track, system and target ("" for all) with an estimate that is silent where its stem sounds."""

    def is_muted(warning: notices.Stored) -> bool:
        figures = warning.get("figures", {})
        return bool(warning["kind"] == "silent" or figures.get("sounding", 0) >= _MOST_MUTED * figures.get("frames", 1))

    return {(w["track"], w["algorithm"], w.get("target", "")) for w in filter(is_muted, run.warnings)}


def drops_more(row: Row, other: Row) -> bool:
    """Tell whether bss4 skipped so many more of one score's frames that the two cannot be set against each other."""
    return (row.dropped_frames or 0) - (other.dropped_frames or 0) > max(_MOST_MUTED * (row.frames or 0), 1)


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


@once_per_run
def _faults(run: Run) -> dict[str, list[Fault]]:
    sources = defaultdict[str, dict[tuple[Run, str], None]](dict)
    for row in run.rows:
        stored, key = run.origin(row.key)
        sources[row.algorithm][stored, key.algorithm] = None
    scored, warned = defaultdict(set), defaultdict(list)
    for stored in {stored for labels in sources.values() for stored, _ in labels}:
        for row in filter(lambda row: row.was_scored and row.status != "absent", stored.rows):
            scored[stored, row.algorithm].add(row.track)
        for warning in stored.warnings:
            if warning.get("track") in scored[label := (stored, warning.get("algorithm", ""))]:
                warned[label].append(warning)
    faults, dropping = defaultdict[str, list[Fault]](list), _dropping(run)
    for system, labels in sources.items():
        if tracks := {track for label in labels for track in scored[label]}:
            faults[system] += of_system([warning for label in labels for warning in warned[label]], len(tracks))
        is_unwarned = any(stored.system(label).imported or not stored.has_record for stored, label in labels)
        faults[system] += [Fault.DROPPING] * (system in dropping and is_unwarned)
    return faults


class _Skipping:
    """What bss4's skipping of a system's silent seconds does to the comparison with its rivals.

    Silence in a pause is no fault. But a rival's median has those seconds, at which every system is at its worst.
    """

    def __init__(self, run: Run) -> None:
        self._origins, self.rows = dict[Key, tuple[Run, Key]](), dict[Key, Row]()  # with SDR, chosen or not
        for row in (row for row in run.rows if row.suite == "bss4" and not own_fault(run, row)):
            stored, key = run.origin(row.key)
            for metric in ("SDR", key.metric.removeprefix("g")):
                if (found := stored.by_key.get(key._replace(metric=metric))) and found.exists:
                    place = row.key._replace(metric=metric)
                    self._origins[place] = stored, found.key
                    self.rows[place] = found._replace(track=row.track, algorithm=row.algorithm, target=row.target)
        self._ranked = {name for name in run.algorithms if not run.system(name).oracle}
        self.fair = {key: value for rows in _rivals(self.rows.values()) for key, value in self._on_common_frames(rows)}
        self.leads = dict(self._false_leads()) if self.fair else {}

    def _on_common_frames(self, rows: Sequence[Row]) -> Iterator[tuple[Key, float]]:
        """Yield one track's medians over the frames that all have. If none were kept, one that lacks many is worst."""
        ranked = [row for row in rows if row.algorithm in self._ranked]
        if len(dropped := {row.dropped_frames or 0 for row in ranked}) > 1:
            frames = {row: np.asarray(folder.frames_of(*self._origins[row.key])) for row in rows}
            if all(len(x) == row.frames and np.isclose(frame_median(x), row.value) for row, x in frames.items()):
                is_common = ~np.isnan([frames[row] for row in ranked]).any(axis=0)
                yield from ((row.key, frame_median(frames[row][is_common])) for row in rows)
            else:
                yield from ((row.key, -math.inf) for row in ranked if _share_dropped(row, min(dropped)) >= _MOST_MUTED)

    def _false_leads(self) -> Iterator[tuple[tuple[str, str], Fault]]:
        """Yield each system and metric in which it leads a rival, drops more frames, and trails on the common ones."""
        columns = defaultdict[tuple[str, str], dict[str, dict[str, tuple[float, ...]]]](dict)
        for key, row in self.rows.items():
            if row.algorithm in self._ranked:
                figures = row.value, self.fair.get(key, row.value), row.dropped_frames or 0
                columns[row.target, row.metric].setdefault(row.algorithm, {})[row.track] = figures
        for (_, metric), systems in columns.items():
            for (system, ours), (_, theirs) in itertools.permutations(systems.items(), 2):
                if tracks := ours.keys() & theirs.keys():
                    mine, rival = (np.array([side[track] for track in tracks]) for side in (ours, theirs))
                    lead, fair_lead, _ = (
                        a - b for a, b in zip(*np.median([mine, rival], axis=1).tolist(), strict=True)
                    )
                    if lead > _LEAD_DB and fair_lead < -_LEAD_DB and mine[:, 2].sum() > rival[:, 2].sum():
                        yield (system, metric), Fault.DROPPING if np.isneginf(mine).any() else Fault.GATING


_skipping = once_per_run(_Skipping)


def _dropping(run: Run) -> set[str]:
    """Return the systems that lack frames which another system has. That is all that scores with no warnings show."""
    shares = defaultdict[str, list[float]](list)
    for rows in _rivals(row for row in run.rows if row.metric == "SDR"):
        fewest = min(row.dropped_frames or 0 for row in rows)
        for row in rows:
            shares[row.algorithm].append(_share_dropped(row, fewest))
    return {system for system in shares if sum(shares[system]) >= _MOST_MUTED * len(shares[system])}


def _rivals(rows: Iterable[Row]) -> Iterable[list[Row]]:
    """Group the framewise scores, so that those of a group differ only in their system."""
    groups = defaultdict[object, list[Row]](list)
    for row in rows:
        if row.frames and row.dropped_frames is not None:
            groups[row.track, row.target, row.metric, row.references, row.frames].append(row)
    return groups.values()


def _share_dropped(row: Row, by_all: int) -> float:
    return ((row.dropped_frames or 0) - by_all) / (row.frames or 1)
