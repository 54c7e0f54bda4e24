"""BSS Eval v3 for source images (stems with all their channels). It scores each track as a whole."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from bench.core.arrays import Array, Stems
from bench.core.suite import Score, Suite
from bench.core.track import Track
from bench.metrics.passes import Pass, mir_eval_whole, museval_whole, passes
from bench.metrics.projection import METRICS, Projector, memory

_AT_ONCE = 8  # estimates


def _ours(one: Pass) -> list[Array]:
    return one.projector().whole(one.indexed())


def score(
    track: Track, estimates: Sequence[Stems], engine: Callable[[Pass], list[Array]] = _ours
) -> Iterator[list[Score]]:
    planned = [list(passes(track, stems)) for stems in estimates]
    every = [one for of_one_system in planned for one in of_one_system]
    scores = dict(zip(map(id, every), _together(every) if engine is _ours else map(engine, every), strict=True))
    for of_one_system in planned:
        yield [
            Score(target, metric, float(value), references=one.label)
            for one in of_one_system
            for target, values in zip(one.reported, scores[id(one)], strict=True)
            for metric, value in zip(METRICS, values, strict=True)
        ]


def _together(every: list[Pass]) -> list[list[Array]]:
    """Return the BSS Eval v3 scores of each Pass's estimates. Passes with the same references are scored together."""
    scores: dict[Projector, Iterator[Array]] = {}
    for projector in dict.fromkeys(one.projector() for one in every):
        asked = [pair for one in every if one.projector() is projector for pair in one.indexed()]
        scores[projector] = iter(
            [row for at in range(0, len(asked), _AT_ONCE) for row in projector.whole(asked[at:][:_AT_ONCE])]
        )
    return [[next(scores[one.projector()]) for _ in one.reported] for one in every]


SUITE = Suite(
    score,
    metrics=dict.fromkeys(METRICS, "dB"),
    variant="BSS Eval v3 images, whole track",
    engines={
        "museval": partial(score, engine=museval_whole),
        "mir_eval": partial(score, engine=mir_eval_whole),
    },
    needs_others=True,
    cite=("vincent2006", "vincent2007"),
    joint_memory=memory,
)
