"""The Cholesky factor of a block-Toeplitz matrix, a row at a time, by the Schur algorithm.

The algorithm stores only two block rows, called generators. Hyperbolic rotations between them give each row of the
factor, so the time is quadratic. Each row is applied to the right-hand sides at once, while it is in the cache.
"""

import numpy as np

from bench.core.arrays import Array
from bench.dsp import lanes
from bench.dsp.compiled import kernel
from bench.dsp.lanes import FLOATS, get, put


def whiten(first: Array, right: Array, factor: Array) -> Array | None:
    """Factor a block-Toeplitz matrix as U.T @ U (Cholesky), and return `right @ inv(U)`.

    `first` is the first block row of that matrix. Return None if the matrix is not positive definite.
    Pass an empty `factor` to discard U. Otherwise `factor` is filled with U's upper triangle, row after row.
    """
    signals, size = first.shape
    try:
        leading = np.linalg.inv(np.linalg.cholesky(first[:, :signals])) @ first
    except np.linalg.LinAlgError:
        return None
    # Both generators, then the right-hand sides. The margins let a row be worked on in whole, aligned vectors.
    rows = lanes.zeros(2 * signals + len(right), FLOATS * (size // FLOATS + 3))
    rows[:signals, FLOATS : FLOATS + size] = rows[signals : 2 * signals, FLOATS : FLOATS + size] = leading
    rows[2 * signals :, FLOATS : FLOATS + size] = right
    whitened = np.empty(right.shape)
    return whitened if _recursion(rows, signals, whitened, factor) else None


@kernel
def _recursion(rows: Array, signals: int, whitened: Array, factor: Array) -> bool:
    """Run the Schur algorithm's loop for `whiten`. Fill `whitened` with the result, and return whether it succeeded.

    `rows` holds two block rows (the generators), then the right-hand sides. The algorithm shifts the first generator
    one block to the right at each lag. Instead of moving the data, this code reads further to the left.
    """
    (count, size), width, stored = whitened.shape, rows.shape[1], 0
    sines, cosines, secants, shares = np.zeros(signals), np.ones(signals), np.ones(signals), np.zeros(count)
    for diagonal in range(size):
        i, column = diagonal % signals, FLOATS + diagonal
        shift = diagonal - i
        pivot = rows[i, column - shift]
        for k in range(signals if shift else 0):  # each rotation puts a zero in the second generator
            sines[k] = rows[signals + k, column] / pivot
            if not abs(sines[k]) < 1:
                return False
            cosines[k] = np.sqrt((1 - sines[k]) * (1 + sines[k]))
            secants[k] = 1 / cosines[k]
            pivot = (pivot - sines[k] * rows[signals + k, column]) * secants[k]
        for k in range(count):
            shares[k] = whitened[k, diagonal] = rows[2 * signals + k, column] / pivot
        for at in range(column - diagonal % FLOATS, FLOATS + size, FLOATS):
            row = get(rows, i * width + at - shift)
            for k in range(signals):
                # The second update uses the first one's result, which is what keeps the rotation stable.
                other = get(rows, (signals + k) * width + at)
                row = (row - other * sines[k]) * secants[k]
                put(rows, (signals + k) * width + at, other * cosines[k] - row * sines[k])
            put(rows, i * width + at - shift, row)
            for k in range(count):
                place = (2 * signals + k) * width + at
                put(rows, place, get(rows, place) - row * shares[k])
        if len(factor):
            kept, made = factor[stored:], rows[i, column - shift :]
            for t in range(size - diagonal):
                kept[t] = made[t]
            stored += size - diagonal
    return True


@kernel
def substitute_back(factor: Array, right: Array) -> None:
    """Solve U x = row for each row of `right`, in place. `factor` is the upper triangle U, with its rows end to end."""
    stop = len(factor)
    for at in range(right.shape[1] - 1, -1, -1):
        start = stop - (right.shape[1] - at)
        row = factor[start + 1 : stop]
        for k in range(len(right)):
            solved, total = right[k, at + 1 :], 0.0
            for t in range(len(row)):
                total += row[t] * solved[t]
            right[k, at] = (right[k, at] - total) / factor[start]
        stop = start
