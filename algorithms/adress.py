"""ADRess (Barry, Lawlor and Coyle 2004), as section 2 of Sofianos et al. 2010 gives it."""

from typing import Annotated, Literal

from bench.core.arrays import Audio, Stems
from bench.core.declare import Range, adapter
from bench.dsp.stereo import Index, Side, Steps, SubspaceWidth, check_subspace, nulls, with_phase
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

    A null is the gain at which one channel, scaled, best cancels the other in a bin. Sofianos et al. give no settings
    for ADRess, so we take the gains of their own method, SEMANICS: 0.70 to 1. The authors scale the channel in which
    the target is louder. A centred voice has none, so by default we scale the louder channel of each bin.
    ADRess gives one magnitude for each bin, and we add each channel's phase from the mixture. With form=fitzgerald,
    level and phase come from the left channel, or from the right if side=right.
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
