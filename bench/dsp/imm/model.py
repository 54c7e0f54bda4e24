"""This module holds the parameters of Durrieu et al.'s source/filter model, and computes its variances."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import RandomState

from bench.arrays import Array
from bench.dsp.imm import kernels


@dataclass
class Model:
    """A Model is a solo plus an accompaniment (eqs. 11 and 12). `alpha` and `beta` are their squared panning gains."""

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
        kernels.sparse_source(self.HF0[at], self.WF0, self.active[at], out)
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
        whole += kernels.NOISE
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
    return np.asarray(D / max(D.mean(), np.float32(1e-30)) + kernels.NOISE)
