"""The multichannel Wiener filter, an oracle of the SiSEC 2018 campaign."""

import numpy as np

from bench.core.arrays import Array, Audio, Stems
from bench.core.declare import adapter
from bench.core.track import PAIR
from bench.dsp.stft import Hop, Stft, Window, check_stft, resynthesise

_LOADING = 1e-10  # keeps the covariance of a panned mono stem invertible


@adapter(oracle=True, cite=("stoter2018",), check=check_stft, targets=PAIR, memory=120)
def separate(mixture: Audio, rate: int, stems: Stems, *, window: Window = 2048, hop: Hop = 1024) -> Stems:
    """The ideal multichannel Wiener filter, under the local Gaussian model.

    Stem j has the covariance v_j(t, f) R_j(f), with both factors taken from the true stem. Its
    estimate is v_j R_j (sum of v R)^-1 x.
    """
    stft = Stft(window, hop)
    x = stft.forward(mixture).T  # (bins, frames, channels)
    models = {name: _model(stft.forward(stem).T) for name, stem in stems.items()}
    whitened = np.empty(x.shape, complex)
    for f, frames in enumerate(x):
        covariance = sum(v[f, :, None, None] * R[f] for v, R in models.values()) + 1e-30 * np.eye(x.shape[2])
        whitened[f] = np.linalg.solve(covariance, frames[..., None])[..., 0]
    filtered = ((name, (v[..., None] * (whitened @ R.swapaxes(1, 2))).T) for name, (v, R) in models.items())
    return resynthesise(stft, mixture, filtered)


def _model(y: Array) -> tuple[Array, Array]:
    """Return the variances v and the spatial covariances R of a stem's spectra y, which are `(bins, frames, channels)`.

    With I channels, R is the mean of y y^H over its power, scaled to a trace of I, and v is y^H R^-1 y / I.
    """
    y, channels = y.astype(complex), y.shape[2]
    unit = y / np.sqrt(np.mean(abs(y) ** 2, axis=2, keepdims=True) + 1e-30)
    R = unit.swapaxes(1, 2) @ unit.conj()
    R = R * channels / (np.trace(R, axis1=1, axis2=2).real[:, None, None] + 1e-30) + _LOADING * np.eye(channels)
    return np.sum(y.conj() * (y @ np.linalg.inv(R).swapaxes(1, 2)), axis=2).real / channels, R
