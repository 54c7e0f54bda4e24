"""The components into which BSS Eval splits an estimate, and the scores of their energies."""

from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array, decibels


class Energies(NamedTuple):
    """The energy of each part into which BSS Eval splits estimates. Each is `[estimate, frame]`."""

    image: Array
    target: Array  # the image with its spatial distortion
    sources: Array  # the target with the interference
    error: Array
    spatial: Array
    interference: Array
    artefacts: Array
    distortion: Array  # interference and artefacts

    def of_images(self) -> Array:
        """Return SDR, ISR, SIR and SAR in dB, as `[metric, estimate, frame]`. Spatial distortion lowers this SDR."""
        signal = np.array([self.image, self.image, self.target, self.sources])
        return decibels(signal, np.array([self.error, self.spatial, self.interference, self.artefacts]))

    def of_sources(self) -> Array:
        """Return SDR, ISR, SIR and SAR in dB. This SDR forgives filtering of the reference, so ISR is always NaN."""
        signal = np.array([self.target, self.target * np.nan, self.target, self.sources])
        return decibels(signal, np.array([self.distortion, self.spatial, self.interference, self.artefacts]))
