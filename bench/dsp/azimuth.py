"""Where each time-frequency bin sits in the stereo field (Adress).

Adress looks for the gain g in [0, 1] that best cancels a bin: the minimum of |quiet - g * loud|.
That is a parabola in g, lowest at Re(L conj R) / |loud|^2, so no frequency-azimuth plane is built.
Scaling the louder channel always leaves the smaller residual, which settles the side.
"""

from typing import Annotated

import numpy as np

from bench.arrays import Array
from bench.declare import Range
from bench.dsp.compiled import kernel

Position = Annotated[float, Range(-1, 1, "d, the vocals' position: -1 is hard left, 1 hard right")]
Width = Annotated[float, Range(0, 4, "H, the width of the region around that position")]
Resolution = Annotated[int | None, Range(2, 100000, "beta, steps across the field; none: continuous")]
_Stages = Annotated[int, Range(1, 2, "1: both masks are of the mixture; 2: Adress runs on the first stage's audio")]


def positions(spectra: Array, resolution: int | None = None) -> Array:
    """The position of each bin's null, `(frames, bins)`, from -1 (hard left) to 1 (hard right).

    Eqs. 4-6 of FitzGerald 2013 as its text describes them: the gain 2i/beta reaches 1 at the
    centre, and left is negative. A silent bin is put in the centre.
    """
    return _positions(np.ascontiguousarray(spectra), float(resolution or 0))


def region_mask(spectra: Array, position: float, width: float, resolution: int | None = None) -> Array:
    """Eq. 9: true for the bins whose null lies within `width / 2` of `position`, edges included."""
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
