"""The ideal ratio mask, an oracle of the SiSEC 2018 campaign."""

from bench.core.arrays import Audio, Stems
from bench.core.declare import adapter
from bench.core.track import PAIR
from bench.dsp.stft import Exponent, Hop, Stft, Window, check_stft, resynthesise


@adapter(oracle=True, cite=("stoter2018",), check=check_stft, targets=PAIR)
def separate(
    mixture: Audio, rate: int, stems: Stems, *, alpha: Exponent = 2.0, window: Window = 2048, hop: Hop = 1024
) -> Stems:
    """The ideal ratio mask: each stem gets its share of a bin's power.

    Each channel has its own mask. The default is IRM2 of the SiSEC 2018 campaign, and alpha=1 gives IRM1.
    """
    stft = Stft(window, hop)
    X = stft.forward(mixture)
    total = sum(abs(stft.forward(stem)) ** alpha for stem in stems.values()) + 1e-30
    masked = ((name, X * (abs(stft.forward(stem)) ** alpha / total)) for name, stem in stems.items())
    return resynthesise(stft, mixture, masked)
