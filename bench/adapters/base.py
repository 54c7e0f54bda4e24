"""This module defines Adapter, which is all that the runner needs from any kind of algorithm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any

from bench.adapters.parameters import GAIN, Parameter
from bench.arrays import Array, Audio
from bench.declare import Traits
from bench.errors import Warn
from bench.track import Track


class Separation(dict[str, Audio]):
    """Estimates by target, with the melody that was found on the way.

    It is a dict of audio of shape `(samples, channels)`, and is made as a dict is. An algorithm returns one in place
    of a plain dict so that `bench separate --melody` can write its melody.

    Attributes
    ----------
    melody : np.ndarray [shape=(frames, 2)] or None
        Each frame's time in seconds and pitch in Hz. The pitch is 0 where nothing is sung.
    guesses : list of str
        For estimates that were read from files: how the files' names were understood. sepbench sets it.
    uncut : dict of np.ndarray [shape=(samples, channels)]
        For estimates that were cut to an excerpt: those of the whole song. sepbench sets it.

    Examples
    --------
    >>> import bench
    >>> import numpy as np
    >>> @bench.adapter(melody=True)
    ... def hum(mixture, rate):
    ...     result = bench.Separation(vocals=0.5 * mixture)
    ...     result.melody = np.array([[0.0, 220.0], [0.5, 0.0]])  # an A, and then a rest
    ...     return result
    >>> bench.separate(np.full((8000, 2), 0.1), 8000, hum).melody.tolist()
    [[0.0, 220.0], [0.5, 0.0]]
    """

    melody: Array | None = None
    guesses: Sequence[str] = ()
    uncut: Mapping[str, Audio] = MappingProxyType({})


@dataclass(frozen=True)
class Description:
    parameters: dict[str, Parameter] = field(default_factory=dict)
    traits: Traits = field(default_factory=Traits)
    help: str = ""
    code: str | None = None  # a digest of what will run; None if unknown, so that nothing is cached
    takes_any: bool = False  # it has **kwargs
    folders: tuple[Path, ...] = ()  # besides the current one, where its paths are looked for
    words: tuple[str, ...] = ()  # besides its parameters, texts that may name a file

    @property
    def settable(self) -> dict[str, Parameter]:
        return {**self.parameters, "gain": self.parameters.get("gain", GAIN)}


class Adapter:
    """An Adapter wraps a function, a program or a folder of estimates. It is small, so it can be sent to a worker."""

    name: str
    derives_accompaniment = True  # from the mixture, when only vocals come back
    timed = True  # its run time is that of a separation

    @property
    def guest(self) -> bool:
        """Tell whether the adapter runs Python code that is not part of sepbench."""
        return not type(self).__module__.startswith("bench.")

    @property
    def foreign(self) -> bool:
        """Tell whether the adapter runs a user's Python or program, which may read files unknown to sepbench."""
        return self.guest

    def describe(self) -> Description:
        raise NotImplementedError

    def separate(self, track: Track, parameters: Mapping[str, Any], warn: Warn) -> Mapping[str, Any]:
        raise NotImplementedError

    def prepare(self) -> None:
        """Import the adapter's code now, so that the import is no part of a separation's time."""

    def narrowed(self, track: str) -> "Adapter":
        """Return the adapter with only the data that this track needs, so that less is sent to the worker process."""
        return self

    def guesses(self, track: str) -> list[dict[str, Any]]:
        """Return the guesses made in reading this track's estimate files. Each is a dict with a `message`."""
        return []

    def named_inputs(self, track: str) -> dict[str, Path]:
        """Return the files that this track's estimates are read from, by stem, if they already exist on disk."""
        return {}
