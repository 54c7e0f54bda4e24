"""The components into which BSS Eval splits an estimate, and the scores of their energies."""

import math
from typing import NamedTuple

from bench.metrics.backend import Values, decibels, library, stack


class Energies(NamedTuple):
    """The energy of each part into which BSS Eval splits estimates. Each is `[estimate, frame]`."""

    image: Values
    target: Values  # the image with its spatial distortion
    sources: Values  # the target with the interference
    error: Values
    spatial: Values
    interference: Values
    artefacts: Values
    distortion: Values  # interference and artefacts

    def of_images(self) -> Values:
        """Return SDR, ISR, SIR and SAR in dB, as `[metric, estimate, frame]`. Spatial distortion lowers this SDR."""
        signal = stack(self.image, self.image, self.target, self.sources)
        return decibels(signal, stack(self.error, self.spatial, self.interference, self.artefacts))

    def of_sources(self) -> Values:
        """Return SDR, ISR, SIR and SAR in dB. This SDR forgives filtering of the reference, so ISR is always NaN."""
        signal = stack(self.target, library(self.target).full_like(self.target, math.nan), self.target, self.sources)
        return decibels(signal, stack(self.distortion, self.spatial, self.interference, self.artefacts))

    def of_gains(self) -> Values:
        """Return SI-SDR, SI-SIR and SI-SAR in dB, if the filters were single gains."""
        return decibels(self.target, stack(self.distortion, self.interference, self.artefacts))
