"""This module calls python-peass as a black box. It is GPL-3, so it is an extra, and nothing of it is ported."""

import importlib.util
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.arrays import Audio
from bench.errors import BenchError

if TYPE_CHECKING:
    from bench.metrics.peass.decomposition import Parts

NAME = "python-peass"
SCORES = ("OPS", "TPS", "APS", "IPS")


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
    from bench.metrics.peass.decomposition import Parts

    return Parts(made.true_target, made.target_distortion, made.interference, made.artifacts)
