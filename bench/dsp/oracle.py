"""What the oracles share."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np

from bench.arrays import Array, Audio, Stems
from bench.declare import Range
from bench.dsp.stft import Stft

Exponent = Annotated[float, Range(0.1, 4, "the power of the magnitudes: 1 or 2 in the campaign")]


def resynthesise(stft: Stft, mixture: Audio, spectra: Iterable[tuple[str, Array]]) -> Stems:
    """Each stem's estimate and, as in SiSEC 2018, the sum of all but the vocals as the accompaniment."""
    estimates = {name: stft.inverse(spectrum, len(mixture)) for name, spectrum in spectra}
    rest = (audio for name, audio in estimates.items() if name != "vocals")
    return {**estimates, "accompaniment": sum(rest, np.zeros_like(mixture))}
