"""Adress with nearest-neighbour inpainting (FitzGerald and Jaiswal 2013, section IV)."""

import numpy as np

from bench.core.arrays import Audio, Stems
from bench.core.declare import adapter
from bench.dsp.median import neighbour_median
from bench.dsp.neighbours import Neighbours, nearest
from bench.dsp.stereo import Position, Resolution, Width, region_mask, with_phase
from bench.dsp.stft import Cutoff, FftSize, Hop, Stft, Window, check_stft


@adapter(stereo=True, cite=("fitzgerald2012inpainting",), check=check_stft)
def separate(
    mixture: Audio,
    rate: int,
    *,
    neighbours: Neighbours = 80,
    position: Position = 0.0,
    width: Width = 0.8,
    resolution: Resolution = None,
    cutoff: Cutoff = 100.0,
    window: Window = 4096,
    hop: Hop = 1024,
    n_fft: FftSize = None,
) -> Stems:
    """Adress vocal removal, with the backing track's holes filled from its nearest neighbours.

    A hole is a bin that was removed as vocals. It is filled from similar frames, and keeps the mixture's phase. It
    stays empty if it is a hole in all of them. The vocals are the mixture less the backing track. The paper gives only
    the cut-off. The number of neighbours and the STFT are FitzGerald 2012's, and the stereo width is FitzGerald 2013's.
    """
    stft = Stft(window, hop, n_fft)
    spectra = stft.forward(mixture)
    holes = region_mask(spectra, position, width, resolution)
    holes[:, stft.frequencies(rate) < cutoff] = False
    for channel in spectra:
        X = abs(channel)
        backing = X * ~holes
        filled = neighbour_median(backing, nearest(backing, neighbours), ignore_zeros=True)  # eqs. 1 and 4
        channel[:] = with_phase((X - np.minimum(filled, X)) * holes, channel)  # eq. 3; what is left is vocals
    return stft.split(mixture, spectra)
