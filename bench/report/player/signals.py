"""A signal that the player can play: a saved file, or the error between two."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.arrays import Array, Audio, decibels
from bench.audio.io import Source
from bench.system.checksums import digest

Span = tuple[float, float]  # from and to, in seconds
WORST = 3  # seconds that are pointed out, for each estimate
QUIET_DB = 15  # a target is quiet in a second that is this far below its loud ones
_LOUD_PERCENTILE = 90  # of the seconds in which it is not silent
_APART = 4  # the least distance between two of the worst seconds, so that they are not all one fault


@dataclass(frozen=True)
class SavedSignal:
    run: Path  # the folder of the run that saved it
    path: Path
    less: Path | None = None  # for an error: the reference, which is subtracted

    @property
    def paths(self) -> list[Path]:
        return [self.path, *filter(None, [self.less])]

    @property
    def version(self) -> str:
        """A name for what is made from it, which changes when a file is written again."""
        stamps = [(str(path.resolve()), (stat := path.stat()).st_size, stat.st_mtime_ns) for path in self.paths]
        return digest(stamps)[:16]

    @property
    def rate(self) -> int:
        return Source(self.path).header().rate

    def read(self) -> Audio:
        audio = Source(self.path).read()
        return audio if self.less is None else audio - Source(self.less).read()


def cut(audio: Audio, rate: int, span: Span) -> Audio:
    return audio[round(span[0] * rate) : round(span[1] * rate)]


def peak(audio: Audio) -> float:
    return float(max(audio.max(initial=0), -audio.min(initial=0)))


@dataclass(frozen=True)
class Seconds:
    """Each array has a value for each whole second, or one value for a track that is shorter."""

    sdr: Array  # in dB; NaN where the reference is silent. These are BSS Eval v4's frames of SDR.
    active: Array  # whether the target is not quiet. The SDR of a quiet second is low for any system.

    @classmethod
    def of(cls, true: Array, error: Array) -> "Seconds":
        """From the `energies` of the reference and of the error."""
        return cls(np.where(true > 0, decibels(true, error), np.nan), is_active(true))

    def worst(self) -> list[int]:
        """The active seconds with the lowest SDR, lowest first. A second without error is not among them."""
        chosen: list[int] = []
        for second in np.argsort(self.sdr, kind="stable").tolist():
            is_apart = all(abs(second - other) >= _APART for other in chosen)
            if self.active[second] and self.sdr[second] < np.inf and is_apart and len(chosen) < WORST:
                chosen.append(second)
        return chosen


def energies(audio: Audio, samples: int) -> Array:
    """The energy in each whole frame of so many samples. Audio that is shorter is one frame."""
    samples = min(samples, len(audio))
    frames = (audio[start : start + samples].ravel() for start in range(0, len(audio) - samples + 1, samples))
    return np.array([np.einsum("i,i", x, x, dtype=np.float64) for x in frames])  # BLAS would start threads for each


def is_active(energy: Array) -> Array:
    """For each frame of a target, given their energies: whether it is sounding, and not quiet."""
    if not energy.any():
        return np.zeros(len(energy), bool)
    return np.asarray(energy >= np.percentile(energy[energy > 0], _LOUD_PERCENTILE) * 10 ** (-QUIET_DB / 10))
