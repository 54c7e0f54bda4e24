"""dNNAd, from section 4.1 of FitzGerald 2013."""

import numpy as np

from bench.core.arrays import Array, Audio, Stems
from bench.core.declare import adapter
from bench.dsp.neighbours import Neighbours
from bench.dsp.repetition import Tolerance, vocal_mask
from bench.dsp.stereo import Position, Resolution, Stages, Width, region_mask
from bench.dsp.stft import Cutoff, FftSize, Hop, Stft, Window, check_stft
from bench.dsp.threads import each


@adapter(stereo=True, cite=("fitzgerald2013",), check=check_stft)
def separate(
    mixture: Audio,
    rate: int,
    *,
    neighbours: Neighbours = 100,
    tolerance: Tolerance = 1.0,
    position: Position = 0.0,
    width: Width = 0.8,
    resolution: Resolution = None,
    cutoff: Cutoff = 130.0,
    window: Window = 4096,
    hop: Hop = 1024,
    n_fft: FftSize = None,
    stages: Stages = 1,
) -> Stems:
    """NNAd, with repeats sought in the differences between successive frames.

    The differences serve only to find similar frames. The median is still taken over magnitudes. With stages=2, the
    stereo mask (Ad) is computed from the median filter's vocals, and not from the mixture. The paper does not describe
    stages=2, but that setting fits the paper's scores better. Other details are as in nnm.py and ad.py.
    """
    stft = Stft(window, hop, n_fft)
    spectra = stft.forward(mixture)
    M = region_mask(spectra, position, width, resolution)  # eq. 9
    is_low = stft.frequencies(rate) < cutoff

    def mask(channel: Array) -> None:
        X = abs(channel)
        channel *= vocal_mask(X, neighbours, tolerance, search=np.diff(X, axis=0, prepend=np.float32(0)))  # eq. 20

    each(mask, spectra)
    if stages == 2:
        spectra[..., is_low] = 0
        spectra = stft.forward(stft.inverse(spectra, len(mixture)))
        M = region_mask(spectra, position, width, resolution)
    M[:, is_low] = False
    spectra *= M  # eqs. 16 and 17
    return stft.split(mixture, spectra)
