"""Screening after MUSHRA, for listeners who rate the true stem too low, or a copy cut at 7 kHz too high."""

from collections import defaultdict
from collections.abc import Sequence

from bench.ratings import MID_ANCHOR, REFERENCE, Rating, Signal
from bench.stems.words import place_of
from bench.system.names import count

THRESHOLD = 90  # points. The hidden reference is to be rated at least this, and the anchor at most.
MOST_MISSED_PERCENT = 15  # of a listener's trials
MOST_FOOLED_PERCENT = 25  # of a trial's listeners. If more rate its anchor too high, the anchor is at fault.

_LOW_STEMS = {"bass", "kick"}  # which a low-pass at 7 kHz leaves as they are

Sitting = tuple[str, str]  # the ids of a test and of one listener who took it


def dropped(ratings: Sequence[Rating]) -> dict[Sitting, str]:
    """Return why each listener who fails the screening is dropped, keyed by `(test, listener)`."""
    references, anchors = [rating for rating in ratings if rating.signal.kind == REFERENCE], _counted_anchors(ratings)
    checks = {
        f"the hidden reference below {THRESHOLD}": [(rating, rating.score < THRESHOLD) for rating in references],
        f"the 7 kHz anchor above {THRESHOLD}": [
            (rating, rating.score > THRESHOLD and _can_be_heard(rating.signal)) for rating in anchors
        ],
    }
    reasons: dict[Sitting, list[str]] = defaultdict(list)
    for fault, outcomes in checks.items():
        misses: dict[Sitting, list[bool]] = defaultdict(list)
        for rating, is_missed in outcomes:
            misses[rating.sitting].append(is_missed)
        for sitting, missed in misses.items():
            if 100 * sum(missed) > MOST_MISSED_PERCENT * len(missed):
                reasons[sitting].append(f"{fault} in {sum(missed)} of {count(len(missed), 'trial')}")
    return {sitting: f"rated {', and '.join(faults)}" for sitting, faults in reasons.items()}


def unscreened(ratings: Sequence[Rating]) -> set[Sitting]:
    """Return each `(test, listener)` that cannot be screened, because they rated no hidden reference."""
    screened = {rating.sitting for rating in ratings if rating.signal.kind == REFERENCE}
    return {rating.sitting for rating in ratings} - screened


def _counted_anchors(ratings: Sequence[Rating]) -> list[Rating]:
    """Return the ratings of the 7 kHz anchor, without the trials in which it fooled too many listeners."""
    by_trial: dict[tuple[str, str, str], list[Rating]] = defaultdict(list)
    for rating in ratings:
        if rating.signal.kind == MID_ANCHOR:
            by_trial[rating.test, rating.signal.track, rating.signal.target].append(rating)
    return [rating for trial in by_trial.values() if not _fools_too_many(trial) for rating in trial]


def _fools_too_many(trial: Sequence[Rating]) -> bool:
    fooled = {rating.listener for rating in trial if rating.score > THRESHOLD}
    return 100 * len(fooled) > MOST_FOOLED_PERCENT * len({rating.listener for rating in trial})


def _can_be_heard(anchor: Signal) -> bool:
    """Tell whether an anchor differs enough from the reference for a high rating to be a fault.

    MUSHRA has no such excuse. So the trial stays in a listener's total, or their other faults would weigh more.
    """
    return anchor.is_audible and _LOW_STEMS.isdisjoint(place_of(anchor.target))
