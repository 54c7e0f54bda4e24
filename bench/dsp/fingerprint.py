"""Fingerprinting a system's outputs in a few dozen numbers, to tell whether two separations agree.

Each number is a projection of all the samples on a seeded random direction. Projections keep distances, on
average, so the distance between two fingerprints estimates the distance between the two signals.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bench.core.arrays import Array, forget, untensored

Sketch = dict[str, list[float]]  # by output

_PROJECTIONS = 32
_BLOCK = 4096  # samples. A direction repeats from block to block, with a random sign for each.
_BLOCKS_AT_ONCE = 64
_BRIEF_PROJECTIONS, _BRIEF_SAMPLES = 8, 4096
_FAR = 10  # spreads. If one normal number is all that is random, chance is this far from five draws once in 1,000.
_TOLERANCE = 1e-3  # of an output's size. A GPU's rounding is within this, and it moves an SDR of 10 dB by 0.03 at most.


def sketch(outputs: Mapping[str, Any]) -> Sketch:
    return {str(name): _projections(untensored(audio)) for name, audio in outputs.items()}


def agree(first: Sketch, second: Sketch) -> bool:
    """Tell whether two fingerprints match for every output. The tolerance is relative to each output's own level."""
    return first.keys() == second.keys() and all(
        np.linalg.norm(np.subtract(first[name], second[name])) <= _TOLERANCE * np.linalg.norm(first[name])
        for name in first
    )


def is_outlier(sketch: Sketch, draws: Sequence[Sketch]) -> bool:
    """Tell whether some output is much farther from several draws of a random model than they are from one another."""
    for name in set(sketch).intersection(*draws):
        cloud = np.array([draw[name] for draw in draws])
        spread = np.sqrt(cloud.var(axis=0, ddof=1).sum()) + _TOLERANCE * np.linalg.norm(sketch[name])
        if np.linalg.norm(sketch[name] - cloud.mean(axis=0)) > _FAR * spread:
            return True
    return False


def brief(audio: Array) -> str:
    """Return a fingerprint of one estimate, short enough for run.json, from a few thousand evenly spaced samples."""
    spaced = np.array(audio[:: max(len(audio) // _BRIEF_SAMPLES, 1) | 1])
    forget(audio)
    return " ".join(f"{value:.5g}" for value in _projections(spaced)[:_BRIEF_PROJECTIONS])


def briefs_agree(first: str, second: str) -> bool:
    one, other = ({"": [float(number) for number in text.split()]} for text in (first, second))
    return len(one[""]) == len(other[""]) and agree(one, other)


def _projections(audio: Array) -> list[float]:
    samples, total, random = audio.reshape(-1), np.zeros(_PROJECTIONS), np.random.default_rng(1)
    for start in range(0, len(samples), step := _BLOCK * _BLOCKS_AT_ONCE):
        part = samples[start : start + step].astype(np.float64)
        blocks = np.pad(part, (0, -len(part) % _BLOCK)).reshape(-1, _BLOCK)
        total += np.sum(blocks @ _directions() * random.choice([-1, 1], (len(blocks), _PROJECTIONS)), axis=0)
    forget(audio)
    return [float(value) for value in total]


@functools.cache
def _directions() -> Array:
    return np.random.default_rng(0).standard_normal((_BLOCK, _PROJECTIONS))
