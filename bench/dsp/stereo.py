"""Sources by stereo position: both forms of ADRess, a Wiener filter learnt from a mask, and FastICA (Hyvärinen 1999).

Each ADRess looks for the gain g in [0, 1] that best cancels a bin: the minimum of |X1 - g * X2|. Its square is a
parabola in g, with its vertex at Re(X1 / X2). So the frequency-azimuth plane, or azimugram, is never built.

`positions` and `region_mask` follow FitzGerald 2013. X2 is the louder channel, which gives the lower minimum.
`nulls` follows the original, in Sofianos et al. 2010, eqs. 3-5. Of the gains l / beta, the one nearest the vertex gives
the minimum, and the first or the last gives the maximum.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from bench.core.arrays import Array, Audio
from bench.core.declare import Range
from bench.core.errors import BenchError
from bench.dsp.compiled import kernel
from bench.dsp.stft import check_stft
from bench.dsp.threads import each

# These are the parameters of FitzGerald's Adress.
Position = Annotated[float, Range(-1, 1, "d, the vocals' position: -1 is hard left, 1 hard right")]
Width = Annotated[float, Range(0, 4, "H, the width of the region around that position")]
Resolution = Annotated[int | None, Range(2, 100000, "beta, steps across the field; none: continuous")]
Stages = Annotated[int, Range(1, 2, "1: both masks are of the mixture; 2: Adress runs on the first stage's audio")]

# These are the parameters of the original ADRess.
Index = Annotated[float, Range(0, 10000, "d, the middle of the subspace, in steps of gain; beta is the centre")]
SubspaceWidth = Annotated[float, Range(0, 20000, "H, the width of the subspace, in steps of gain")]
Steps = Annotated[int, Range(2, 10000, "beta, the number of gains from 1/beta to 1")]
Side = Annotated[Literal["both", "left", "right"], Range(help="X2, the channel to scale; both: each bin's louder")]

_LOADING = 0.03  # the share of each covariance that is diffuse
_BLOCK = 256

_ITERATIONS, _TOLERANCE = 200, 1e-6


def positions(spectra: Array, resolution: int | None = None) -> Array:
    """Return the stereo position of each bin, as `(frames, bins)`, from -1 (hard left) to 1 (hard right).

    This is eqs. 4-6 of FitzGerald 2013 as its text describes them: the gain 2i/beta reaches 1 at the
    centre, and left is negative. A silent bin is put in the centre.
    """
    return _positions(np.ascontiguousarray(spectra[0]), np.ascontiguousarray(spectra[1]), float(resolution or 0))


def region_mask(spectra: Array, position: float, width: float, resolution: int | None = None) -> Array:
    """Return whether each bin's stereo position is within `width / 2` of `position`, edges included (eq. 9)."""
    slack = 1e-6  # a grid point on the edge must not be lost to rounding

    def inside(start: int) -> Array:
        at = positions(spectra[:, start : start + _BLOCK], resolution)
        return (at >= position - width / 2 - slack) & (at <= position + width / 2 + slack)

    return np.concatenate(each(inside, range(0, spectra.shape[1], _BLOCK)))


@kernel
def _positions(lefts: Array, rights: Array, steps: float) -> Array:
    frames, bins = lefts.shape
    out = np.empty((frames, bins), np.float32)
    for frame in range(frames):
        for k in range(bins):
            a, b = np.float64(lefts[frame, k].real), np.float64(lefts[frame, k].imag)
            c, d = np.float64(rights[frame, k].real), np.float64(rights[frame, k].imag)
            left, right = a * a + b * b, c * c + d * d
            loud = left if left > right else right
            gain = (a * c + b * d) / loud if loud > 0 else 1.0
            gain = gain if gain > 0 else 0.0
            if steps:
                gain = 2 * min(np.floor(gain * steps / 2 + 0.5), np.floor(steps / 2)) / steps
            out[frame, k] = gain - 1 if left > right else 1 - gain
    return out


class Nulls(NamedTuple):
    """For each `(frame, bin)`, how well one stereo channel cancels the other in the ADRess algorithm.

    `low` and `high` are the extremes of |X1 - g * X2| over the gains g. `inside` marks the bins panned as the target.
    """

    low: Array
    high: Array
    inside: Array

    @property
    def peaks(self) -> Array:
        """Return `high - low` for bins in the chosen panning range, and else 0 (Sofianos et al. 2010, eqs. 4-5)."""
        return np.asarray((self.high - self.low) * self.inside)


def check_subspace(parameters: Mapping[str, Any]) -> None:
    check_stft(parameters)
    if parameters["index"] > parameters["resolution"]:
        raise BenchError(f"index must be from 0 to resolution={parameters['resolution']}, not {parameters['index']:g}")


def nulls(spectra: Array, index: float, width: float, resolution: int, side: str) -> Nulls:
    left, right = spectra
    scale_left = abs(left) > abs(right) if side == "both" else side == "left"
    X1, X2 = np.where(scale_left, right, left), np.where(scale_left, left, right)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        vertex = np.nan_to_num((X1 / X2).real)
    step = np.rint(np.clip(vertex, 1 / resolution, 1) * resolution)
    high = np.maximum(abs(X1 - X2 / resolution), abs(X1 - X2))
    return Nulls(abs(X1 - step / resolution * X2), high, abs(step - index) <= width / 2)


def with_phase(magnitudes: Array, spectra: Array) -> Array:
    """Return `magnitudes` with the phase of each channel of `spectra`."""
    size = abs(spectra)
    return np.asarray(spectra * np.divide(magnitudes, size, out=np.zeros_like(size), where=size > 1e-30))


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
