"""A separating function's declared needs and limits. A plain function works without it."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Annotated, Any, TypeVar

from bench.core.arrays import Array, Audio
from bench.core.notices import Said

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Range:
    """The limits and help text of an algorithm's parameter, to be put in its `Annotated` type.

    A value outside the limits is refused before any work. `bench list ALGORITHM` shows the limits and the help.

    Parameters
    ----------
    low, high : float
        The least and the greatest value allowed, in the parameter's own unit. By default there is no limit.
    help : str
        What the parameter means, with its unit.

    Examples
    --------
    >>> from typing import Annotated
    >>> import bench
    >>> share = bench.Range(0, 1, "of the mixture that is taken for vocals")
    >>> def separate(mixture, rate, *, level: Annotated[float, share] = 0.5):
    ...     return {"vocals": level * mixture}
    >>> print(share)
    from 0 to 1
    """

    low: float = -math.inf
    high: float = math.inf
    help: str = ""

    def __str__(self) -> str:
        if math.isinf(self.high):
            return "" if math.isinf(self.low) else f"at least {self.low:g}"
        return f"from {self.low:.10g} to {self.high:.10g}"


@dataclass(frozen=True)
class Traits:
    stereo: bool = False
    oracle: bool = False
    cite: tuple[str, ...] = ()
    check: Callable[[Mapping[str, Any]], None] | None = None
    memory: int = 60
    targets: tuple[str, ...] = ()
    melody: bool = False
    depends: tuple[str, ...] = ()


def adapter(
    *,
    stereo: bool = False,
    oracle: bool = False,
    cite: tuple[str, ...] = (),
    check: Callable[[Mapping[str, Any]], None] | None = None,
    memory: int = Traits.memory,
    targets: tuple[str, ...] = (),
    melody: bool = False,
    depends: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
) -> Callable[[F], F]:
    """Declare what a separating function needs and what it returns. A plain function works without this.

    Parameters
    ----------
    stereo : bool
        It needs two different channels, so mono and dual-mono tracks are skipped.
    oracle : bool
        It takes the true stems as a third argument: a dict of `(samples, channels)` audio by name. Tables mark an
        oracle, and never call it best.
    cite : tuple of str
        What a report should cite for it: BibTeX entries, or keys of bench/report/references.bib.
    check : function, optional
        Given a dict of every parameter's value before any work. It raises `bench.BenchError` if they conflict.
    memory : int
        Roughly the bytes that it needs for each sample of each channel. This decides how many tracks run at once.
    targets : tuple of str
        The targets to score when the run names none. By default, all that it returns.
    melody : bool
        It returns a `bench.Separation` with its melody set, for `bench separate --melody`.
    depends : str, Path, or list of those
        Files, folders or globs whose change makes its cached scores stale, such as weights that only some tracks
        use and that are opened from C. They are looked for beside the function's file, and in the current folder.

    Returns
    -------
    function
        A decorator, which records these on the function and returns that same function.

    Examples
    --------
    >>> import bench
    >>> import numpy as np
    >>> @bench.adapter(stereo=True)
    ... def centre(mixture, rate):
    ...     return {"vocals": np.repeat(mixture.mean(axis=1, keepdims=True), 2, axis=1)}
    >>> bench.separate(np.full((8000, 1), 0.1), 8000, centre)
    Traceback (most recent call last):
    bench.core.errors.Skip: it needs stereo, and the mixture is mono
    """
    paths = tuple(str(path) for path in ([depends] if isinstance(depends, str | os.PathLike) else depends))

    def declare(function: F) -> F:
        vars(function)["bench_traits"] = Traits(stereo, oracle, cite, check, memory, targets, melody, paths)
        return function

    return declare


def traits(function: Callable[..., Any]) -> Traits:
    return getattr(function, "bench_traits", Traits())


Seed = Annotated[int, Range(0, 2**32 - 1, "of the random start")]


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
    guesses: Sequence[Said] = ()
    uncut: Mapping[str, Audio] = MappingProxyType({})
