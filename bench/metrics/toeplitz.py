"""Linear systems whose matrix holds the correlations of delayed signals (a Gram matrix).

Such a matrix is block-Toeplitz, so the Schur algorithm (`schur`) factors it in quadratic time. LAPACK takes cubic time
but is a few times more precise. So LAPACK is used if the matrix is ill-conditioned, as with band-limited audio.
"""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.core.arrays import Array

RIDGES = (0.0, *np.logspace(-15, -3, 13).tolist())  # added to the diagonal in turn, until it can be factored
_WORST = 1e10  # the mean of the inverse eigenvalues up to which the Schur algorithm is trusted
_PANEL = 256  # rows of a dense factor that are stored together


class Factor:
    """A solver for a matrix that holds the correlations of delayed signals of about unit energy.

    `auto[lag, a, b]` is the sum over t of a(t) * b(t + lag). Right-hand sides are `[lag, signal, column]`.
    """

    def __init__(self, auto: Array) -> None:
        self._auto, self.size = auto, auto.shape[0] * auto.shape[1]
        self._badness = 0.0  # the mean of the inverse eigenvalues, once it has been measured

    def whiten(self, right: Array) -> Array:
        """Return `inv(L) @ right` as `(size, columns)`, where L is the correlation matrix's lower Cholesky factor."""
        rows = self._streamed(right, solving=False)
        return self._dense.whiten(right) if rows is None else rows

    def solve(self, right: Array) -> Array:
        rows = self._streamed(right, solving=True)
        return (self._dense.solve(right) if rows is None else rows).reshape(right.shape)

    @functools.cached_property
    def _dense(self) -> "_Dense":
        return _Dense(self._auto)

    def _streamed(self, right: Array, *, solving: bool) -> Array | None:
        """Do `solve` (if `solving`) or `whiten` by the Schur algorithm. Return None for an ill-conditioned system."""
        from bench.metrics import schur

        if not self._badness < _WORST:
            return None
        factor = np.empty(self.size * (self.size + 1) // 2 if solving else 0)
        first = self._auto.transpose(2, 0, 1).reshape(-1, self.size)
        rows = schur.whiten(first, np.concatenate([_noise(self.size), right.reshape(self.size, -1).T]), factor)
        self._badness = np.inf if rows is None else float(rows[0] @ rows[0]) / self.size
        if rows is None or not self._badness < _WORST:
            return None
        if solving:
            schur.substitute_back(factor, rows[1:])
        return rows[1:].T


@functools.lru_cache(maxsize=16)
def _noise(size: int) -> Array:
    return np.random.default_rng(0).standard_normal((1, size))


class _Dense:
    """A correlation matrix factored by LAPACK's Cholesky routine.

    It adds to the diagonal only if factoring fails, since even 1e-14 changes the frame scores of band-limited audio.
    """

    def __init__(self, auto: Array) -> None:
        taps, signals, _ = auto.shape
        lags = np.concatenate([auto[:0:-1], auto.transpose(0, 2, 1)]).transpose(1, 0, 2).reshape(signals, -1)
        self._rows = sliding_window_view(lags, taps * signals, axis=1)[:, ::-signals].transpose(1, 0, 2)
        self.size = taps * signals
        self._panels: list[tuple[Array, Array]] = []
        if not any(self._with_ridge(ridge) for ridge in RIDGES):
            raise ArithmeticError("the references' correlation matrix cannot be factored")

    def whiten(self, right: Array) -> Array:
        from scipy.linalg import blas

        out, at = right.reshape(self.size, -1).copy(), 0
        for corner, rest in self._panels:
            done = out[at : (at := at + len(corner))]
            done[:] = blas.dtrsm(1.0, corner.T, done, lower=True)
            out[at:] -= rest.T @ done
        return out

    def solve(self, right: Array) -> Array:
        from scipy.linalg import blas

        out, at = self.whiten(right), self.size
        for corner, rest in reversed(self._panels):
            panel = out[at - len(corner) : at]
            panel[:] = blas.dtrsm(1.0, corner.T, panel - rest @ out[at:], lower=True, trans_a=True)
            at -= len(corner)
        return out

    def _gram(self, start: int, stop: int) -> Array:
        signals = self._rows.shape[1]
        rows = self._rows[start // signals : -(-stop // signals), :, start:]
        return np.array(rows).reshape(-1, self.size - start)[start % signals :][: stop - start]

    def _with_ridge(self, ridge: float) -> bool:
        from scipy.linalg import blas, lapack

        self._panels = []
        for at in range(0, self.size, _PANEL):
            rows = self._gram(at, min(at + _PANEL, self.size))
            for _, rest in self._panels:
                above = rest[:, at - self.size :]
                rows -= above[:, : len(rows)].T @ above
            corner, failed = lapack.dpotrf(rows[:, : len(rows)] + ridge * np.eye(len(rows)), lower=True)
            if failed:
                return False
            rest = blas.dtrsm(1.0, corner, rows[:, len(rows) :].T, side=1, lower=True, trans_a=True).T
            self._panels.append((corner.T, rest))
        return True
