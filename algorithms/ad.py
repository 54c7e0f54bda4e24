"""Ad, which separates by stereo position, from section 2 of FitzGerald 2013."""

from bench.core.arrays import Audio, Stems
from bench.core.declare import adapter
from bench.dsp.stereo import Position, Resolution, Width, region_mask
from bench.dsp.stft import Cutoff, FftSize, Hop, Stft, Window, check_stft


@adapter(stereo=True, cite=("fitzgerald2013", "barry2004"), check=check_stft)
def separate(
    mixture: Audio,
    rate: int,
    *,
    position: Position = 0.0,
    width: Width = 0.8,
    resolution: Resolution = None,
    cutoff: Cutoff = 130.0,
    window: Window = 4096,
    hop: Hop = 1024,
    n_fft: FftSize = None,
) -> Stems:
    """Adress with a binary mask: what is panned near the centre is vocals.

    `position` moves that centre. The paper gives no azimuth resolution, so by default positions are continuous.
    We follow the paper's prose for eqs. 4-6: the gain reaches 1 at the centre, and left is negative.
    """
    stft = Stft(window, hop, n_fft)
    spectra = stft.forward(mixture)
    M = region_mask(spectra, position, width, resolution)  # eqs. 4-6 and 9
    M[:, stft.frequencies(rate) < cutoff] = False
    spectra *= M
    return stft.split(mixture, spectra)
