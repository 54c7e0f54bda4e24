"""Measuring an estimate's energy where its reference is silent (PES; Schulze-Forster et al. 2019)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bench.core.arrays import Audio, Stems, energy, is_zero
from bench.core.declare import Score, Suite
from bench.core.track import Track

_FLOOR = 1e-12  # so that a silent estimate scores -120 dB, and not minus infinity


def score(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    for stems in estimates:
        yield [_pes(target, track.targets[target], estimate, track.rate) for target, estimate in stems.items()]


def _pes(target: str, reference: Audio, estimate: Audio, rate: int) -> Score:
    """Return the mean of the estimate's energy in dB, over the 1 s frames in which the reference is all zeros."""
    window = min(rate, len(reference))
    frames = (slice(at, at + window) for at in range(0, len(reference) - window + 1, window))
    levels = [10 * math.log10(energy(estimate[at]) + _FLOOR) for at in frames if is_zero(reference[at])]
    if not levels:
        return Score(target, "PES", math.nan, f"the {target} stem has no silent frame")
    return Score(target, "PES", float(np.mean(levels)))


SUITE = Suite(
    score,
    metrics={"PES": "dB"},
    variant="predicted energy at silence, mean over the reference's silent 1 s frames",
    together=False,
    cite=("schulzeforster2019",),
    lower=("PES",),
    silent=("estimates", "references"),
)
