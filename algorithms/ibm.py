"""The ideal binary mask, an oracle of the SiSEC 2018 campaign."""

from typing import Annotated

from bench.core.arrays import Audio, Stems
from bench.core.declare import Range, adapter
from bench.core.track import PAIR
from bench.dsp.stft import Exponent, Hop, Stft, Window, check_stft, resynthesise


@adapter(oracle=True, cite=("stoter2018",), check=check_stft, targets=PAIR)
def separate(
    mixture: Audio,
    rate: int,
    stems: Stems,
    *,
    alpha: Exponent = 1.0,
    theta: Annotated[float, Range(0, 10, "the share of the mixture that a stem must reach")] = 0.5,
    window: Window = 2048,
    hop: Hop = 1024,
) -> Stems:
    """The ideal binary mask: a bin goes to each stem that reaches half of the mixture there.

    Each channel has its own mask. The default is IBM1 of the SiSEC 2018 campaign, and alpha=2 gives IBM2.
    """
    stft = Stft(window, hop)
    X = stft.forward(mixture)
    level = theta * abs(X) ** alpha
    masked = ((name, X * (abs(stft.forward(stem)) ** alpha >= level)) for name, stem in stems.items())
    return resynthesise(stft, mixture, masked)
