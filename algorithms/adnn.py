"""AdNN, from the last paragraph of section 4 of FitzGerald 2013."""

from bench.core.arrays import Audio, Stems
from bench.core.declare import adapter
from bench.dsp.neighbours import Neighbours
from bench.dsp.repetition import Tolerance, vocal_mask
from bench.dsp.stereo import Position, Resolution, Width, region_mask
from bench.dsp.stft import Cutoff, FftSize, Hop, Stft, Window, check_stft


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
) -> Stems:
    """Adress first, then nearest-neighbour median filtering of what it extracted.

    The paper reports that this order loses more vocals than the reverse order, NNAd. It does not say when to remove
    the bins below `cutoff`, so we do that before the median filtering. Other details are as in nnm.py and ad.py.
    """
    stft = Stft(window, hop, n_fft)
    spectra = stft.forward(mixture)
    M = region_mask(spectra, position, width, resolution)  # eq. 9
    M[:, stft.frequencies(rate) < cutoff] = False
    spectra *= M
    for channel in spectra:
        channel *= vocal_mask(abs(channel), neighbours, tolerance)  # eqs. 10-15, on the masked bins
    return stft.split(mixture, spectra)
