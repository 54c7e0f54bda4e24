"""NNAd, from section 4 of FitzGerald 2013."""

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
    """NNM's mask times Ad's: vocals do not repeat, and lie near the centre.

    NNM (nnm.py) masks what repeats, and Ad (ad.py) masks what is off centre. Details are as in those files.
    With stages=2, Ad's mask is computed from NNM's vocals, and not from the mixture.
    """
    stft = Stft(window, hop, n_fft)
    spectra = stft.forward(mixture)
    M = region_mask(spectra, position, width, resolution)  # eq. 9
    is_low = stft.frequencies(rate) < cutoff

    def mask(channel: Array) -> None:
        channel *= vocal_mask(abs(channel), neighbours, tolerance)  # eq. 15

    each(mask, spectra)
    if stages == 2:
        spectra[..., is_low] = 0
        spectra = stft.forward(stft.inverse(spectra, len(mixture)))
        M = region_mask(spectra, position, width, resolution)
    M[:, is_low] = False
    spectra *= M  # eqs. 16 and 17
    return stft.split(mixture, spectra)  # eqs. 18 and 19 amount to the mixture less the vocals
