"""Telling whether a difference is real, by confidence intervals and paired tests over tracks."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array

MIN_TRACKS = 6  # with five, even five wins give a two-sided p of 0.0625
RESAMPLES = 2000
SEED = 0
ALPHA = 0.05
FEW_SYSTEMS = 8  # up to this many, the body of a report tests every pair
_POWER = 0.8
_EXACT = 50  # differences, up to which SciPy too is exact when there are no ties

_Scores = Mapping[str, Mapping[str, float]]  # by system, then track
Songs = Mapping[str, str]  # by track, for those that are not independent: what they are part of
_NO_SONGS: Songs = {}


@dataclass(frozen=True)
class PairedTest:
    """Two systems compared on the tracks that both have. Too few make `p` NaN. A song's clips count as one track."""

    first: str
    second: str
    tracks: int
    difference: float
    wins: int
    losses: int
    p: float
    p_holm: float = math.nan
    noun: str = "track"  # or "song", if clips were joined
    family: int = 1  # the number of tests that `p_holm` is corrected for


class SignedRanks(NamedTuple):
    sign: int  # of the side that the ranks favour
    p: float  # NaN if there are too few songs


def average(values: Iterable[float], how: str, weights: Sequence[float] | None = None) -> float:
    """Return the mean or the median. With `weights` it is their weighted mean."""
    with np.errstate(invalid="ignore"):
        return float(
            np.median([*values]) if how == "median" and not weights else np.average([*values], weights=weights)
        )


def interval(scores: Mapping[str, float], how: str, songs: Songs = _NO_SONGS) -> tuple[float, float] | None:
    """Return the 95% percentile bootstrap interval of the mean or median, or None if scores are few or not finite.

    The clips of a song are drawn together, and count as one.
    """
    clips, values = _by_song(scores, songs), np.array(list(scores.values()))
    if len(clips) < MIN_TRACKS or not np.isfinite(values).all():
        return None
    draws = np.random.default_rng(SEED).integers(len(clips), size=(RESAMPLES, len(clips)))
    if len(clips) == len(values):
        averages = np.median(values[draws], axis=1) if how == "median" else values[draws].mean(axis=1)
    else:
        averages = [average(itertools.chain(*(clips[song] for song in draw)), how) for draw in draws]
    low, high = np.percentile(averages, [2.5, 97.5])
    return float(low), float(high)


def independent(tracks: Iterable[str], songs: Songs) -> int:
    """Return how many of the tracks count in a test."""
    return len({songs.get(track, track) for track in tracks})


def _by_song(scores: Mapping[str, float], songs: Songs) -> list[list[float]]:
    clips = defaultdict(list)
    for track, value in scores.items():
        clips[songs.get(track, track)].append(value)
    return list(clips.values())


def compare(scores: _Scores, sign: int = 1, songs: Songs = _NO_SONGS) -> list[PairedTest]:
    """Run a signed-rank test on every pair of systems, given their scores by track. Apply Holm's correction.

    In each result, `first` is the system that the test favours. With a `sign` of -1, the lower score wins.
    """
    scores = {name: {track: sign * value for track, value in scores[name].items()} for name in scores}
    pairs = (_pair(a, b, scores, songs) for a, b in itertools.combinations(scores, 2))
    return corrected([replace(pair, difference=sign * pair.difference) for pair in pairs if pair])


def leading_pairs(scores: _Scores, best: str, sign: int, songs: Songs) -> list[PairedTest]:
    """Return Holm-corrected tests of every pair of systems. With over eight systems, test only pairs with `best`."""
    if len(scores) <= FEW_SYSTEMS:
        return compare(scores, sign, songs)
    return chosen_pairs(scores, ((best, name) for name in scores if name != best), sign, songs)


def chosen_pairs(scores: _Scores, names: Iterable[tuple[str, str]], sign: int, songs: Songs) -> list[PairedTest]:
    return corrected([pair for two in names for pair in compare({name: scores[name] for name in two}, sign, songs)])


def corrected(pairs: Sequence[PairedTest]) -> list[PairedTest]:
    adjusted, family = holm([pair.p for pair in pairs]), sum(not math.isnan(pair.p) for pair in pairs)
    return [replace(pair, p_holm=p, family=family) for pair, p in zip(pairs, adjusted, strict=True)]


def least_p(tracks: int) -> float:
    """Return the smallest p that the signed-rank test can give, which is when one side wins on every track."""
    return 2.0 ** (1 - tracks)


def p_in_words(p: float) -> str:
    return f"p = {p:.3f}" if p >= 0.001 else "p below 0.001"


def holm(p_values: Sequence[float]) -> list[float]:
    """Return the p-values after Holm's step-down adjustment. NaN stands for no test, and is not counted."""
    tested = sorted((p, index) for index, p in enumerate(p_values) if not math.isnan(p))
    adjusted, floor = [math.nan] * len(p_values), 0.0
    for rank, (p, index) in enumerate(tested):
        adjusted[index] = floor = max(floor, min((len(tested) - rank) * p, 1.0))
    return adjusted


def _pair(first: str, second: str, scores: _Scores, songs: Songs) -> PairedTest | None:
    if not (gaps := differences(scores[first], scores[second])):
        return None
    by_song = song_means(gaps, songs)
    test, mean = signed_rank_test(by_song), average(by_song, "mean")
    if (test.sign or mean) < 0:
        first, second, mean, by_song = second, first, -mean, -by_song
    wins, losses = int((by_song > 0).sum()), int((by_song < 0).sum())
    noun = "song" if len(by_song) < len(gaps) else "track"
    return PairedTest(first, second, len(by_song), mean, wins, losses, test.p, noun=noun)


def differences(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    """Return the first score less the second, on each track that has both. Two infinite scores tie."""
    return {track: 0.0 if x == second[track] else x - second[track] for track, x in first.items() if track in second}


def song_means(gaps: Mapping[str, float], songs: Songs) -> Array:
    means = np.array([sum(clips) / len(clips) for clips in _by_song(gaps, songs)])
    return np.where(np.isnan(means), 0, means)


def signed_rank_test(gaps: Array) -> SignedRanks:
    ranks = _signed_ranks(gaps)
    return SignedRanks(int(np.sign(ranks.sum())), _signed_rank_p(ranks) if len(gaps) >= MIN_TRACKS else math.nan)


def mean_interval(gaps: Array) -> tuple[float, float] | None:
    """Return Student's 95% interval of the mean, or None if the gaps are few or not finite."""
    from scipy.special import stdtrit

    if len(gaps) < MIN_TRACKS or not np.isfinite(gaps).all():
        return None
    reach = stdtrit(len(gaps) - 1, 1 - ALPHA / 2) * gaps.std(ddof=1) / math.sqrt(len(gaps))
    return float(gaps.mean() - reach), float(gaps.mean() + reach)


def songs_needed(gaps: Array) -> float:
    """Return how many songs, drawn like these, give the signed-rank test four chances in five to find a gap above 0.

    Its statistic is about normal, around the chance that two songs' gaps have a positive sum. NaN for under three.
    """
    if len(gaps) < 3:
        return math.nan
    chances = (1 + np.sign(np.nan_to_num(gaps[:, None] + gaps)).mean(axis=1)) / 2
    if (excess := chances.mean() - 0.5) <= 0:
        return math.inf
    level, power = map(NormalDist().inv_cdf, (1 - ALPHA / 2, _POWER))
    return max(float((level * 3**-0.5 + power * 2 * chances.std()) / excess) ** 2, len(gaps) + 1, MIN_TRACKS)


def _signed_ranks(gaps: Array) -> Array:
    """Rank the non-zero differences by size, and return the signed ranks. Each is doubled, to keep ties integral."""
    kept = gaps[gaps != 0]
    ordered = np.sort(np.abs(kept))
    doubled = sum(np.searchsorted(ordered, np.abs(kept), side) for side in ("left", "right")) + 1
    return np.asarray(np.where(kept > 0, doubled, -doubled))


def _signed_rank_p(ranks: Array) -> float:
    """Return the two-sided p of Wilcoxon's signed-rank test.

    Up to 50 ranks, p is exact even with ties. With more, it comes from the normal approximation.
    """
    sizes = np.abs(ranks)
    if len(ranks) > _EXACT:
        return math.erfc(abs(ranks.sum()) / math.sqrt(2 * np.sum(sizes**2)))
    chances = np.zeros(sizes.sum() + 1)
    chances[0] = 1
    for size in sizes:
        chances = (chances + np.roll(chances, size)) / 2
    return min(2 * float(chances[: (sizes.sum() - abs(ranks.sum())) // 2 + 1].sum()), 1.0)
