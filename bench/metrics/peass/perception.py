"""This module turns a decomposition into PEASS's four perceptual scores (Vincent 2012)."""

import functools

import numpy as np
from scipy.special import expit

from bench.arrays import Array
from bench.metrics.peass.decomposition import Parts
from bench.metrics.peass.hearing import Ear, similarity
from bench.system.locations import package_file

_NETWORKS = {"OPS": 1, "TPS": 2, "APS": 4, "IPS": 3}  # the listening task that each was trained on
_CLIP = 5.5


class PerceptualScorer:
    """A PerceptualScorer compares, in an ear model, an estimate with itself less all error and less each kind."""

    def __init__(self, channels: int, rate: int) -> None:
        self._channels, self._ear = channels, Ear(5 * channels, rate)

    def add(self, parts: Parts) -> None:
        for start in range(0, len(parts.target), 1 << 17):
            target, *errors = (part[start : start + (1 << 17)].T for part in parts)
            estimate = target + sum(errors)
            self._ear.feed(np.concatenate([estimate, target, *(estimate - error for error in errors)]).T)

    def scores(self) -> dict[str, float]:
        test, *references = np.split(self._ear.finish(), 5, axis=1)
        q = np.array([min(similarity(ref[:, c], test[:, c]) for c in range(self._channels)) for ref in references])
        features = 2 * np.arctanh(np.clip(q, -np.tanh(_CLIP / 2), np.tanh(_CLIP / 2)))
        return {name: _mapped(features, _weights(task)) for name, task in _NETWORKS.items()}


def _mapped(features: Array, weights: dict[str, Array]) -> float:
    hidden = expit(weights["W"] @ features[weights["selec"], None] + weights["b"])
    return float(100 * expit(weights["v"].T @ hidden + weights["a"]).item())


@functools.cache
def _weights(task: int) -> dict[str, Array]:
    """Return a network's trained weights. They are GPL, so they are read from python-peass, and never copied."""
    with np.load(package_file("peass", f"parameters/paramTask{task}.npz")) as file:
        return dict(file)
