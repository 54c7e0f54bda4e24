"""Scoring a mono downmix as mir_eval's `bss_eval_sources` does. It forgives filtering of the reference."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from bench.core.arrays import Array, Stems, downmix, is_zero
from bench.core.suite import Score, Suite
from bench.core.track import Track
from bench.metrics.passes import Pass, mir_eval_sources, passes
from bench.metrics.projection import memory

_METRICS = ("SDR", "SIR", "SAR")


def _ours(one: Pass) -> list[Array]:
    return list(one.projector().energies(one.indexed()).of_sources()[[0, 2, 3], :, 0].T)


def score(track: Track, estimates: Sequence[Stems], *, by_mir_eval: bool = False) -> Iterator[list[Score]]:
    if downmix not in track.memo:
        track.memo[downmix] = replace(
            track, mixture=downmix(track.mixture), stems={name: downmix(audio) for name, audio in track.stems.items()}
        )
    mono, engine = track.memo[downmix], mir_eval_sources if by_mir_eval else _ours
    for stems in estimates:
        mixed = {target: downmix(audio) for target, audio in stems.items()}
        audible = {target: audio for target, audio in mixed.items() if target not in mono.silent and not is_zero(audio)}
        yield [
            Score(target, metric, float(value), references=one.label)
            for one in passes(mono, audible)
            for target, values in zip(one.reported, engine(one), strict=True)
            for metric, value in zip(_METRICS, values, strict=True)
        ]


SUITE = Suite(
    score,
    metrics=dict.fromkeys(_METRICS, "dB"),
    variant="BSS Eval v3 sources, whole track, on the mean of the channels",
    engines={"mir_eval": partial(score, by_mir_eval=True)},
    together=False,
    needs_others=True,
    weighted={"GNSDR": "gSDR"},
    cite=("vincent2006",),
    joint_memory=lambda stems, *_: memory(stems, channels=1),
)
