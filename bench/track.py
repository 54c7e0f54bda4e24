"""A song: where its audio is (Entry), and the audio itself (Track)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bench.arrays import Array, Audio, Stems, forget, is_zero, thinned
from bench.audio.io import LENGTH_SLACK, Source
from bench.pairing.words import place_of

PAIR = ("vocals", "accompaniment")
FOUR_STEMS = ("vocals", "drums", "bass", "other")

View = tuple[tuple[str, tuple[str, ...]], ...]  # a track's stems regrouped: each new name, with those that it sums


def in_order(target: str) -> tuple[int, str]:
    """A sort key that puts the usual targets first, in their usual order."""
    usual = (*PAIR, *FOUR_STEMS)
    return usual.index(target) if target in usual else len(usual), target


@dataclass(frozen=True, eq=False)
class Track:
    """A mixture and the stems it was made of, all `(samples, channels)` at one rate."""

    name: str
    rate: int
    mixture: Audio
    stems: Stems
    summed: bool = False  # the mixture is the sum of the stems, not a file of its own
    start: int | None = None  # the sample of the whole song at which an excerpt begins
    spare: Stems = field(default_factory=dict)  # submixes or parts of the stems, and so not in their sum
    absent: tuple[str, ...] = ()  # stems that other tracks of its dataset have
    longest: int = 0  # samples of its longest source, if that was cut
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)  # suites' work on references

    @cached_property
    def targets(self) -> Stems:
        """Everything that an estimate can be scored against: the stems, and the accompaniment."""
        others = [audio for name, audio in self.stems.items() if name != "vocals"]
        if "vocals" not in self.stems or "accompaniment" in self.stems:
            return self.stems
        accompaniment = (add(others) if others else np.zeros_like(self.mixture)).view()
        accompaniment.flags.writeable = False
        return {**self.stems, "accompaniment": accompaniment}

    @cached_property
    def silent(self) -> frozenset[str]:
        return frozenset(name for name, audio in self.targets.items() if is_zero(audio))

    def view(self, view: View) -> "Track":
        """The same song with its stems regrouped. A name with no stems is all that the others leave."""
        if not view:
            return self
        if (Track, view) not in self.memo:
            pool = {**self.spare, **self.stems}
            stems = {name: add([pool[part] for part in parts]) for name, parts in view if parts}
            left = {
                name: add(list(self.stems.values())) - add(list(stems.values())) for name, parts in view if not parts
            }
            self.memo[Track, view] = replace(self, stems=stems | left, spare={})
        regrouped: Track = self.memo[Track, view]
        return regrouped

    def thinned(self) -> dict[str, Array]:
        """Enough samples of each stem, spare ones too, to compare signals by. The mixture's name is empty."""
        if thinned not in self.memo:
            self.memo[thinned] = {
                name: thinned(x) for name, x in {"": self.mixture, **self.stems, **self.spare}.items()
            }
        found: dict[str, Array] = self.memo[thinned]
        return found

    def length_of(self, samples: int) -> int:
        """How much of an estimate that long is of this track: one may run on to the end of the longest source."""
        return len(self.mixture) if len(self.mixture) < samples <= self.longest * (1 + LENGTH_SLACK) else samples

    def references(self, *, pair: bool) -> Stems:
        """Vocals and accompaniment, or every stem. Silent ones are left out."""
        return {name: self.targets[name] for name in (PAIR if pair else self.stems) if name not in self.silent}


@dataclass(frozen=True)
class Entry:
    """A track that has not been read yet. Small, so that it can be sent to a worker.

    Give `stems` (and `mixture` if there is one), or else `make`. A stem with several sources is
    their sum. `recipe` is what determines the audio from `make`, and stands in for its checksum.
    """

    name: str
    stems: Mapping[str, tuple[Source, ...]] = field(default_factory=dict)
    mixture: Source | None = None
    make: Callable[[], Track] | None = None
    recipe: str = ""
    title: str = ""
    artist: str = ""
    subset: str = ""
    synthetic: bool = False
    ragged: bool = False  # stems differ in length by design, and are padded to the longest
    problem: str = ""  # why the track cannot be used, if the loader already knows
    excerpt: tuple[float, float] | None = None  # start and duration in seconds
    vocal_gain: float | None = None  # in dB; the mixture is then remixed from the stems
    trimmed: bool = False  # as MoisesDB's loader has it: sources are resampled, and a folder's end with its shortest
    absent: tuple[str, ...] = ()  # stems that other tracks of its dataset have
    parts: Mapping[str, tuple[Source, ...]] = field(default_factory=dict)  # within the stems; set apart on request
    guessed: bool = False  # which file is which stem comes from words in their names
    left_out: tuple[Path, ...] = ()  # audio in its folder that is not used
    partial: bool = False  # whatever the stems leave of the mixture is one more stem
    note: str = ""  # something that the user should know about how it is read

    @property
    def absent_pieces(self) -> list[str]:
        """Such as the backing vocals of a song that has only a lead. They are read as silent stems."""
        return [name for name in self.absent if len(place_of(name)) > 1]

    @property
    def sources(self) -> list[Source]:
        return [*filter(None, [self.mixture]), *(source for group in self.stems.values() for source in group)]

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(path for source in self.sources for path in source.paths))


def add(signals: list[Audio]) -> Audio:
    """Their sum; a single signal is returned as it is, with no copy."""
    if len(signals) == 1:
        return signals[0]
    total = signals[0].astype(np.result_type(*signals))
    forget(signals[0])
    for signal in signals[1:]:
        total += signal
        forget(signal)
    return total
