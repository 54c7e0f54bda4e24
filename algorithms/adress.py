"""This module implements ADRess (Barry, Lawlor and Coyle 2004), as section 2 of Sofianos et al. 2010 gives it."""

from typing import Annotated, Literal

from bench.arrays import Audio, Stems
from bench.declare import Range, adapter
from bench.dsp.azimuth import Index, Side, Steps, SubspaceWidth, check_subspace, nulls, with_phase
from bench.dsp.stft import Cutoff, FftSize, Hop, Stft, Window

Form = Annotated[Literal["peaks", "fitzgerald"], Range(help="Sofianos's eq. 4, or FitzGerald 2013's eqs. 7-8")]


@adapter(stereo=True, cite=("barry2004", "sofianos2010"), check=check_subspace)
def separate(
    mixture: Audio,
    rate: int,
    *,
    index: Index = 85.0,
    width: SubspaceWidth = 30.0,
    resolution: Steps = 100,
    side: Side = "both",
    form: Form = "peaks",
    cutoff: Cutoff = 0.0,
    window: Window = 4096,
    hop: Hop = 1024,
    n_fft: FftSize = None,
) -> Stems:
    """The original ADRess: magnitudes rebuilt from the azimugram's nulls, not masked.

    The paper gives no settings for this baseline, so the defaults are SEMANICS's: gains from 0.70 to 1.
    The paper scales the channel in which the target is louder; for a centred voice that is either,
    so by default we look on both sides of the centre.
    Its output is one magnitude, which we give the mixture's phase in each channel. FitzGerald's
    form takes level and phase from the dominant channel: the left, unless side=right.
    """
    stft = Stft(window, hop, n_fft)
    spectra = stft.forward(mixture)
    azimugram = nulls(spectra, index, width, resolution, side)  # eq. 3
    if form == "peaks":
        spectra = with_phase(azimugram.peaks, spectra)  # eqs. 4 and 5
    else:
        dominant = spectra[int(side == "right")]
        spectra[:] = with_phase((abs(dominant) - azimugram.low).clip(0) * azimugram.inside, dominant)
    spectra[..., stft.frequencies(rate) < cutoff] = 0
    return stft.split(mixture, spectra)
