"""Screening, against MUSHRA's rule written plainly. Every rating here is scripted: no one listened."""

import numpy as np
import pytest

from bench.store import ratings
from bench.store.ratings import Rating, Signal


def rating(listener, trial, kind, score, target="vocals", is_audible=True, test="t"):
    signal = Signal(str(trial), target, kind, is_audible=is_audible)
    return Rating(test, str(listener), str(trial), kind, "", score, "", signal)


def rated(kind, scores, **options):
    """From a row for each listener, and a column for each trial."""
    return [rating(*place, kind, score, **options) for place, score in np.ndenumerate(scores)]


def dropped(given):
    return {int(listener) for _, listener in ratings.screened_out(given)}


def plainly_dropped(references, anchors):
    counted = anchors[:, (anchors > 90).mean(axis=0) <= 0.25]
    return {
        listener
        for listener, (reference, anchor) in enumerate(zip(references, counted, strict=True))
        if np.mean(reference < 90) > 0.15 or (anchor.size and np.mean(anchor > 90) > 0.15)
    }


def random_panels(number):
    random = np.random.default_rng(0)
    for _ in range(number):
        shape, fooled = (random.integers(1, 13), random.integers(1, 21)), random.uniform(0, 0.4)
        references = random.choice([89, 90, 100], shape, p=[0.05, 0.15, 0.8])
        yield references, random.choice([91, 90, 50], shape, p=[fooled, 0.1, 0.9 - fooled])


def test_screening_is_the_plain_rule(effort):
    for references, anchors in random_panels(200 * effort):
        given = rated("reference", references) + rated("anchor70", anchors)
        assert dropped(given) == plainly_dropped(references, anchors)


def test_excusing_an_anchor_that_cannot_be_heard_only_keeps_more_listeners(effort):
    spared = 0
    for references, anchors in random_panels(200 * effort):
        given = [rating(*at, "anchor70", score, is_audible=at[1] % 3 > 0) for at, score in np.ndenumerate(anchors)]
        ours, plain = dropped(rated("reference", references) + given), plainly_dropped(references, anchors)
        assert ours <= plain
        spared += len(plain - ours)
    assert spared


@pytest.mark.parametrize(("misses", "score", "is_dropped"), [(3, 89, False), (4, 89, True), (20, 90, False)])
def test_the_limit_is_more_than_15_percent_of_trials(misses, score, is_dropped):
    for kind, wrong, right in (("reference", score, 100), ("anchor70", 180 - score, 50)):
        scores = np.full((4, 20), right)
        scores[0, :misses] = wrong
        assert dropped(rated(kind, scores)) == ({0} if is_dropped else set())


@pytest.mark.parametrize(
    ("fooled", "listeners", "are_dropped"), [(1, 1, False), (1, 3, False), (1, 4, True), (2, 7, False), (2, 8, True)]
)
def test_a_trial_counts_unless_its_anchor_fools_over_a_quarter(fooled, listeners, are_dropped):
    scores = [[95]] * fooled + [[50]] * (listeners - fooled)
    another_test = rated("anchor70", [[50]] * 20, test="other")
    assert dropped(rated("anchor70", scores) + another_test) == (set(range(fooled)) if are_dropped else set())


@pytest.mark.parametrize("excuse", [{"target": "bass"}, {"is_audible": False}])
def test_an_anchor_that_cannot_be_heard_drops_no_one(excuse):
    assert not dropped(rated("anchor70", [[100], [50], [50], [50]], **excuse))
