"""From a run's ratings to its suite `listeners`: each estimate's median over the listeners who pass the screening."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean, median
from typing import Any

from bench import ratings
from bench.errors import BenchError, Warn
from bench.ratings import Rating, identity, screening
from bench.store import notices
from bench.store._record import Item, RunRecord, SuiteRecord
from bench.store.model import Row, Run

SUITE, METRIC = "listeners", "rating"
CHANGED = "the audio has changed since listeners rated it"

_ALL_EARLIER = f"{CHANGED}. The ratings are kept, and marked † in tables"
_SPARE_NAME = "listener-ratings"  # for a run in which a user's own suite is called `listeners`
_ABOUT: SuiteRecord = {
    "variant": "Listening test after MUSHRA, median over listeners",
    "metrics": {METRIC: "points"},
    "average": "mean",
    "rated": True,
}

_EstimateId = tuple[str, str, str]  # a track, a system and a target


def suite_of(run: Run) -> str | None:
    """The name under which a run has its listeners' medians, if it has."""
    return next((name for name, about in run.record.get("suites", {}).items() if about.get("rated")), None)


def kept_from_before(run: Run, folder: Path, warn: Warn) -> Run:
    """A run that is about to be stored in `folder`, with the ratings that were given to an earlier one there."""
    try:
        given = ratings.load(folder)
    except BenchError as error:
        warn(f"the run is stored without its listeners' ratings. Mend this, and then run 'bench ratings': {error}")
        return run
    return added(replace(run, folder=folder), given, warn) if given else run


def added(run: Run, given: Sequence[Rating], warn: Warn) -> Run:
    """The run with the medians of these ratings, in place of any that it had."""
    run, dropped = without(run), screening.dropped(given)
    kept = [each for each in given if each.sitting not in dropped]
    suite = _SPARE_NAME if any(row.suite == SUITE for row in run.rows) else SUITE
    used, doubts = _of_this_run(run, kept)
    said = ({"track": track, "algorithm": system, "message": text} for (track, system, _), text in doubts.items())
    for line in notices.lines(said, len(run.tracks)):
        warn(line)
    changed = {place for place, text in doubts.items() if text == _ALL_EARLIER}
    rows, controls = _rows(run, suite, used, changed), [each for each in kept if each.signal.kind != ratings.SYSTEM]
    current = [each for place, own in used.items() if place not in changed for each in own]
    record: RunRecord = {
        **run.record,
        "suites": run.record.get("suites", {}) | ({suite: _ABOUT} if rows else {}),
        "listening": [_summary(kept, dropped, used)] * bool(given),
        "comments": _comments(kept),
        "ratings": _without_names([*current, *controls]),
    }
    return replace(run, rows=[*run.rows, *rows], record=record)


def without(run: Run) -> Run:
    suite = suite_of(run)
    suites = {name: about for name, about in run.record.get("suites", {}).items() if name != suite}
    return replace(run, rows=[row for row in run.rows if row.suite != suite], record={**run.record, "suites": suites})


def _of_this_run(run: Run, kept: Sequence[Rating]) -> tuple[dict[_EstimateId, list[Rating]], dict[_EstimateId, str]]:
    """The ratings that count for each estimate, and what the user must be told about any estimate's."""
    by_place: dict[_EstimateId, list[Rating]] = defaultdict(list)
    for each in kept:
        if each.signal.kind == ratings.SYSTEM:
            by_place[each.signal.track, each.signal.system, each.signal.target].append(each)
    scored = {row[:3]: row for row in run.rows if row.was_scored}
    used, doubts = {}, {}
    for place, own in by_place.items():
        if place in scored:
            used[place], doubts[place] = _of_this_audio(own, identity.of_score(run, scored[place]))
        else:
            doubts[place] = "its ratings are kept, but are in no table while the run lacks that estimate"
    return used, {place: text for place, text in doubts.items() if text}


def _of_this_audio(given: list[Rating], audio: str) -> tuple[list[Rating], str]:
    """Those that are of that audio or, if none is, of the audio that was rated last. And a doubt, if there is one."""

    def of(wanted: str) -> list[Rating]:
        return [each for each in given if identity.is_same(each.signal.audio, wanted) is not False]

    if not (current := of(audio)):
        return of(given[-1].signal.audio), _ALL_EARLIER
    if len(current) < len(given):
        return current, f"its median is of the {len(current)} of {len(given)} ratings that are of its present audio"
    is_unknown = any(
        each.signal.audio != audio and identity.is_same(each.signal.audio, audio) is None for each in given
    )
    return current, "nothing records whether this is still the audio that listeners rated" * is_unknown


def _rows(run: Run, suite: str, used: dict[_EstimateId, list[Rating]], changed: set[_EstimateId]) -> list[Row]:
    """In the run's order. A rated system that failed on a rated track fails here too, so the others keep that track."""
    trials, systems = {(track, target) for track, _, target in used}, {place[1:] for place in used}
    rows = []
    for place, row in {row[:3]: row for row in run.rows}.items():
        if place in used:
            rated = Row(*place, suite, METRIC, float(median(each.score for each in used[place])))
            rows.append(rated._replace(status="unstable", reason=CHANGED) if place in changed else rated)
        elif not row.was_scored and (row.track, row.target) in trials and place[1:] in systems:
            rows.append(Row(*place, suite, METRIC, math.nan, row.status, row.reason))
    return rows


def _summary(
    kept: Sequence[Rating], dropped: dict[screening.Sitting, str], used: dict[_EstimateId, list[Rating]]
) -> dict[str, Any]:
    """What the report says of the test. It has no listener's name, since a report is sent on."""
    controls: dict[str, list[float]] = defaultdict(list)
    for each in kept:
        controls[each.signal.kind].append(each.score)
    panels: dict[tuple[str, str], set[frozenset[screening.Sitting]]] = defaultdict(set)
    for (track, _, target), own in used.items():
        panels[track, target].add(frozenset(each.sitting for each in own))
    return {
        "listeners": len({each.sitting for each in kept}),
        "fewest": min(map(len, used.values()), default=0),
        "dropped": list(dropped.values()),
        "unscreened": len(screening.unscreened(kept)),
        "controls": {kind: median(controls[kind]) for kind in ratings.CONTROLS if kind in controls},
        "unlike_panels": list(dict.fromkeys(track for (track, _), own in panels.items() if len(own) > 1)),
    }


def _without_names(given: Sequence[Rating]) -> list[Item]:
    """Return each stimulus's ratings on each track, by a number for the listener. Repeated ones count as their mean."""
    numbers = {sitting: str(number) for number, sitting in enumerate(sorted({each.sitting for each in given}), 1)}
    scores = defaultdict[tuple[str, ...], dict[str, list[float]]](dict)
    for each in given:
        place = each.signal.track, each.signal.system, each.signal.target, each.signal.kind
        scores[place].setdefault(numbers[each.sitting], []).append(each.score)
    return [
        {
            "track": track,
            "algorithm": system,
            "target": target,
            "kind": kind,
            "by": {n: fmean(x) for n, x in by.items()},
        }
        for (track, system, target, kind), by in scores.items()
    ]


def _comments(kept: Sequence[Rating]) -> list[dict[str, str]]:
    """Each once, though a file repeats it on every row of its trial."""
    said = dict.fromkeys((each.sitting, each.signal.track, each.signal.target, each.comment) for each in kept)
    return [{"track": track, "target": target, "text": text} for _, track, target, text in said if text]
