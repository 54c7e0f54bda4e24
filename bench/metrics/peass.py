"""PEASS (Emiya, Vincent, Harlander and Hohmann 2011) with the settings of its version 2, and python-peass."""

import importlib.util
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.core.arrays import Array, Audio, Stems, decibels
from bench.core.declare import Score, Suite
from bench.core.errors import BenchError
from bench.core.track import Track

if TYPE_CHECKING:
    from bench.metrics.peass_decomposition import Parts

NAME = "python-peass"
SCORES = ("OPS", "TPS", "APS", "IPS")

if TYPE_CHECKING:
    from bench.metrics.peass_decomposition import Parts

Decomposer = Callable[[Sequence[Audio], Sequence[tuple[int, Audio]], int], Iterator["Parts"]]

RATIOS = ("SDR", "SAR", "SIR", "ISR")
_SHORTEST = 0.5  # seconds: one frame at 1 kHz
# Distortion and interference normally have the energy of their sum, to within a few percent.
_CANCELLATION = 2


def installed() -> bool:
    return importlib.util.find_spec("peass") is not None


def require(what: str) -> None:
    if not installed():
        raise BenchError(
            f'{what} needs {NAME} (GPL-3). In a clone of sepbench, run: pip install -e ".[peass]". '
            "The peass-ratios suite gives PEASS's SDR, SAR, SIR and ISR without it."
        )


def decompose(sources: Sequence[Audio], estimates: Sequence[tuple[int, Audio]], rate: int) -> Iterator["Parts"]:
    import peass

    for j, estimate in estimates:
        made = peass.decompose_distortion_components(_first(j, sources), estimate.astype(np.float64), None, rate)
        yield _parts(made.waveforms)


def evaluate(sources: Sequence[Audio], j: int, estimate: Audio, rate: int) -> tuple["Parts", dict[str, float]]:
    """Return python-peass's decomposition and perceptual scores for an estimate of `sources[j]`."""
    import peass

    made = peass.predict_perceptual_evaluation_scores(_first(j, sources), estimate.astype(np.float64), None, rate, True)
    kinds = ("overall", "target", "artifact", "interference")
    scores = {name: float(getattr(made, f"{kind}_perceptual_score")) for name, kind in zip(SCORES, kinds, strict=True)}
    return _parts(made.decomposition_waveforms), scores


def _first(j: int, sources: Sequence[Audio]) -> list[Audio]:
    return [source.astype(np.float64) for source in (sources[j], *sources[:j], *sources[j + 1 :])]


def _parts(made: Any) -> "Parts":
    from bench.metrics.peass_decomposition import Parts

    return Parts(made.true_target, made.target_distortion, made.interference, made.artifacts)


def score(
    track: Track, estimates: Sequence[Stems], *, decomposer: Decomposer | None = None, perceptual: bool = False
) -> list[list[Score]]:
    """Return each system's PEASS scores. A stem's references are all the stems. Accompaniment is paired with vocals."""
    if len(track.mixture) < _SHORTEST * track.rate:
        metrics, why = (*SCORES, *RATIOS), f"PEASS needs at least {_SHORTEST} s of audio"
        return [[Score(target, m, math.nan, why) for target in stems for m in metrics] for stems in estimates]
    scores: list[list[Score]] = [[] for _ in estimates]
    for pair in (False, True):
        asked = [(i, t) for i, stems in enumerate(estimates) for t in stems if pair == (t not in track.stems)]
        if not asked:
            continue
        references = track.references(pair=pair)
        indexed = [(list(references).index(target), estimates[i][target]) for i, target in asked]
        measured = _measured(list(references.values()), indexed, track.rate, decomposer, perceptual)
        for (i, target), (energies, perceived) in zip(asked, measured, strict=True):
            instability = _instability(energies)
            for metric, value in (_ratios(energies) | perceived).items():
                note = "" if metric in ("SDR", "SAR") else instability  # these two do not depend on the split
                scores[i].append(
                    Score(target, metric, value, note, bool(note), references="+".join(sorted(references)))
                )
    return scores


def _measured(
    sources: list[Audio], estimates: list[tuple[int, Audio]], rate: int, decomposer: Decomposer | None, perceptual: bool
) -> list[tuple[Array, dict[str, float]]]:
    """Return `(energies of PEASS's parts, perceptual scores)` per estimate. The scores are `{}` unless `perceptual`."""
    from bench.metrics.peass_decomposition import pieces
    from bench.metrics.peass_hearing import PerceptualScorer

    if decomposer is decompose and perceptual:
        theirs = (evaluate(sources, j, estimate, rate) for j, estimate in estimates)
        return [(_energies(parts), perceived) for parts, perceived in theirs]
    energies = np.zeros((len(estimates), 8))
    scorers = [PerceptualScorer(sources[0].shape[1], rate) for _ in estimates if perceptual]
    for index, parts in (
        enumerate(decomposer(sources, estimates, rate)) if decomposer else pieces(sources, estimates, rate)
    ):
        energies[index] += _energies(parts)
        if perceptual:
            scorers[index].add(parts)
    return [(totals, scorers[index].scores() if perceptual else {}) for index, totals in enumerate(energies)]


def ratios(parts: "Parts") -> dict[str, float]:
    return _ratios(_energies(parts))


def _energies(parts: "Parts") -> Array:
    """Return the energies of target t, distortion d, interference i, artefacts a, t+d, t+d+i, d+i+a and d+i."""
    total = np.zeros(8)
    for start in range(0, len(parts.target), 1 << 14):
        t, d, i, a = (part[start : start + (1 << 14)].T.ravel() for part in parts)
        total += [x @ x for x in (t, d, i, a, t + d, t + d + i, d + i + a, d + i)]
    return total


def _ratios(energies: Array) -> dict[str, float]:
    target, distortion, interference, artefacts, distorted, sources, error, _ = energies
    values = decibels(
        np.array([target, sources, distorted, target]), np.array([error, artefacts, interference, distortion])
    )
    return dict(zip(RATIOS, values.tolist(), strict=True))


def _instability(energies: Array) -> str:
    apart, together = energies[1] + energies[2], energies[-1]
    if apart <= _CANCELLATION * together:
        return ""
    return (
        f"target distortion and interference cancel: they hold {decibels(apart, together):.0f} dB more than their sum"
    )


def _memory(stems: int, channels: int, samples: int, rate: int) -> int:
    """Return the bytes for the spectra of a segment, of at most 26 s, and for the parts that are built at once."""
    size = stems * channels * min(samples, 26 * rate)
    return 20 * size + 75 * min(size, 1 << 23)


PEASS_RATIOS = Suite(
    score,
    metrics=dict.fromkeys(RATIOS, "dB"),
    variant="PEASS 2 decomposition, every stem its own reference",
    engines={NAME: partial(score, decomposer=decompose)},
    check=lambda engine: require(f"--engine {engine}") if engine == NAME else None,
    on_request=("accompaniment",),
    needs_others=True,
    cite=("emiya2011",),
    memory=30,
    joint_memory=_memory,
)

PEASS = replace(
    PEASS_RATIOS,
    score=partial(score, perceptual=True),
    metrics=dict.fromkeys(SCORES, "points") | dict(PEASS_RATIOS.metrics),
    variant="PEASS 2 perceptual scores and decomposition, every stem its own reference",
    engines={NAME: partial(score, decomposer=decompose, perceptual=True)},
    check=lambda _: require("the peass suite"),
    memory=40,
)
