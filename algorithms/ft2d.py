"""2DFT, which separates by repetition, from Seetharaman, Pishdadian and Pardo 2017."""

from typing import Annotated

import numpy as np

from bench.core.arrays import Audio, Stems
from bench.core.declare import Range, adapter
from bench.dsp.stft import Cutoff, Hop, Stft, Window, check_stft, periodic_part


@adapter(cite=("seetharaman2017",), check=check_stft)
def separate(
    mixture: Audio,
    rate: int,
    *,
    neighbourhood: Annotated[int, Range(3, 1001, "points along the rate axis that a peak must top")] = 25,
    cutoff: Cutoff = 100.0,
    window: Window = 2048,
    hop: Hop = 1024,
) -> Stems:
    """What repeats makes peaks in the spectrogram's 2-D Fourier transform: those are the accompaniment.

    We lack the paper, so this follows nussl 1.1.9's "original" approach. Each channel gets its own soft mask.
    The window is the square root of a Hann window. The vocals start at the bin nearest to `cutoff`.
    """
    stft = Stft(window, hop, shape="sine")
    X = stft.forward(np.pad(mixture, ((0, -len(mixture) % hop), (0, 0))))  # to a whole number of frames
    for channel in X:
        V = abs(channel)
        channel *= 1 - np.minimum(periodic_part(V, neighbourhood), V) / np.maximum(V, 1e-30)
    X[..., : round(cutoff * window / rate)] = 0
    return stft.split(mixture, X)
