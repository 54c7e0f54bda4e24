"""Finding where each time-frequency bin sits in the stereo field, for both forms of ADRess.

Each form looks for the gain g in [0, 1] that best cancels a bin: the minimum of |X1 - g * X2|. Its square is a
parabola in g, with its vertex at Re(X1 / X2). So the frequency-azimuth plane, or azimugram, is never built.

`positions` and `region_mask` follow FitzGerald 2013. X2 is the louder channel, which gives the lower minimum.
`nulls` follows the original, in Sofianos et al. 2010, eqs. 3-5. Of the gains l / beta, the one nearest the vertex gives
the minimum, and the first or the last gives the maximum.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from bench.core.arrays import Array
from bench.core.declare import Range
from bench.core.errors import BenchError
from bench.dsp.compiled import kernel
from bench.dsp.stft import check_stft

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


def positions(spectra: Array, resolution: int | None = None) -> Array:
    """Return the stereo position of each bin, as `(frames, bins)`, from -1 (hard left) to 1 (hard right).

    This is eqs. 4-6 of FitzGerald 2013 as its text describes them: the gain 2i/beta reaches 1 at the
    centre, and left is negative. A silent bin is put in the centre.
    """
    return _positions(np.ascontiguousarray(spectra), float(resolution or 0))


def region_mask(spectra: Array, position: float, width: float, resolution: int | None = None) -> Array:
    """Return whether each bin's stereo position is within `width / 2` of `position`, edges included (eq. 9)."""
    at = positions(spectra, resolution)
    slack = 1e-6  # a grid point on the edge must not be lost to rounding
    return (at >= position - width / 2 - slack) & (at <= position + width / 2 + slack)


@kernel
def _positions(spectra: Array, steps: float) -> Array:
    _, frames, bins = spectra.shape
    out = np.empty((frames, bins), np.float32)
    for frame in range(frames):
        for k in range(bins):
            a, b = np.float64(spectra[0, frame, k].real), np.float64(spectra[0, frame, k].imag)
            c, d = np.float64(spectra[1, frame, k].real), np.float64(spectra[1, frame, k].imag)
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
