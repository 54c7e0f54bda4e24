"""A signal that the player can play: a saved file, or the error between two."""

from dataclasses import dataclass
from pathlib import Path

from bench.arrays import Audio
from bench.audio.io import Source
from bench.system.checksums import digest

Span = tuple[float, float]  # from and to, in seconds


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
