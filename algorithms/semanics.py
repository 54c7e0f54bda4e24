"""SEMANICS, from section 3 of Sofianos, Ariyaeeinia and Polfreman 2010."""

from typing import Annotated

import numpy as np

from bench.core.arrays import Array, Audio, Stems
from bench.core.declare import Range, Seed, adapter
from bench.dsp.stereo import (
    Index,
    Side,
    Steps,
    SubspaceWidth,
    check_subspace,
    independent_components,
    nulls,
    with_phase,
)
from bench.dsp.stft import Cutoff, FftSize, Hop, Stft, Window


@adapter(stereo=True, cite=("sofianos2010",), check=check_subspace, memory=100)
def separate(
    mixture: Audio,
    rate: int,
    *,
    discriminate: Annotated[bool, Range(help="amplitude discrimination (section 3.1)")] = True,
    subtract: Annotated[bool, Range(help="non-vocal component subtraction (section 3.2)")] = True,
    bands: Annotated[int, Range(1, 128, "M, sub-bands of equal width in mels")] = 4,
    cutoff: Cutoff = 140.0,
    index: Index = 85.0,
    width: SubspaceWidth = 30.0,
    resolution: Steps = 100,
    side: Side = "both",
    window: Window = 4096,
    hop: Hop = 1024,
    n_fft: FftSize = None,
    seed: Seed = 0,
) -> Stems:
    """ADRess, keeping only bins above their sub-band's mean, less the non-vocal independent component.

    The paper leaves some details open. We take the means of eqs. 6 and 10 over one frame's bins. We always remove the
    bins below `cutoff` (band b0). `side` and the phase work as in adress.py. The non-vocal component is the one least
    correlated with the sum of the channels, whatever the sign (eq. 8). Nothing is subtracted if one channel is a
    multiple of the other.
    """
    stft = Stft(window, hop, n_fft)
    spectra, hertz = stft.forward(mixture), stft.frequencies(rate)
    Y = nulls(spectra, index, width, resolution, side).peaks * (hertz >= cutoff)  # eqs. 3-5
    if discriminate:
        mels = np.log1p(hertz / 700)
        band = np.where(hertz < cutoff, -1, np.minimum(bands * mels // mels[-1], bands - 1))
        for m in np.unique(band[band >= 0]):
            AR = Y[:, band == m]
            Y[:, band == m] = AR * (_mean(AR) < AR)  # eqs. 6, 7 and 9
    if subtract and len(components := independent_components(mixture, seed)) == 2:
        NIC = components[np.abs(components @ mixture.sum(axis=1)).argmin()]  # eq. 8, as both have unit variance
        FNIC = abs(stft.forward(NIC[:, None])[0])
        Y = (Y - _mean(Y) / np.maximum(_mean(FNIC), 1e-20) * FNIC).clip(0)  # eq. 10
    return stft.split(mixture, with_phase(Y, spectra))


def _mean(frames: Array) -> Array:
    return np.asarray(frames.mean(axis=1, keepdims=True))
