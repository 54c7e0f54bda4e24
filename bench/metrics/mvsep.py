"""This suite gives the MVSEP leaderboard's six metrics, which `_mvsep_scores` computes."""

from collections.abc import Iterator, Sequence

from bench.arrays import Stems, forget
from bench.metrics._mvsep_scores import mixture_levels, scores
from bench.suite import Score, Suite
from bench.track import Track


def score(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    for stems in estimates:
        yield [row for target in stems for row in _rows(track, stems, target)]


def _rows(track: Track, stems: Stems, target: str) -> list[Score]:
    if mixture_levels not in track.memo:
        track.memo[mixture_levels] = mixture_levels(track.mixture, track.rate)
    values = scores(track.targets[target], estimate := stems[target], track.rate, levels=track.memo[mixture_levels])
    forget(estimate)
    return [Score(target, metric, value) for metric, value in values.items()]


SUITE = Suite(
    score,
    metrics={
        **dict.fromkeys(("bleedless", "fullness", "l1_freq", "aura_stft", "aura_mrstft"), "index"),
        "log_wmse": "log",
    },
    variant="MVSEP's metrics as in msst 0.1.0, whole track",
    together=False,
    memory=30,
    silent=("estimates",),
)
