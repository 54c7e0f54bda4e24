"""REPET-SIM, which separates by repetition, from Rafii and Pardo 2012."""

from typing import Annotated

import numpy as np

from bench.core.arrays import Audio, Stems
from bench.core.declare import Range, adapter
from bench.dsp.repetition import repeating, similar_frames
from bench.dsp.stft import Cutoff, Hop, Stft, Window, check_stft


@adapter(cite=("rafii2012",), check=check_stft)
def separate(
    mixture: Audio,
    rate: int,
    *,
    frames: Annotated[int, Range(2, 10000, "k, the most similar frames to seek")] = 100,
    distance: Annotated[float, Range(0, 600, "d, the least time between two of them, in seconds")] = 1.0,
    cutoff: Cutoff = 100.0,
    window: Window = 2048,
    hop: Hop = 1024,
) -> Stems:
    """REPET with a similarity matrix: the accompaniment is the median of similar frames, wherever they lie.

    We lack the paper, so the details follow nussl 1.1.9. A frame does not count as similar to itself.
    The window is the square root of a Hann window. The vocals start at the bin nearest to `cutoff`.
    """
    stft = Stft(window, hop, shape="sine")
    X = stft.forward(mixture)
    V = abs(X)
    J = similar_frames(V.mean(axis=0), frames, distance * rate / hop)
    for channel, magnitudes in zip(X, V, strict=True):
        W = repeating(magnitudes, J)
        channel *= 1 - W / np.maximum(magnitudes, 1e-30)
    X[..., : round(cutoff * window / rate)] = 0
    return stft.split(mixture, X)
