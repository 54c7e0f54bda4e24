"""`peass-ratios` and `peass`: the decomposition's energy ratios, and the perceptual scores."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from bench.arrays import Audio, Stems, decibels, energy
from bench.metrics.peass import package
from bench.suite import Score, Suite
from bench.track import Track

if TYPE_CHECKING:
    from bench.metrics.peass.decomposition import Parts

Decomposer = Callable[[Sequence[Audio], Sequence[tuple[int, Audio]], int], Iterator["Parts"]]

RATIOS = ("SDR", "SAR", "SIR", "ISR")
_SHORTEST = 0.5  # seconds: one frame at 1 kHz
# Distortion and interference normally have the energy of their sum, to within a few percent.
_CANCELLATION = 2


def _ours(sources: Sequence[Audio], estimates: Sequence[tuple[int, Audio]], rate: int) -> Iterator["Parts"]:
    from bench.metrics.peass.decomposition import decompose

    return decompose(sources, estimates, rate)


def score(
    track: Track, estimates: Sequence[Stems], *, decomposer: Decomposer = _ours, perceptual: bool = False
) -> list[list[Score]]:
    """Every stem is its own reference. The accompaniment, if asked for, is one source beside the vocals."""
    if len(track.mixture) < _SHORTEST * track.rate:
        metrics, why = (*package.SCORES, *RATIOS), f"PEASS needs at least {_SHORTEST} s of audio"
        return [[Score(target, m, math.nan, why) for target in stems for m in metrics] for stems in estimates]
    scores: list[list[Score]] = [[] for _ in estimates]
    for pair in (False, True):
        asked = [(i, t) for i, stems in enumerate(estimates) for t in stems if pair == (t not in track.stems)]
        if not asked:
            continue
        references = track.references(pair=pair)
        indexed = [(list(references).index(target), estimates[i][target]) for i, target in asked]
        for (i, target), parts in zip(asked, decomposer(list(references.values()), indexed, track.rate), strict=True):
            values = ratios(parts) | (package.perceive(parts, track.rate) if perceptual else {})
            instability = _instability(parts)
            for metric, value in values.items():
                note = "" if metric in ("SDR", "SAR") else instability  # these two do not depend on the split
                scores[i].append(
                    Score(target, metric, value, note, bool(note), references="+".join(sorted(references)))
                )
    return scores


def ratios(parts: "Parts") -> dict[str, float]:
    target, distortion, interference, artefacts = parts
    return {
        "SDR": float(decibels(energy(target), energy(distortion + interference + artefacts))),
        "SAR": float(decibels(energy(target + distortion + interference), energy(artefacts))),
        "SIR": float(decibels(energy(target + distortion), energy(interference))),
        "ISR": float(decibels(energy(target), energy(distortion))),
    }


def _instability(parts: "Parts") -> str:
    apart, together = (
        energy(parts.distortion) + energy(parts.interference),
        energy(parts.distortion + parts.interference),
    )
    if apart <= _CANCELLATION * together:
        return ""
    return (
        f"target distortion and interference cancel: they hold {decibels(apart, together):.0f} dB more than their sum"
    )


PEASS_RATIOS = Suite(
    score,
    metrics=dict.fromkeys(RATIOS, "dB"),
    variant="PEASS 2 decomposition, every stem its own reference",
    engines={package.NAME: partial(score, decomposer=package.decompose)},
    check=lambda engine: package.require(f"--engine {engine}") if engine == package.NAME else None,
    on_request=("accompaniment",),
    needs_others=True,
    cite=("emiya2011",),
    memory=250,
)

PEASS = replace(
    PEASS_RATIOS,
    score=partial(score, perceptual=True),
    metrics=dict.fromkeys(package.SCORES, "points") | dict(PEASS_RATIOS.metrics),
    variant="PEASS 2 perceptual scores and decomposition, every stem its own reference",
    engines={package.NAME: partial(score, decomposer=package.decompose, perceptual=True)},
    check=lambda _: package.require("the peass suite"),
    memory=2500,
)
