"""Which listeners are dropped, by how they rated the hidden reference and the 7 kHz anchor."""

from collections import defaultdict
from collections.abc import Sequence

from bench.ratings import MID_ANCHOR, REFERENCE, Rating
from bench.stems.words import place_of
from bench.system.names import count

THRESHOLD = 90  # points. The hidden reference is to be rated at least this, and the anchor at most.
MOST_MISSED_PERCENT = 15  # of a listener's trials

_LOW_STEMS = {"bass", "kick"}  # which a low-pass at 7 kHz leaves as they are

Sitting = tuple[str, str]


def dropped(ratings: Sequence[Rating]) -> dict[Sitting, str]:
    """Each with its reason."""
    references = [each for each in ratings if each.signal.kind == REFERENCE]
    checks = {
        f"the hidden reference below {THRESHOLD}": [(each, each.score < THRESHOLD) for each in references],
        f"the 7 kHz anchor above {THRESHOLD}": [(each, each.score > THRESHOLD) for each in _audible_anchors(ratings)],
    }
    reasons: dict[Sitting, list[str]] = defaultdict(list)
    for fault, outcomes in checks.items():
        misses: dict[Sitting, list[bool]] = defaultdict(list)
        for rating, is_missed in outcomes:
            misses[rating.sitting].append(is_missed)
        for sitting, own in misses.items():
            if 100 * sum(own) > MOST_MISSED_PERCENT * len(own):
                reasons[sitting].append(f"{fault} in {sum(own)} of {count(len(own), 'trial')}")
    return {sitting: f"rated {', and '.join(own)}" for sitting, own in reasons.items()}


def unscreened(ratings: Sequence[Rating]) -> set[Sitting]:
    """Those who were given no hidden reference."""
    return {each.sitting for each in ratings} - {each.sitting for each in ratings if each.signal.kind == REFERENCE}


def _audible_anchors(ratings: Sequence[Rating]) -> list[Rating]:
    """Without the trials in which the 7 kHz anchor cannot be heard: by its audio, by the stem, or by most listeners."""
    by_trial: dict[tuple[str, str, str], list[Rating]] = defaultdict(list)
    for each in ratings:
        if (
            each.signal.kind == MID_ANCHOR
            and each.signal.is_audible
            and _LOW_STEMS.isdisjoint(place_of(each.signal.target))
        ):
            by_trial[each.test, each.signal.track, each.signal.target].append(each)
    return [each for own in by_trial.values() if not _fools_most(own) for each in own]


def _fools_most(ratings: Sequence[Rating]) -> bool:
    fooled = sum(each.score > THRESHOLD for each in ratings)
    return fooled > max(len(ratings) / 2, 1)
