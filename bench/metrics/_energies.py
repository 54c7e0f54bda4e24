"""This module names the components into which BSS Eval splits an estimate, and turns their energies into scores."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, decibels


class Energies(NamedTuple):
    """Energies holds the energy of each component of some estimates, as `[estimate, frame]`."""

    image: Array
    target: Array  # the image with its spatial distortion
    sources: Array  # the target with the interference
    error: Array
    spatial: Array
    interference: Array
    artefacts: Array
    distortion: Array  # interference and artefacts

    def of_images(self) -> Array:
        """Return SDR, ISR, SIR and SAR in dB, as `[metric, estimate, frame]`. Any filtering counts as error."""
        signal = np.array([self.image, self.image, self.target, self.sources])
        return decibels(signal, np.array([self.error, self.spatial, self.interference, self.artefacts]))

    def of_sources(self) -> Array:
        """Return SDR, ISR, SIR and SAR as `[metric, estimate, frame]`. The target may be filtered, so ISR is NaN."""
        signal = np.array([self.target, self.target * np.nan, self.target, self.sources])
        return decibels(signal, np.array([self.distortion, self.spatial, self.interference, self.artefacts]))
