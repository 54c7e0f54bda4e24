"""This module holds what the oracles share. An oracle is an algorithm that is given the true stems."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np

from bench.arrays import Array, Audio, Stems
from bench.declare import Range
from bench.dsp.stft import Stft

Exponent = Annotated[float, Range(0.1, 4, "the power of the magnitudes: 1 or 2 in the campaign")]


def resynthesise(stft: Stft, mixture: Audio, spectra: Iterable[tuple[str, Array]]) -> Stems:
    """Return each stem's audio from its spectra, and add `accompaniment`: the sum of all but vocals (SiSEC 2018)."""
    estimates = {name: stft.inverse(spectrum, len(mixture)) for name, spectrum in spectra}
    rest = (audio for name, audio in estimates.items() if name != "vocals")
    return {**estimates, "accompaniment": sum(rest, np.zeros_like(mixture))}
