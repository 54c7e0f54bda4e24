"""This module does the element-wise parts of Durrieu et al.'s Algorithm 1, each in one pass over a block of frames.

With S = gain * SF0 * SPhi + SM, every update needs D / S^2 for its numerator and 1 / S for its
denominator. `out[0]` takes the first and `out[1]` the second. D and SM are `(channels, frames, bins)`.
"""

import numpy as np

from bench.arrays import Array
from bench.dsp.compiled import kernel

NOISE = np.float32(1e-9)  # added to data and model alike, where the data's mean is 1


@kernel
def per_channel(D: Array, SM: Array, SF0: Array, SPhi: Array, gains: Array, out: Array) -> None:
    """Fill `out`, `(2, channels, frames, bins)`, with D / S^2 and 1 / S, where S is the model (eqs. 15, 17, 19)."""
    for c in range(D.shape[0]):
        gain = gains[c]
        for n in range(D.shape[1]):
            for f in range(D.shape[2]):
                inverse = np.float32(1) / (gain * SF0[n, f] * SPhi[n, f] + SM[c, n, f] + NOISE)
                out[0, c, n, f] = D[c, n, f] * inverse * inverse
                out[1, c, n, f] = inverse


@kernel
def for_solo(D: Array, SM: Array, other: Array, updated: Array, gains: Array, out: Array) -> None:
    """Fill `out` with the numerator and denominator terms for updating the solo's source or filter (eqs. 13, 14, 16).

    `updated` is the one being updated, and `other` is held fixed. `D` is the data, and `SM` the accompaniment's power.
    """
    last = D.shape[0] - 1  # a lone channel stands in for both, which leaves every ratio as it is
    a, b = gains[0], gains[last]
    for n in range(D.shape[1]):
        for f in range(D.shape[2]):
            solo = other[n, f] * updated[n, f]
            left = np.float32(1) / (a * solo + SM[0, n, f] + NOISE)
            right = np.float32(1) / (b * solo + SM[last, n, f] + NOISE)
            out[0, n, f] = other[n, f] * (D[0, n, f] * left * left * a + D[last, n, f] * right * right * b)
            out[1, n, f] = other[n, f] * (left * a + right * b)


@kernel
def for_gains(D: Array, SM: Array, SF0: Array, SPhi: Array, gains: Array, sums: Array) -> None:
    """Add the numerator and denominator of the solo's panning update (eq. 18) to `sums`, which is `(2, channels)`."""
    for c in range(D.shape[0]):
        gain = gains[c]
        for n in range(D.shape[1]):
            above = below = np.float32(0)
            for f in range(D.shape[2]):
                solo = SF0[n, f] * SPhi[n, f]
                inverse = np.float32(1) / (gain * solo + SM[c, n, f] + NOISE)
                above += solo * inverse * (D[c, n, f] * inverse)
                below += solo * inverse
            sums[0, c] += above
            sums[1, c] += below


@kernel
def sparse_dots(ratios: Array, WF0: Array, active: Array, out: Array) -> None:
    """Fill `out` with `ratios @ WF0.T`, at each frame's active pitches only."""
    for n in range(active.shape[0]):
        for k in range(active.shape[1]):
            row = np.uint32(active[n, k])
            above = below = np.float32(0)
            for f in range(WF0.shape[1]):
                above += ratios[0, n, f] * WF0[row, f]
                below += ratios[1, n, f] * WF0[row, f]
            out[0, n, k], out[1, n, k] = above, below


@kernel
def sparse_source(HF0: Array, WF0: Array, active: Array, out: Array) -> None:
    """Fill `out` with the source's spectra, `HF0 @ WF0` (eq. 6), from each frame's active pitches only."""
    for n in range(active.shape[0]):
        for f in range(WF0.shape[1]):
            out[n, f] = 0
        for k in range(active.shape[1]):
            row, weight = np.uint32(active[n, k]), HF0[n, k]
            for f in range(WF0.shape[1]):
                out[n, f] += weight * WF0[row, f]
