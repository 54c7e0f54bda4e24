"""What repeats: the nearest-neighbour median (FitzGerald 2013, section 3), and REPET-SIM's background."""

from functools import partial
from typing import Annotated

import numpy as np

from bench.core.arrays import Array
from bench.core.declare import Range
from bench.dsp.compiled import kernel
from bench.dsp.median import neighbour_median
from bench.dsp.neighbours import nearest
from bench.dsp.shared import once
from bench.dsp.threads import in_stretches

Tolerance = Annotated[float, Range(0.001, 1000, "lambda of the soft mask; larger keeps less as vocals")]

_BLOCK = 12  # frames masked at once, so that they stay in cache
_ROWS = 512  # of the similarity matrix, held at once


def vocal_mask(magnitudes: Array, neighbours: int, tolerance: float, *, search: Array | None = None) -> Array:
    """Return a soft mask of what does not repeat in `magnitudes`. If given, `search` is used to compare frames."""
    compute = partial(_vocal_mask, magnitudes, neighbours, tolerance, magnitudes if search is None else search)
    return once(compute, magnitudes, neighbours, tolerance) if search is None else compute()


def _vocal_mask(magnitudes: Array, neighbours: int, tolerance: float, search: Array) -> Array:
    similar = nearest(search, neighbours)  # eq. 10
    background = neighbour_median(magnitudes, similar)  # eq. 11

    def mask(start: int) -> None:
        X, Y = magnitudes[start : start + _BLOCK], background[start : start + _BLOCK]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratio = np.fmin(Y / X, 1)  # eq. 12; a silent bin counts as background
            Y[:] = 1 - np.exp(np.log(ratio) ** 2 * (-0.5 / tolerance**2))  # eqs. 13 and 15

    in_stretches(mask, range(0, len(magnitudes), _BLOCK))
    return background


def similar_frames(magnitudes: Array, count: int, distance: float) -> Array:
    """Return a row for each frame, with the indices of up to `count - 1` other frames most like it by cosine.

    Chosen frames lie over `distance` frames from each other and from that frame. `len(magnitudes)` pads short rows.
    """
    norms = np.sqrt(np.einsum("ij,ij->i", magnitudes, magnitudes, dtype=np.float64))
    unit = (magnitudes / np.where(norms, norms, 1)[:, None]).astype(np.float32)
    chosen = np.full((len(unit), count), len(unit), np.int32)
    for start in range(0, len(unit), _ROWS):
        _peaks(unit[start : start + _ROWS] @ unit.T, int(distance), chosen[start : start + _ROWS])
    return np.ascontiguousarray(chosen[:, 1 : max((chosen < len(unit)).sum(axis=1).max(), 2)])


def repeating(magnitudes: Array, similar: Array) -> Array:
    """Return the median of each frame's `similar` frames, capped by the frame itself. A frame with none is kept."""
    lifted = np.vstack([np.maximum(magnitudes, np.float32(1e-30)), np.zeros_like(magnitudes[:1])])
    medians = neighbour_median(lifted, np.vstack([similar, similar[:1]]), ignore_zeros=True)[:-1]
    return np.where(medians > 0, np.minimum(medians, magnitudes), magnitudes)


@kernel
def _peaks(similarity: Array, distance: int, chosen: Array) -> None:
    """Fill `chosen` with the indices of each row's highest peaks, over `distance` apart. Overwrite `similarity`."""
    width = 32
    tops = np.empty(-(-similarity.shape[1] // width), similarity.dtype)
    for row in range(len(similarity)):
        values, first, last = similarity[row], 0, similarity.shape[1]
        for place in range(chosen.shape[1]):
            for stretch in range(first // width, -(-last // width)):
                tops[stretch] = values[stretch * width : (stretch + 1) * width].max()
            stretch = int(np.argmax(tops))
            if tops[stretch] <= 0:
                break
            chosen[row, place] = peak = stretch * width + int(values[stretch * width :][:width].argmax())
            first, last = max(peak - distance - 1, 0), min(peak + distance + 1, len(values))
            values[first:last] = 0
