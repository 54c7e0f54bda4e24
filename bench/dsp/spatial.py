"""Sources by their stereo positions: a Wiener filter learnt from a mask, and symmetric FastICA (Hyvärinen 1999)."""

import numpy as np

from bench.core.arrays import Array, Audio

_LOADING = 0.03  # the share of each covariance that is diffuse
_BLOCK = 256

_ITERATIONS, _TOLERANCE = 200, 1e-6


def wiener(spectra: Array, mask: Array) -> Array:
    """Return the voice's part of the stereo `spectra`, `(2, frames, bins)`, given its mask `(frames, bins)`.

    This is a Wiener filter. The voice's panning is fixed, so we estimate it over wider bands than the backing's.
    """
    voice, backing = _covariance(spectra, mask, 61), _covariance(spectra, 1 - mask, 9)
    out = np.empty_like(spectra)
    for start in range(0, len(mask), _BLOCK):
        at = slice(start, start + _BLOCK)
        (left, right), m = spectra[:, at], mask[at]
        a, b, c = (m * v + (1 - m) * other for v, other in zip(voice, backing, strict=True))
        scale = m / (a * b - np.abs(c) ** 2)
        left, right = scale * (b * left - c * right), scale * (a * right - c.conj() * left)
        out[:, at] = voice[0] * left + voice[2] * right, voice[2].conj() * left + voice[1] * right
    return out


def _covariance(spectra: Array, mask: Array, bins: int) -> tuple[Array, Array, Array]:
    """Return the masked source's left power, right power and cross term for each bin, scaled to a trace of 2."""
    from scipy.ndimage import convolve1d

    left, right = spectra * (mask / (np.sqrt(np.abs(spectra).mean(axis=0)) + np.float32(1e-15)))
    sums = (np.sum(x * y.conj(), axis=0) for x, y in ((left, left), (right, right), (left, right)))
    a, b, c = (convolve1d(total, np.ones(bins)) for total in sums)
    a, b = a.real + np.float32(1e-25), b.real + np.float32(1e-25)
    scale = 2 * (1 - _LOADING) / (a + b)
    return a * scale + _LOADING, b * scale + _LOADING, c * scale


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
