"""The Cholesky factor of a block-Toeplitz Gram matrix, from its correlations.

The block Schur algorithm makes it in quadratic time, where LAPACK takes cubic. Its rounding errors are a few
times LAPACK's, which shows on band-limited audio, so an ill-conditioned matrix is factored by LAPACK after all.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.arrays import Array

_BLOCK = 16  # rows that one step of the Schur algorithm makes, at most
_PANEL = 256  # rows of the factor that are stored together
_WORST = 1e10  # the mean of the inverse eigenvalues up to which the Schur algorithm is trusted


class Factor:
    """For `auto[lag, a, b]`, the sum over t of a(t) * b(t + lag), with signals of about unit energy.

    Right-hand sides are `[lag, signal, column]`. Only the triangle is stored, as panels of rows of the upper factor.
    """

    def __init__(self, auto: Array) -> None:
        taps, signals, _ = auto.shape
        lags = np.concatenate([auto[:0:-1], auto.transpose(0, 2, 1)]).transpose(1, 0, 2).reshape(signals, -1)
        self._rows = sliding_window_view(lags, taps * signals, axis=1)[:, ::-signals].transpose(1, 0, 2)
        self.size = taps * signals
        if self.size <= _PANEL or not self._schur():
            self._dense()

    def whiten(self, right: Array) -> Array:
        """`(size, columns)`. A column's energy is that of its projection."""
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
            own = out[at - len(corner) : at]
            own[:] = blas.dtrsm(1.0, corner.T, own - rest @ out[at:], lower=True, trans_a=True)
            at -= len(corner)
        return out.reshape(right.shape)

    def _gram(self, start: int, stop: int) -> Array:
        """Those rows of the matrix, from the diagonal on."""
        signals = self._rows.shape[1]
        rows = self._rows[start // signals : -(-stop // signals), :, start:]
        return np.array(rows).reshape(-1, self.size - start)[start % signals :][: stop - start]

    def _schur(self) -> bool:
        """Whether it succeeded, on a matrix that is conditioned well enough."""
        taps, signals, _ = self._rows.shape
        block = signals * max(n for n in range(1, max(_BLOCK // signals, 1) + 1) if taps % n == 0)
        height = max(_PANEL // block, 1) * block
        heights = {at: min(height, self.size - at) for at in range(0, self.size, height)}
        self._panels = [(np.zeros((n, n)), np.empty((n, self.size - at - n))) for at, n in heights.items()]
        first, eye = self._gram(0, block), np.eye(block)
        try:
            ahead = behind = _inverse_factor(first[:, :block]) @ first
            for at in range(0, self.size, block):
                if at:
                    ahead, behind = ahead[:, :-block], behind[:, block:]
                    turn = np.linalg.solve(ahead[:, :block].T, behind[:, :block].T).T
                    scale = _inverse_factor(eye - turn @ turn.T)
                    shrink = np.linalg.cholesky(eye - turn.T @ turn).T
                    # The second update uses the first one's result, which is what keeps the rotation stable.
                    behind = scale @ (behind - turn @ ahead)
                    ahead = shrink @ ahead - (shrink @ turn.T @ scale.T) @ behind
                (corner, rest), row = self._panels[at // height], at % height
                corner[row : row + block, row:] = ahead[:, : len(corner) - row]
                rest[row : row + block] = ahead[:, len(corner) - row :]
        except np.linalg.LinAlgError:
            return False
        probe = self.whiten(np.random.default_rng(0).standard_normal((self.size, 2)))
        return bool(np.mean(probe**2) < _WORST)

    def _dense(self) -> None:
        """With the least ridge that lets the factor exist.

        There is none unless stems depend on each other. On band-limited audio even 1e-14 moves frames.
        """
        if not any(self._with_ridge(ridge) for ridge in (0.0, *np.logspace(-15, -3, 13))):
            raise ArithmeticError("the references' correlation matrix cannot be factored")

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


def _inverse_factor(matrix: Array) -> Array:
    from scipy.linalg import lapack

    return np.asarray(lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0])
