"""BSS Eval v3 for source images: one set of 512-tap filters, and one score, per track."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from bench.arrays import Array, Stems
from bench.metrics import peers
from bench.metrics.passes import Pass, passes
from bench.metrics.projection import METRICS
from bench.suite import Score, Suite
from bench.track import Track


def _ours(one: Pass) -> list[Array]:
    return one.projector().whole(one.indexed())


def score(
    track: Track, estimates: Sequence[Stems], engine: Callable[[Pass], list[Array]] = _ours
) -> Iterator[list[Score]]:
    for stems in estimates:
        yield [
            Score(target, metric, float(value), references=one.label)
            for one in passes(track, stems)
            for target, values in zip(one.reported, engine(one), strict=True)
            for metric, value in zip(METRICS, values, strict=True)
        ]


SUITE = Suite(
    score,
    metrics=dict.fromkeys(METRICS, "dB"),
    variant="BSS Eval v3 images, whole track",
    engines={
        "museval": partial(score, engine=peers.museval_whole),
        "mir_eval": partial(score, engine=peers.mir_eval_whole),
    },
    together=False,
    needs_others=True,
    cite=("vincent2006", "vincent2007"),
)
