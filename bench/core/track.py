"""A song in two forms: an Entry says where its audio is, and a Track holds the audio."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bench.core import tree
from bench.core.arrays import Array, Audio, Stems, energy, forget, is_zero, thinned
from bench.core.audio import LENGTH_SLACK, Source
from bench.core.tree import MAIN, family, place_of

PAIR = ("vocals", "accompaniment")
FOUR_STEMS = ("vocals", "drums", "bass", "other")

View = tuple[tuple[str, tuple[str, ...]], ...]  # a track's stems regrouped: each new name, with those that it sums


def in_order(target: str) -> tuple[int, str]:
    """Return a sort key that puts the usual targets first, in their usual order, and the others by name."""
    usual = (*PAIR, *FOUR_STEMS)
    return usual.index(target) if target in usual else len(usual), target


@dataclass(frozen=True, eq=False)
class Track:
    """A song in memory: a mixture, and the true stems that it was made of.

    Give one to `bench.run` or `bench.score` as the dataset. Only the first four parameters are needed for that;
    sepbench sets the others on the tracks that it reads and gives to a `bench.Suite`.

    Parameters
    ----------
    name : str
        What the `track` column of the scores calls it.
    rate : int
        The sample rate of all its audio, in Hz.
    mixture : np.ndarray [shape=(samples, channels)]
        Floating-point audio, with full scale at 1.
    stems : dict of np.ndarray [shape=(samples, channels)]
        The true sources by name, such as "vocals" and "drums". They should add up to the mixture.
    summed : bool
        The mixture is the sum of the stems, and not a recording of its own.
    start : int, optional
        For an excerpt, the sample of the whole song at which it begins.
    spare : dict of np.ndarray [shape=(samples, channels)]
        Submixes or parts of the stems, which are therefore left out of their sum.
    absent : tuple of str
        Stems that other tracks of its dataset have, and this one lacks.
    longest : int
        The samples of its longest source, if that was cut to fit the others.
    withheld : dict of str
        Stems that the audio could not confirm, each with the reason. What rests on them is not scored.
    unseen : str
        A usual stem that has no file, where no exact mixture shows whether the song lacks it or the file is lost.

    Attributes
    ----------
    targets : dict of np.ndarray [shape=(samples, channels)]
        All that an estimate can be scored against: the stems and, if there are vocals, the accompaniment.
    silent : frozenset of str
        The targets that are all zeros.
    memo : dict
        Where a suite may keep its work on the references, from one estimate to the next.

    Examples
    --------
    >>> import bench
    >>> import numpy as np
    >>> vocals, drums = np.random.default_rng(0).normal(scale=0.1, size=(2, 8000, 2))  # 1 s of stereo each
    >>> song = bench.Track("song", 8000, vocals + drums, {"vocals": vocals, "drums": drums})
    >>> list(song.targets)
    ['vocals', 'drums', 'accompaniment']
    >>> np.array_equal(song.targets["accompaniment"], drums)
    True
    """

    name: str
    rate: int
    mixture: Audio
    stems: Stems
    summed: bool = False
    start: int | None = None
    spare: Stems = field(default_factory=dict)
    absent: tuple[str, ...] = ()
    longest: int = 0
    withheld: dict[str, str] = field(default_factory=dict)
    unseen: str = ""
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def targets(self) -> Stems:
        """Return all that an estimate can be scored against: the stems and, if there are vocals, the accompaniment."""
        others = [audio for name, audio in self.stems.items() if name != "vocals"]
        if "vocals" not in self.stems or "accompaniment" in self.stems:
            return self.stems
        accompaniment = (add(others) if others else np.zeros_like(self.mixture)).view()
        accompaniment.flags.writeable = False
        return {**self.stems, "accompaniment": accompaniment}

    @cached_property
    def silent(self) -> frozenset[str]:
        return frozenset(name for name, audio in self.targets.items() if is_zero(audio))

    @property
    def faint(self) -> list[str]:
        """Return the stems that are silent, or 60 dB below the mixture."""
        level = 1e-6 * energy(self.thinned()[""]) / self.thinned()[""].size
        maybe = (name for name in self.stems if energy(self.thinned()[name]) <= level * self.thinned()[name].size)
        return [name for name in maybe if energy(self.stems[name]) <= level * self.stems[name].size]

    def map(self, change: Callable[[Audio], Audio]) -> "Track":
        """Return the track with `change` applied to the mixture and to every stem, for a condition of `--stress`."""
        stems, spare = ({name: change(audio) for name, audio in each.items()} for each in (self.stems, self.spare))
        return replace(self, mixture=change(self.mixture), stems=stems, spare=spare)

    def view(self, view: View) -> "Track":
        """Return the track with regrouped stems. `view` pairs each new stem's name with the old stems to sum for it.

        A new stem with nothing listed gets whatever remains once the other new stems are subtracted.
        """
        if not view:
            return self
        if (Track, view) not in self.memo:
            pool = {**self.spare, **self.stems}
            stems = {name: add([pool[part] for part in parts]) for name, parts in view if parts}
            rests = [name for name, parts in view if not parts]
            left = {name: add(list(self.stems.values())) - add(list(stems.values())) for name in rests}
            self.memo[Track, view] = replace(self, stems=stems | left, spare={})
        regrouped: Track = self.memo[Track, view]
        return regrouped

    def thinned(self) -> dict[str, Array]:
        """Return evenly spaced samples of every stem by name, for quick comparisons. The mixture has the key ""."""
        if thinned not in self.memo:
            signals = {"": self.mixture, **self.stems, **self.spare}
            self.memo[thinned] = {name: thinned(audio) for name, audio in signals.items()}
        samples: dict[str, Array] = self.memo[thinned]
        return samples

    def length_of(self, samples: int) -> int:
        """Return the length that an estimate of `samples` samples should be cut to, or `samples` to leave it uncut.

        It is cut to the mixture's length if it is at most LENGTH_SLACK (a fraction) longer than `self.longest`.
        """
        return len(self.mixture) if len(self.mixture) < samples <= self.longest * (1 + LENGTH_SLACK) else samples

    def references(self, *, pair: bool) -> Stems:
        """Return vocals and accompaniment if `pair`, and else every stem. Silent ones are left out."""
        return {name: self.targets[name] for name in (PAIR if pair else self.stems) if name not in self.silent}


@dataclass(frozen=True)
class Entry:
    """A track that has not been read yet: where its audio is. A `bench.Dataset` returns a list of these.

    Give `stems`, and `mixture` if there is one; or else give `make`. It holds no audio, so it is cheap to send to
    another process.

    Parameters
    ----------
    name : str
        The track's name, which `--tracks` matches.
    stems : dict of tuples of Source
        Each stem's files, by its name. A stem with several sources is their sum.
    mixture : Source, optional
        The mixture's file. Without it, the mixture is the sum of the stems.
    make : function, optional
        Takes no arguments and returns the `bench.Track`, for audio that is not in files.
    recipe : str
        Text that changes whenever the audio from `make` does. It stands in for a checksum, so without it the
        track's scores are not cached.
    title, artist : str
        What reports call the song, and whom they credit.
    subset : str
        "train", "valid" or "test", for `--subset`.
    synthetic : bool
        The audio is generated and not recorded. Reports say so.
    ragged : bool
        The stems differ in length by design, and are padded to the longest.
    problem : str
        Why the track cannot be used, if the dataset already knows.
    excerpt : (float, float), optional
        The start and the duration of the part to read, in seconds. `--excerpt` sets it.
    vocal_gain : float, optional
        Remix from the stems, with the vocals louder by this many dB. `--vocal-gain` sets it.
    trimmed : bool
        Read as MoisesDB's own loader does: sources are resampled, and a folder's sources end with its shortest.
    absent : tuple of str
        Stems that other tracks of its dataset have, and this one lacks.
    parts : dict of tuples of Source
        Pieces that lie within the stems, such as a kick drum. They are set apart only when a run asks for them.
    guessed : bool
        Which file is which stem was guessed from words in their names.
    left_out : tuple of Path
        Audio files in its folder that are not used.
    partial : bool
        The stems are not all there, so what they leave of the mixture is one more stem.
    note : str
        Something that the user should know about how it is read.
    stated : bool
        The user listed its files. So each is summed into its stem, even if it sounds like a mix of the others.
    song : str
        The song that it is a clip of. Clips of one song count as one in tests and intervals.
    dataset : str
        The folder that it was found in, for messages. sepbench sets it.

    Examples
    --------
    >>> from pathlib import Path
    >>> import bench
    >>> lead, choir, band = (bench.Source(Path(f"{name}.wav")) for name in ("lead", "choir", "band"))
    >>> entry = bench.Entry("song", stems={"vocals": (lead, choir), "accompaniment": (band,)}, subset="test")
    >>> [path.name for path in entry.files]
    ['lead.wav', 'choir.wav', 'band.wav']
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
    ragged: bool = False
    problem: str = ""
    excerpt: tuple[float, float] | None = None
    vocal_gain: float | None = None
    trimmed: bool = False
    absent: tuple[str, ...] = ()
    parts: Mapping[str, tuple[Source, ...]] = field(default_factory=dict)
    guessed: bool = False
    left_out: tuple[Path, ...] = ()
    partial: bool = False
    note: str = ""
    stated: bool = False
    song: str = ""
    dataset: str = ""

    @property
    def absent_pieces(self) -> list[str]:
        """Return the sub-stems that the track lacks, such as backing vocals beside a lead. They count as silence."""
        return [name for name in self.absent if len(place_of(name)) > 1]

    @property
    def sources(self) -> list[Source]:
        return [*filter(None, [self.mixture]), *(source for group in self.stems.values() for source in group)]

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(path for source in self.sources for path in source.paths))


def absent(entry: Entry, others: Iterable[str]) -> tuple[str, ...]:
    """Return the stems that this track certainly lacks, given the stem names (`others`) in the rest of the dataset.

    A song with a drums file and no bass file has no bass. One with neither file may have both in its `other`.
    Likewise, one with lead vocals has no backing vocals, if other tracks have a file for those.
    """
    others, had = set(others), {family(name) for name in entry.stems}
    main = (others & set(MAIN)) - had if {"drums", "bass"} & set(entry.stems) else set()
    siblings = {place_of(name)[:-1] for name in entry.stems} - {()}
    pieces = {name for name in others if place_of(name)[:-1] in siblings}
    pieces = {name for name in pieces if not any(tree.may_overlap(name, stem) for stem in entry.stems)}
    return tuple(sorted({*entry.absent, *main, *pieces}))


def add(signals: list[Audio]) -> Audio:
    """Return the sum of the signals. A single signal is returned as it is, with no copy."""
    if len(signals) == 1:
        return signals[0]
    total = signals[0].astype(np.result_type(*signals))
    forget(signals[0])
    for signal in signals[1:]:
        total += signal
        forget(signal)
    return total
