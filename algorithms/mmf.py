"""Multipass median filtering (FitzGerald and Gainza 2010), the baseline of FitzGerald 2012."""

from collections.abc import Mapping
from typing import Annotated, Any

from bench.core.arrays import Audio, Stems
from bench.core.declare import Range, adapter
from bench.core.errors import BenchError
from bench.dsp.median import percussive_mask
from bench.dsp.stft import Cutoff, Hop, Stft, Window, check_stft


def _check(parameters: Mapping[str, Any]) -> None:
    for stage in ("fine", "coarse"):
        check_stft({name: parameters[f"{stage}_{name}"] for name in ("window", "hop")})
    if parameters["length"] % 2 == 0:
        raise BenchError(f"length must be odd, not {parameters['length']}")


@adapter(cite=("fitzgerald2010",), check=_check)
def separate(
    mixture: Audio,
    rate: int,
    *,
    length: Annotated[int, Range(3, 255, "of the medians, in frames and in bins")] = 17,
    cutoff: Cutoff = 100.0,
    fine_window: Window = 16384,
    fine_hop: Hop = 2048,
    coarse_window: Window = 1024,
    coarse_hop: Hop = 256,
) -> Stems:
    """Multipass median filtering: a voice is percussive at fine frequency resolution, and pitched at coarse.

    We lack the paper, so the windows, hops and medians' length are unconfirmed. Its best variant adds a
    factorisation stage, which ours lacks. The cut-off is applied in the first pass, whose bins are narrow.
    """
    fine, coarse = Stft(fine_window, fine_hop), Stft(coarse_window, coarse_hop)
    X = fine.forward(mixture)
    for channel in X:
        channel *= percussive_mask(abs(channel), length)  # the voice and the drums
    X[..., fine.frequencies(rate) < cutoff] = 0
    X = coarse.forward(fine.inverse(X, len(mixture)))
    for channel in X:
        channel *= 1 - percussive_mask(abs(channel), length)  # the voice
    return coarse.split(mixture, X)
