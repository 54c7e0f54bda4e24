"""Which systems are set apart: their score is the field's number, but it measures something besides the separator.

Every table, figure, test and gate asks `fault`. It decides for a whole system, from all the tracks that were stored.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import Enum

from bench.store import notices
from bench.store.model import Run
from bench.system._wording import RESYNTHESISED

_MOST_TRACKS = 1 / 3  # the share of its tracks from which a fault is the system's, and not one track's
_MOST_MUTED = 0.01  # of its seconds, in the mean over tracks. Fewer move a median by hundredths of a dB.
_MOST_DROPPED = 0.05  # likewise for imported scores, where some of those seconds may be all but silent

# A run does not record which of its metrics compare waveforms, so they are named here.
_WAVEFORM_SUITES = ("bss", "bss4", "bss-sources", "sdr", "si-sdr", "si-bss", "peass", "peass-ratios")
_WAVEFORM_METRICS = (("mvsep", "log_wmse"),)


class Fault(Enum):
    """Why a system is set apart: what is said of one system and of several, and what to do."""

    VOCODER = "does not keep the waveform", "do not keep the waveform", "compare by --metrics 2f"
    LATE_VOCODER = "is resynthesised and late", "are resynthesised and late", "compare by --metrics 2f"
    LATE = "is late", "are late", "score again with --align"
    EARLY = "is early", "are early", "score again with --align"
    UNALIGNED = "is out of time despite --align", "are out of time despite --align", "shift the audio, and score again"
    DRIFTING = "drifts in time", "drift in time", "mend how the chunks are joined, and score again"
    MUTING = (
        "mutes seconds in which the stem sounds",
        "mute seconds in which the stem sounds",
        "compare by --metrics uSDR, which counts them",
    )
    DROPPING = (
        "has no score for seconds that the others have, as if muted",
        "have no score for seconds that the others have, as if muted",
        "score the audio with --metrics uSDR",
    )

    def of(self, names: str, several: bool = False) -> str:
        return f"{names} {self.value[several]}"

    @property
    def remedy(self) -> str:
        return self.value[2]


def fault(run: Run, system: str, suite: str, metric: str) -> Fault | None:
    """Return why a system is set apart in that metric, or None if it can be ranked."""
    if Fault not in run.memo:
        run.memo[Fault] = _faults(run)
    return next((each for each in run.memo[Fault][system] if spoils(run, each, suite, metric)), None)


def spoils(run: Run, fault: Fault, suite: str, metric: str) -> bool:
    """Tell whether a metric measures this fault in place of the separation."""
    about = run.about("suites", suite)
    if fault in (Fault.MUTING, Fault.DROPPING):
        return suite == "bss4"
    if fault is Fault.VOCODER:
        return suite in _WAVEFORM_SUITES or (suite, metric) in _WAVEFORM_METRICS
    return not (about.get("rated") or suite == "silence" or (about.get("aligns") and fault is not Fault.DRIFTING))


def shown_by(warning: notices.Notice) -> Fault | None:
    """Return the fault that one track's warning is a sign of."""
    figures = warning.get("figures", {})
    if warning["kind"] == "delayed":
        return Fault.UNALIGNED if figures.get("aligned") else Fault.EARLY if figures.get("lag", 0) < 0 else Fault.LATE
    return {
        RESYNTHESISED: Fault.VOCODER,
        "spectrum delayed": Fault.LATE_VOCODER,
        "drifting": Fault.DRIFTING,
        "muted frames": Fault.MUTING,
    }.get(warning["kind"])


def of_system(warnings: Sequence[notices.Notice], tracks: int) -> Iterator[Fault]:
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
    if sum(signs[Fault.MUTING].values()) >= _MOST_MUTED * tracks:
        yield Fault.MUTING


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
                warned[label].append(notices._with_fields(warning))
    faults, dropping = defaultdict[str, list[Fault]](list), _dropping(run)
    for system, labels in sources.items():
        if tracks := {track for label in labels for track in scored[label]}:
            faults[system] += of_system([warning for label in labels for warning in warned[label]], len(tracks))
        faults[system] += [Fault.DROPPING] * (system in dropping)
    return faults


def _dropping(run: Run) -> set[str]:
    """Return the imported systems that lack frames which another system has. No warnings come with such scores."""
    rows = [row for row in run.rows if row.frames and row.dropped_frames is not None and row.metric == "SDR"]
    fewest, shares = dict[object, int](), defaultdict[str, list[float]](list)
    for row in rows:
        place = row.track, row.target, row.references, row.frames
        fewest[place] = min(row.dropped_frames or 0, fewest.get(place, row.frames or 0))
    for row in rows:
        extra = (row.dropped_frames or 0) - fewest[row.track, row.target, row.references, row.frames]
        shares[row.algorithm].append(extra / (row.frames or 1))
    imported = (system for system in shares if run.about("algorithms", system).get("imported"))
    return {system for system in imported if sum(shares[system]) >= _MOST_DROPPED * len(shares[system])}
