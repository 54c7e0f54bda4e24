"""Nearest-neighbour median filtering, from FitzGerald 2012 and section 3 of FitzGerald 2013."""

from bench.core.arrays import Array, Audio, Stems
from bench.core.declare import adapter
from bench.dsp.neighbours import Neighbours
from bench.dsp.repetition import Tolerance, vocal_mask
from bench.dsp.stft import Cutoff, FftSize, Hop, Stft, Window, check_stft
from bench.dsp.threads import each


@adapter(cite=("fitzgerald2012", "fitzgerald2013"), check=check_stft)
def separate(
    mixture: Audio,
    rate: int,
    *,
    neighbours: Neighbours = 100,
    tolerance: Tolerance = 1.0,
    cutoff: Cutoff = 130.0,
    window: Window = 4096,
    hop: Hop = 1024,
    n_fft: FftSize = None,
) -> Stems:
    """Nearest-neighbour median filtering: what repeats is accompaniment.

    Defaults and equation numbers are from FitzGerald 2013. `tolerance` (lambda) is from FitzGerald 2012, which used 80
    neighbours and a cut-off of 100 Hz. Each channel is filtered alone. The papers leave two things
    open: we count a frame among its own neighbours, and take natural logarithms in eq. 13.
    """
    stft = Stft(window, hop, n_fft)
    spectra = stft.forward(mixture)

    def mask(channel: Array) -> None:
        channel *= vocal_mask(abs(channel), neighbours, tolerance)  # eqs. 10-15

    each(mask, spectra)
    spectra[..., stft.frequencies(rate) < cutoff] = 0
    return stft.split(mixture, spectra)
