"""An error's energy by cause, by the target's level and by octave: what `errors` measures and run.json stores."""

from collections.abc import Mapping

import numpy as np

from bench.core.arrays import Array

LOST, ARTEFACTS, BLEED = "lost", "artefacts", " bleed"  # a stem's name goes before BLEED
LEVELS = ("loud", "quiet", "silent")
EDGES = 62.5 * 2.0 ** np.arange(9)  # between the octaves, in Hz. The first and the last band are open.

Energies = Mapping[str, Array]  # by cause, as `[level, octave]`, with the target's energy as 1


def as_stored(energies: Energies) -> dict[str, str]:
    return {cause: " ".join(f"{value:.8g}" for value in table.ravel()) for cause, table in energies.items()}


def from_stored(stored: Mapping[str, str]) -> Energies:
    return {cause: np.array(text.split(), float).reshape(len(LEVELS), len(EDGES) + 1) for cause, text in stored.items()}
