"""Reading the signals that the player plays, and measuring an estimate's SDR in each second."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.core.arrays import Array, Audio, decibels
from bench.core.audio import Source
from bench.core.checksums import digest

Span = tuple[float, float]  # a start and a stop, in seconds
WORST = 3  # how many of an estimate's worst seconds are pointed out
QUIET_DB = 15  # a target is quiet in a second that is this far below its loud ones
_LOUD_PERCENTILE = 90  # a target's loud level, among the seconds in which it is not silent
_APART = 4  # the least distance between two of the worst seconds, so that they are not all one fault


@dataclass(frozen=True)
class SavedSignal:
    """The audio of the file `path`. If `less` is set, that file's audio is subtracted from it."""

    run: Path  # the folder of the run that saved it
    path: Path
    less: Path | None = None  # for an error: the reference, which is subtracted

    @property
    def paths(self) -> list[Path]:
        return [self.path, *filter(None, [self.less])]

    @property
    def version(self) -> str:
        """Return a hash that changes whenever this signal's audio is saved again. Cached files are named after it."""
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
    """An estimate's SDR for each whole second of its track. A track under a second has one value."""

    sdr: Array  # in dB; NaN where the reference is silent. These are BSS Eval v4's frames of SDR.
    active: Array  # whether the target is not quiet. The SDR of a quiet second is low for any system.

    @classmethod
    def of(cls, true: Array, error: Array) -> "Seconds":
        """Return the SDR of each second, from the `energies` of the reference (`true`) and of the error."""
        return cls(np.where(true > 0, decibels(true, error), np.nan), is_active(true))

    def worst(self) -> list[int]:
        """Return up to three well-spaced seconds with the lowest SDR, lowest first. Skip quiet and perfect seconds."""
        chosen: list[int] = []
        for second in np.argsort(self.sdr, kind="stable").tolist():
            is_apart = all(abs(second - other) >= _APART for other in chosen)
            if self.active[second] and self.sdr[second] < np.inf and is_apart and len(chosen) < WORST:
                chosen.append(second)
        return chosen


def energies(audio: Audio, samples: int) -> Array:
    """Return the energy of each whole frame of `samples` samples. Audio shorter than that counts as one frame."""
    samples = min(samples, len(audio))
    frames = (audio[start : start + samples].ravel() for start in range(0, len(audio) - samples + 1, samples))
    return np.array([np.einsum("i,i", x, x, dtype=np.float64) for x in frames])  # BLAS would start threads for each


def is_active(energy: Array) -> Array:
    """Return whether each frame is active: no more than QUIET_DB below the loud frames (the 90th percentile)."""
    if not energy.any():
        return np.zeros(len(energy), bool)
    return np.asarray(energy >= np.percentile(energy[energy > 0], _LOUD_PERCENTILE) * 10 ** (-QUIET_DB / 10))
