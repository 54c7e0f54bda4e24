"""The original ADRess's azimugram (Sofianos et al. 2010, eqs. 3-5), reduced to what is used of it.

|X1 - g * X2| is the root of a parabola in g. So its minimum over the gains l / beta is at the one
nearest the vertex, its maximum is at an end, and the plane itself is never built.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from bench.arrays import Array
from bench.declare import Range
from bench.dsp.stft import check_stft
from bench.errors import BenchError

Index = Annotated[float, Range(0, 10000, "d, the middle of the subspace, in steps of gain; beta is the centre")]
Span = Annotated[float, Range(0, 20000, "H, the width of the subspace, in steps of gain")]
Steps = Annotated[int, Range(2, 10000, "beta, the number of gains from 1/beta to 1")]
Side = Annotated[Literal["both", "left", "right"], Range(help="X2, the channel to scale; both: each bin's louder")]


class Nulls(NamedTuple):
    """For each `(frame, bin)`: the azimugram's extremes, and whether its minimum lies in the subspace."""

    low: Array
    high: Array
    inside: Array

    @property
    def peaks(self) -> Array:
        """Eqs. 4 and 5."""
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
    """`magnitudes` with the phase of each channel of `spectra`."""
    size = abs(spectra)
    return np.asarray(spectra * np.divide(magnitudes, size, out=np.zeros_like(size), where=size > 1e-30))
