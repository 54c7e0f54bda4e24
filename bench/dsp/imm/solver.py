"""This module fits the source/filter model by maximum likelihood, with Algorithm 1 of Durrieu et al. 2009."""

import numpy as np

from bench.arrays import Array
from bench.dsp.imm import kernels
from bench.dsp.imm.model import Model

FLOOR = 1e-10  # of every factor, which keeps float32 clear of denormals
# Eqs. 18 and 19 overshoot as printed. This is the exponent at which such a step cannot lower the likelihood.
GAIN_STEP = 0.5

_BLOCK = 96  # frames worked on at once, so that they stay in cache
_NORMALISE_EVERY = 10  # it changes no variance and no update, only the range of the factors


def fit(model: Model, D: Array, iterations: int, *, fixed_filters: bool = False) -> None:
    """Fit `model` in place to the power spectra `D`, by Algorithm 1 of Durrieu et al. 2009."""
    solver = _Solver(model, D)
    for iteration in range(iterations):
        solver.activations(fresh=iteration % _NORMALISE_EVERY == 0, filters=not fixed_filters)
        solver.spectra()
        if len(D) > 1:
            solver.panning()
    model.normalise()


def _step(factor: Array, above: Array, below: Array, *, exponent: float = 1.0) -> None:
    ratio = above / np.maximum(below, 1e-30)
    factor[:] = np.maximum(factor * (ratio if exponent == 1 else ratio**exponent), FLOOR) * (factor > 0)


class _Block:
    def __init__(self, D: Array, at: slice, scratch: Array) -> None:
        self.at, self.D = at, np.ascontiguousarray(D[:, at])
        self.SM, self.SF0 = np.empty_like(self.D), np.empty_like(self.D[0])
        self.SPhi = scratch[0, : self.SF0.size].reshape(self.SF0.shape)
        self.summed = scratch[1, : 2 * self.SF0.size].reshape(2, *self.SF0.shape)
        self.apart = scratch[1, : 2 * self.D.size].reshape(2, *self.D.shape)


class _Solver:
    """A _Solver updates a Model's factors by Algorithm 1 of Durrieu et al. 2009, a block of frames at a time."""

    def __init__(self, model: Model, D: Array) -> None:
        self.model = model
        scratch = np.empty((2, 2 * len(D) * _BLOCK * D.shape[2]), np.float32)
        self.blocks = [_Block(D, slice(start, start + _BLOCK), scratch) for start in range(0, D.shape[1], _BLOCK)]

    def activations(self, *, fresh: bool, filters: bool) -> None:
        """Update the activations (eqs. 13-15), which involve one frame at a time, and then the filters (eq. 16)."""
        m = self.model
        if fresh:
            m.normalise()
        WPhi = m.WPhi
        sums = np.zeros((2, *WPhi.shape), np.float32)
        for b in self.blocks:
            HF0, HPhi, HM = m.HF0[b.at], m.HPhi[b.at], m.HM[b.at]
            if fresh:
                m.source(b.at, b.SF0)
            m.music(b.at, b.SM)
            np.matmul(HPhi, WPhi, out=b.SPhi)
            kernels.for_solo(b.D, b.SM, b.SPhi, b.SF0, m.alpha, b.summed)
            if m.active is None:
                dots = _project(b.summed, m.WF0)
            else:
                kernels.sparse_dots(b.summed, m.WF0, m.active[b.at], dots := np.empty((2, *HF0.shape), np.float32))
            _step(HF0, *dots)  # eq. 13
            m.source(b.at, b.SF0)
            kernels.for_solo(b.D, b.SM, b.SF0, b.SPhi, m.alpha, b.summed)
            _step(HPhi, *_project(b.summed, WPhi))  # eq. 14
            np.matmul(HPhi, WPhi, out=b.SPhi)
            kernels.per_channel(b.D, b.SM, b.SF0, b.SPhi, m.alpha, b.apart)
            _step(HM, *np.sum(_project(b.apart, m.WM) * m.beta[:, None], axis=1))  # eq. 15
            m.music(b.at, b.SM)
            if filters:
                kernels.for_solo(b.D, b.SM, b.SF0, b.SPhi, m.alpha, b.summed)
                sums += HPhi.T @ b.summed
        if filters:
            _step(m.HGamma, *(sums if m.WGamma is None else sums @ m.WGamma.T))  # eq. 16, with the gains squared

    def spectra(self) -> None:
        """Update the accompaniment's spectra, WM (eq. 17)."""
        m, WPhi = self.model, self.model.WPhi
        sums = np.zeros((2, *m.WM.shape), np.float32)
        for b in self.blocks:
            np.matmul(m.HPhi[b.at], WPhi, out=b.SPhi)
            kernels.per_channel(b.D, b.SM, b.SF0, b.SPhi, m.alpha, b.apart)
            weights = (m.beta[:, None] * m.HM[b.at]).reshape(-1, len(m.WM))
            sums += weights.T @ b.apart.reshape(2, len(weights), -1)
        _step(m.WM, *sums)

    def panning(self) -> None:
        """Update the panning gains of the solo and the accompaniment (eqs. 18 and 19). This needs two channels."""
        m, WPhi = self.model, self.model.WPhi
        sums = np.zeros((2, len(m.alpha)))
        for b in self.blocks:
            m.music(b.at, b.SM)
            kernels.for_gains(b.D, b.SM, b.SF0, np.matmul(m.HPhi[b.at], WPhi, out=b.SPhi), m.alpha, sums)
        _step(m.alpha, *sums, exponent=GAIN_STEP)
        sums = np.zeros((2, *m.beta.shape))
        for b in self.blocks:
            kernels.per_channel(b.D, b.SM, b.SF0, np.matmul(m.HPhi[b.at], WPhi, out=b.SPhi), m.alpha, b.apart)
            sums += np.sum(_project(b.apart, m.WM) * m.HM[b.at], axis=2)
        _step(m.beta, *sums, exponent=GAIN_STEP)


def _project(ratios: Array, spectra: Array) -> Array:
    return np.asarray(ratios.reshape(-1, ratios.shape[-1]) @ spectra.T).reshape(*ratios.shape[:-1], -1)
