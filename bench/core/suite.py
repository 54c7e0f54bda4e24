"""The metric plug-in: a Suite, and the Score that it returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from bench.core.arrays import Stems
from bench.core.notices import Said
from bench.core.track import Track

OWN_ENGINE = "bench"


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
