"""What a plug-in declares: a separating function's needs and limits, or a Suite and the Scores that it returns."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Annotated, Any, Literal, TypeVar

from bench.core.arrays import Array, Audio, Stems
from bench.core.notices import Said
from bench.core.track import Track

F = TypeVar("F", bound=Callable[..., Any])

OWN_ENGINE = "bench"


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
    grams : dict of list
        For a blend: the Gram matrix of its members' errors, by target. sepbench sets it.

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
    grams: Mapping[str, list[list[float]]] = MappingProxyType({})


@dataclass(frozen=True)
class Score:
    """One number about one target's estimate. The scoring function of a `bench.Suite` returns these.

    Parameters
    ----------
    target : str
        What was estimated, such as "vocals".
    metric : str
        One of the suite's `metrics`, such as "SDR".
    value : float
        In the unit that the suite gives for that metric. NaN means that it is undefined.
    note : str
        Why the value is undefined or unstable. It is stored as the score's `reason`.
    unstable : bool
        The value exists, but rounding may have changed it. Its status is then "unstable".
    warning : str
        Shown to the user, once for each algorithm, track and suite.
    references : str
        The sources that it was measured against, where that changes the value, as in "accompaniment+vocals".
    frames : sequence of float [shape=(frames,)]
        For a framewise metric, a value for each second, with NaN where the frame was dropped.
    energies : dict of str
        The parts of the error, as run.json stores them. The suite `errors` sets it.

    Examples
    --------
    >>> import bench
    >>> bench.Score("vocals", "SDR", 6.5).value
    6.5
    >>> bench.Score("vocals", "SIR", float("nan"), note="there is no other source").note
    'there is no other source'
    """

    target: str
    metric: str
    value: float
    note: str = ""
    unstable: bool = False
    warning: Said = ""
    references: str = ""
    frames: Sequence[float] = ()
    energies: Mapping[str, str] = field(default_factory=dict, repr=False)


Scorer = Callable[[Track, Sequence[Stems]], Iterable[Iterable[Score]]]


@dataclass(frozen=True)
class Suite:
    """A family of metrics that are computed together, and that `--metrics` chooses by one name.

    Register it under the entry-point group `bench.metrics`, or name it by its file, as in `--metrics my.py:SUITE`.

    Parameters
    ----------
    score : function
        Called as `score(track, batch)`, with a `bench.Track` and a list that holds a dict of estimates by target for
        each algorithm. It yields a list of `bench.Score` for each dict in turn. Estimates have the mixture's shape,
        `(samples, channels)`. Neither they nor their references are silent, unless `silent` asks for that.
    metrics : dict of str
        Each metric's unit by its name, as in `{"SDR": "dB"}`, in the order of a table's rows.
    variant : str
        Names the method in captions. Runs whose variants differ are not comparable.
    average : "mean" or "median"
        How scores are averaged over tracks, unless the user asks for the other.
    engines : dict of functions
        Other implementations of `score`, by the name that `--engine` takes.
    check : function, optional
        Given the engine's name before any work. It raises `bench.BenchError` if something is missing.
    together : bool
        Score all of a track's algorithms in one call. Set it to False if work on the references is cheap, or is kept
        in `track.memo`. Each estimate is then scored, and safe in the cache, as soon as it exists.
    on_request : tuple of str
        Targets that are scored only when `--targets` names them.
    cite : tuple of str
        What a report should cite for it: BibTeX entries, or keys of bench/report/references.bib.
    memory : int
        Roughly the bytes that it needs for each sample of each channel. This decides how many tracks run at once.
    needs_others : bool
        A target's scores depend on the other references too, as SIR does.
    lower : tuple of str
        The metrics for which a lower value is better.
    silent : tuple of str
        Holds "estimates", "references" or both, if `score` is to be given those even when they are all zeros.
    weighted : dict of str
        For `--improvement`: gains that are also averaged with the tracks' lengths as weights, each by the name of
        that average, as in `{"GNSDR": "gSDR"}`.
    aligns : bool
        A constant delay does not change its scores. Otherwise tables set a late system apart.
    joint_memory : function, optional
        For a suite that works on all the stems at once. Called as `joint_memory(stems, channels, samples, rate)`, with
        those four numbers of a track, it returns roughly the bytes that are needed besides `memory`.

    Examples
    --------
    >>> import bench
    >>> import numpy as np
    >>> vocals, drums = np.random.default_rng(0).normal(scale=0.1, size=(2, 8000, 2))  # 1 s of stereo each
    >>> song = bench.Track("song", 8000, vocals + drums, {"vocals": vocals, "drums": drums})
    >>> def peak_errors(track, batch):
    ...     for estimates in batch:
    ...         errors = {target: audio - track.targets[target] for target, audio in estimates.items()}
    ...         yield [bench.Score(target, "peak", float(abs(error).max())) for target, error in errors.items()]
    >>> SUITE = bench.Suite(peak_errors, {"peak": "full scale"}, "the largest error of a sample", lower=("peak",))
    >>> [[score]] = SUITE.score(song, [{"vocals": vocals + 0.25}])
    >>> score.target, round(score.value, 2)
    ('vocals', 0.25)
    """

    score: Scorer
    metrics: Mapping[str, str]
    variant: str
    average: Literal["mean", "median"] = "mean"
    engines: Mapping[str, Scorer] = field(default_factory=dict)
    check: Callable[[str], None] | None = None
    together: bool = True
    on_request: tuple[str, ...] = ()
    cite: tuple[str, ...] = ()
    memory: int = 20
    needs_others: bool = False
    lower: tuple[str, ...] = ()
    silent: tuple[str, ...] = ()
    weighted: Mapping[str, str] = field(default_factory=dict)
    aligns: bool = False
    joint_memory: Callable[[int, int, int, int], int] | None = None

    def record(self, engine: str) -> dict[str, Any]:
        """Return what run.json stores about the suite, when that engine computes it."""
        return {
            "variant": self.variant,
            "engine": engine,
            "metrics": dict(self.metrics),
            "average": self.average,
            "cite": list(self.cite),
            **({"lower": list(self.lower)} if self.lower else {}),
            **({"aligns": True} if self.aligns else {}),
        }
