"""The stereo source/filter model of Durrieu et al. 2009, fitted by its Algorithm 1. Matrices are transposed.

With S = gain * SF0 * SPhi + SM, every update needs D / S^2 for its numerator and 1 / S for its
denominator. `out[0]` takes the first and `out[1]` the second. D and SM are `(channels, frames, bins)`.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import RandomState

from bench.core.arrays import Array
from bench.dsp.compiled import kernel

NOISE = np.float32(1e-9)  # added to data and model alike, where the data's mean is 1

FLOOR = 1e-10  # of every factor, which keeps float32 clear of denormals
# Eqs. 18 and 19 overshoot as printed. This is the exponent at which such a step cannot lower the likelihood.
GAIN_STEP = 0.5

_BLOCK = 96  # frames worked on at once, so that they stay in cache
_NORMALISE_EVERY = 10  # it changes no variance and no update, only the range of the factors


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


@dataclass
class Model:
    """A solo plus an accompaniment (eqs. 11 and 12). `alpha` and `beta` are their squared panning gains."""

    WF0: Array  # (pitches, bins)
    HF0: Array  # (frames, pitches), or one column for each of `active`
    WGamma: Array | None  # (atoms, bins); None without smooth filters
    HGamma: Array  # (filters, atoms), or the filters themselves
    HPhi: Array  # (frames, filters)
    WM: Array  # (components, bins)
    HM: Array  # (frames, components)
    alpha: Array  # (channels,)
    beta: Array  # (channels, components)
    active: Array | None = None  # (frames, few): the only rows of WF0 that each frame may use

    @classmethod
    def random(
        cls, D: Array, WF0: Array, WGamma: Array | None, filters: int, components: int, random: RandomState
    ) -> "Model":
        channels, frames, bins = D.shape

        def draw(*shape: int) -> Array:
            return (np.abs(random.randn(*shape)) + 0.01).astype(np.float32)

        HGamma = draw(filters, bins if WGamma is None else len(WGamma))
        model = cls(
            WF0, draw(frames, len(WF0)), WGamma, HGamma, draw(frames, filters), draw(components, bins),
            draw(frames, components), np.ones(channels, np.float32), np.ones((channels, components), np.float32),
        )  # fmt: skip
        model.normalise()
        # Start the solo and the accompaniment at the data's level, so that neither begins ahead.
        model.HF0 *= D.mean() / model.solo().mean()
        model.HM *= D.mean() * bins / model.HM.sum(axis=1).mean()
        return model

    @property
    def WPhi(self) -> Array:
        return self.HGamma if self.WGamma is None else np.asarray(self.HGamma @ self.WGamma)

    def along(self, path: Array, reach: int, HF0: Array) -> "Model":
        """Return a model that allows only pitches within `reach` steps of `path`, starting from activations `HF0`."""
        active = path[:, None] + np.arange(-reach, reach + 1)
        exists = (active >= 0) & (active < len(self.WF0))
        active = active.clip(0, len(self.WF0) - 1)
        return replace(self, HF0=np.take_along_axis(HF0, active, axis=1) * exists, active=active)

    def with_unvoiced(self) -> "Model":
        """Return a model with an extra, flat source spectrum for unvoiced sound. It starts at 1% of the source."""
        assert self.active is not None
        flat = np.full_like(self.WF0[:1], 1 / self.WF0.shape[1])
        active = np.column_stack([self.active, np.full(len(self.active), len(self.WF0))])
        HF0 = np.column_stack([self.HF0, self.HF0.sum(axis=1) / 100])
        return replace(self, WF0=np.vstack([self.WF0, flat]), HF0=HF0, active=active)

    def source(self, at: slice, out: Array) -> Array:
        """Fill and return `out` with the spectra of the solo's source in the frames `at` (eq. 6)."""
        if self.active is None:
            return np.asarray(np.matmul(self.HF0[at], self.WF0, out=out))
        sparse_source(self.HF0[at], self.WF0, self.active[at], out)
        return out

    def music(self, at: slice, out: Array) -> Array:
        """Fill and return `out` with the accompaniment's variance in each channel of the frames `at` (eq. 9)."""
        np.matmul(
            (self.beta[:, None] * self.HM[at]).reshape(-1, len(self.WM)), self.WM, out=out.reshape(-1, out.shape[2])
        )
        return out

    def solo(self) -> Array:
        """Return the solo's variance before panning, as `(frames, bins)`: its source times its filter (eq. 8)."""
        return np.asarray(
            self.source(slice(None), np.empty((len(self.HM), self.WM.shape[1]), np.float32)) * (self.HPhi @ self.WPhi)
        )

    def variances(self) -> tuple[Array, Array]:
        """Return the solo's variance and the whole mixture's, each as `(channels, frames, bins)`."""
        solo = self.alpha[:, None, None] * self.solo()
        whole = self.music(slice(None), np.empty_like(solo))
        whole += solo
        whole += NOISE
        return solo, whole

    def log_likelihood(self, D: Array) -> float:
        """Return the mean log-likelihood per bin of the power spectra `D`, less its constant (eq. 10)."""
        S = self.variances()[1]
        return -float(np.mean(np.log(S) + D / S, dtype=np.float64))

    def normalise(self) -> None:
        """Rescale filters, spectra and panning gains in place to sum to 1. Activations compensate (section 3.2)."""
        for shapes, weights in ((self.HGamma, self.HPhi), (self.WM, self.HM), (self.beta.T, self.HM)):
            sums = shapes.sum(axis=1)
            shapes /= sums[:, None]
            weights *= sums
        sums = self.HPhi.sum(axis=1, keepdims=True)
        self.HPhi /= sums
        self.HF0 *= sums * self.alpha.sum()
        self.alpha /= self.alpha.sum()


def powers(spectra: Array) -> Array:
    """Return the data D that the model is fitted to: power spectra with a mean of 1, since level does not matter."""
    D = np.square(abs(spectra) / max(abs(spectra).max(), np.float32(1e-30)))
    return np.asarray(D / max(D.mean(), np.float32(1e-30)) + NOISE)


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
    """The updates of a Model's factors by Algorithm 1 of Durrieu et al. 2009, a block of frames at a time."""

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
            for_solo(b.D, b.SM, b.SPhi, b.SF0, m.alpha, b.summed)
            if m.active is None:
                dots = _project(b.summed, m.WF0)
            else:
                sparse_dots(b.summed, m.WF0, m.active[b.at], dots := np.empty((2, *HF0.shape), np.float32))
            _step(HF0, *dots)  # eq. 13
            m.source(b.at, b.SF0)
            for_solo(b.D, b.SM, b.SF0, b.SPhi, m.alpha, b.summed)
            _step(HPhi, *_project(b.summed, WPhi))  # eq. 14
            np.matmul(HPhi, WPhi, out=b.SPhi)
            per_channel(b.D, b.SM, b.SF0, b.SPhi, m.alpha, b.apart)
            _step(HM, *np.sum(_project(b.apart, m.WM) * m.beta[:, None], axis=1))  # eq. 15
            m.music(b.at, b.SM)
            if filters:
                for_solo(b.D, b.SM, b.SF0, b.SPhi, m.alpha, b.summed)
                sums += HPhi.T @ b.summed
        if filters:
            _step(m.HGamma, *(sums if m.WGamma is None else sums @ m.WGamma.T))  # eq. 16, with the gains squared

    def spectra(self) -> None:
        """Update the accompaniment's spectra, WM (eq. 17)."""
        m, WPhi = self.model, self.model.WPhi
        sums = np.zeros((2, *m.WM.shape), np.float32)
        for b in self.blocks:
            np.matmul(m.HPhi[b.at], WPhi, out=b.SPhi)
            per_channel(b.D, b.SM, b.SF0, b.SPhi, m.alpha, b.apart)
            weights = (m.beta[:, None] * m.HM[b.at]).reshape(-1, len(m.WM))
            sums += weights.T @ b.apart.reshape(2, len(weights), -1)
        _step(m.WM, *sums)

    def panning(self) -> None:
        """Update the panning gains of the solo and the accompaniment (eqs. 18 and 19). This needs two channels."""
        m, WPhi = self.model, self.model.WPhi
        sums = np.zeros((2, len(m.alpha)))
        for b in self.blocks:
            m.music(b.at, b.SM)
            for_gains(b.D, b.SM, b.SF0, np.matmul(m.HPhi[b.at], WPhi, out=b.SPhi), m.alpha, sums)
        _step(m.alpha, *sums, exponent=GAIN_STEP)
        sums = np.zeros((2, *m.beta.shape))
        for b in self.blocks:
            per_channel(b.D, b.SM, b.SF0, np.matmul(m.HPhi[b.at], WPhi, out=b.SPhi), m.alpha, b.apart)
            sums += np.sum(_project(b.apart, m.WM) * m.HM[b.at], axis=2)
        _step(m.beta, *sums, exponent=GAIN_STEP)


def _project(ratios: Array, spectra: Array) -> Array:
    return np.asarray(ratios.reshape(-1, ratios.shape[-1]) @ spectra.T).reshape(*ratios.shape[:-1], -1)
