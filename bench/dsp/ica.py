"""This module implements symmetric FastICA (Hyvärinen 1999), with the log-cosh contrast."""

import numpy as np

from bench.arrays import Array, Audio

_ITERATIONS, _TOLERANCE = 200, 1e-6


def independent_components(audio: Audio, seed: int) -> Array:
    """Return `(components, samples)` with unit variance. Channels that depend on each other give fewer components."""
    centred = audio.T - audio.mean(axis=0, dtype=np.float64)[:, None]
    variances, axes = np.linalg.eigh(centred @ centred.T / len(audio))
    kept = variances > 1e-12 * variances[-1]
    white = (axes[:, kept] / np.sqrt(variances[kept])).T @ centred
    if len(white) < 2:
        return np.asarray(white)
    W = _orthogonal(np.random.RandomState(seed).normal(size=(len(white),) * 2))
    for _ in range(_ITERATIONS):
        g = np.tanh(W @ white)
        slopes = 1 - np.einsum("ct,ct->c", g, g) / len(audio)
        W, before = _orthogonal(g @ white.T / len(audio) - slopes[:, None] * W), W
        if 1 - np.abs(np.sum(W * before, axis=1)).min() < _TOLERANCE:
            break
    return np.asarray(W @ white)


def _orthogonal(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)
