"""This module tracks a melody, as the path through the pitch activations that best trades energy against leaps."""

import numpy as np

from bench.arrays import Array
from bench.dsp.compiled import kernel

_SILENT_DB = 20  # a frame this far below the solo's loud ones is reported as unvoiced


def track(activations: Array, cost: float) -> Array:
    return best_path(np.log(activations, dtype=np.float64), cost)


def contour(hertz: Array, energies: Array, hop_seconds: float) -> Array:
    """Return `(frames, 2)` of time and pitch, as mir_eval wants a melody. Pitch is 0 Hz where the solo is silent."""
    voiced = energies > np.percentile(energies, 90) * 10 ** (-_SILENT_DB / 10)
    return np.column_stack([np.arange(len(hertz)) * hop_seconds, hertz * voiced])


@kernel
def best_path(gains: Array, cost: float) -> Array:
    """Return one state for each frame, maximising the sum of `gains[frame, state]` minus the cost of the leaps.

    A leap from state i to state j costs `cost * abs(i - j)`. As that is linear, two sweeps a frame find the best leaps.
    """
    frames, states = gains.shape
    origins = np.empty((frames, states), np.int32)
    best = np.zeros(states)
    for frame in range(frames):
        origin = origins[frame]
        origin[:] = np.arange(states)
        for state in range(1, states):
            if best[state - 1] - cost > best[state]:
                best[state], origin[state] = best[state - 1] - cost, origin[state - 1]
        for state in range(states - 2, -1, -1):
            if best[state + 1] - cost > best[state]:
                best[state], origin[state] = best[state + 1] - cost, origin[state + 1]
        best += gains[frame]
    path = np.empty(frames, np.int64)
    path[-1] = best.argmax()
    for frame in range(frames - 1, 0, -1):
        path[frame - 1] = origins[frame, path[frame]]
    return path
