"""python-peass as a black box. It is GPL-3, so it is an extra, and nothing of it is ported."""

import importlib.util
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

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

    from bench.metrics.peass.decomposition import Parts

    for j, estimate in estimates:
        ordered = [source.astype(np.float64) for source in (sources[j], *sources[:j], *sources[j + 1 :])]
        made = peass.decompose_distortion_components(ordered, estimate.astype(np.float64), None, rate).waveforms
        yield Parts(made.true_target, made.target_distortion, made.interference, made.artifacts)


def perceive(parts: "Parts", rate: int) -> dict[str, float]:
    """The auditory model and the trained mapping, applied to a decomposition.

    The package offers the mapping only behind its own decomposition, so ours is put in that
    function's place for the call. That is why the extra pins its version.
    """
    from unittest import mock

    import peass
    from peass.backend_numpy import predictor

    ours = peass.DecompositionResult(peass.DecomposedWaveforms(*map(np.ascontiguousarray, parts)))
    with mock.patch.object(predictor, "decompose_distortion_components", return_value=ours) as stand_in:
        scores = predictor.predict_perceptual_evaluation_scores([parts.target], parts.target, None, rate)
    if not stand_in.called:
        raise BenchError(f'this version of {NAME} is not supported. In a clone, run: pip install -e ".[peass]"')
    stand_in.reset_mock(return_value=True)  # a mock is freed late, and would keep the audio alive
    return {
        "OPS": float(scores.overall_perceptual_score),
        "TPS": float(scores.target_perceptual_score),
        "APS": float(scores.artifact_perceptual_score),
        "IPS": float(scores.interference_perceptual_score),
    }
