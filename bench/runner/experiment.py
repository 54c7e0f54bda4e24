"""The settings of one run. Each is declared here alone: a field is a flag, a key of bench.toml and a Python keyword.

The command line imports this to print its help, so it imports nothing slow.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from bench.core import spec
from bench.core.errors import BenchError, unknown

# Where an option's value is kept. Most change no score, or are in a score's key through what they choose.
_NOWHERE, _IN_RECORD, _IN_KEY = range(3)  # the last is in run.json too


class Option(NamedTuple):
    kind: type  # as it is typed: bool, int, float, str, or list for a flag that may be repeated
    metavar: str
    help: str
    commands: Sequence[str]  # that have the flag
    kept: int


def _option(default: Any, kind: type, metavar: str, of: str = "run score", kept: int = _IN_KEY) -> Callable[[str], Any]:
    """Return a function that makes an option's field from its help."""
    return lambda help: field(default=default, metadata={Option: Option(kind, metavar, help, of.split(), kept)})


_ALL, _AND_INSPECT, _AND_REPRODUCE = "run score inspect reproduce", "run score inspect", "run score reproduce"


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """What to run, on what, and how. Make it with `of`. Every step of a run, in any process, is given the whole."""

    algos: Sequence[Any] = _option((), list, "ALGORITHM,...", "run", kept=_NOWHERE)(
        "What to run: names from 'bench list', file.py:function or package.module:function. "
        '"Ad[position=-0.3,width=0.4]" sets parameters, and "NNM[neighbours=20|50]" tries each value. '
        "Ours=my.py:separate gives one its name in the tables."
    )
    dataset: Any = _option("demo", str, "NAME|PATH", _AND_INSPECT, kept=_NOWHERE)(
        'The true stems: a dataset\'s name, a folder, a pattern such as "songs/{track}_{stem}.wav", or a CSV manifest.'
        " [default: demo]"
    )
    metrics: Sequence[str] = _option(("bss",), list, "SUITE,...", kept=_NOWHERE)(
        "Which sets of metrics to compute, such as bss4,si-sdr. See 'bench list metrics'. [default: bss]"
    )
    engine: str = _option("", str, "NAME", _AND_REPRODUCE, kept=_NOWHERE)(
        "Have museval, mir_eval or python-peass compute the scores, in place of our code."
    )
    tracks: Sequence[str] = _option((), list, "GLOB", _ALL, kept=_NOWHERE)(
        "Only the tracks whose names match; * is any text. May be repeated."
    )
    subset: str | None = _option(None, str, "train|valid|test", _ALL, kept=_IN_RECORD)("Only this part of the dataset.")
    targets: Sequence[str] = _option((), list, "TARGET,...", _AND_INSPECT)(
        "What to score, such as vocals,accompaniment. 'stems' stands for vocals,drums,bass,other. [default: all that "
        "were estimated]"
    )
    excerpt: tuple[float, float] | None = _option(None, str, "START:DURATION", _ALL, kept=_IN_RECORD)(
        "Only this part of each track, in seconds."
    )
    vocal_gain: float | None = _option(None, float, "DB", "run", kept=_IN_RECORD)(
        "Mix each track anew from its stems, with the vocals this many dB louder."
    )
    improvement: bool = _option(False, bool, "", kept=_NOWHERE)(
        "Add gSDR and gSIR: how far SDR and SIR are above those of the unseparated mixture."
    )
    aggregate: str | None = _option(None, str, "mean|median", kept=_NOWHERE)(
        "How to average over tracks. [default: median for bss4, else mean]"
    )
    name: str | None = _option(None, str, "RUN", _AND_REPRODUCE, kept=_NOWHERE)(
        "Write results/RUN and reports/RUN. [default: the dataset's or paper's name]"
    )
    jobs: int | None = _option(None, int, "N", _AND_REPRODUCE, kept=_NOWHERE)(
        "How many tracks to work on at once. [default: what cores and memory allow]"
    )
    threads: int = _option(1, int, "N", _AND_REPRODUCE, kept=_IN_RECORD)(
        "BLAS and OpenMP threads in each job. [default: 1]"
    )
    timeout: float | None = _option(None, float, "SECONDS", "run reproduce", kept=_IN_RECORD)(
        "Fail a separation that takes longer."
    )
    force: bool = _option(False, bool, "", _AND_REPRODUCE, kept=_NOWHERE)("Compute again what the cache already has.")
    save_audio: bool = _option(False, bool, "", _AND_REPRODUCE, kept=_IN_RECORD)(
        "Keep the separated audio, to hear it in report.html."
    )
    scheduler: str | None = _option(None, str, "ADDRESS|inline", _AND_REPRODUCE, kept=_NOWHERE)(
        "Run on the Dask cluster at ADDRESS, which needs sepbench[dask]; or with 'inline', in this process, for a "
        "debugger. [default: local processes]"
    )
    other: Sequence[str] = _option((), list, "[LABEL=]stem|rest", _AND_INSPECT, kept=_IN_RECORD)(
        "What a system's output named 'other' holds: the dataset's stem of that name, or all the rest of the song. "
        "LABEL= says so for one system only. [default: judged from its audio]"
    )
    pattern: Sequence[str] = _option((), list, "TEXT", "score inspect", kept=_NOWHERE)(
        'How the separated files are named, as in "{track}_{stem}_v2" or "{track}/{system}_{stem}"; * is any text. '
        "Give one for all folders, or one for each. [default: guessed]"
    )
    align: bool = _option(False, bool, "", _AND_INSPECT)("Remove a constant delay, of up to 0.5 s, from each estimate.")
    sort: str | None = _option(None, str, "TARGET[:METRIC]", kept=_NOWHERE)(
        "Rank the systems by this target, by the 'mean' of the four stems, or by 'name'. [default: vocals]"
    )
    trust_cache: bool = _option(False, bool, "", kept=_IN_RECORD)(
        "Use your model's cached scores unchecked. Otherwise one track is separated again, to see that the model has "
        "not changed."
    )
    pair: Sequence[str] = _option((), list, "[LABEL:]OUTPUT=STEM", _AND_INSPECT, kept=_IN_RECORD)(
        "Score a system's OUTPUT against the dataset's STEM, as in vocals=lead_vocals. Join several names with +. "
        "LABEL: says so for one system only. May be repeated."
    )
    permute: bool = _option(False, bool, "", _AND_INSPECT, kept=_IN_RECORD)(
        "On each track, match outputs to stems by their audio and not their names, as for two singers."
    )
    stems: Mapping[str, Sequence[str]] = field(default_factory=dict)  # this and the next two are bench.toml's alone
    programs: Mapping[str, Any] = field(default_factory=dict)
    stored_pair: Sequence[str] = ()  # its `pair`, to which the flag adds. It may speak of systems that this run lacks.
    command: str = ""
    paper: str | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Experiment":
        """Return the experiment for settings as they were typed, such as "a,b" and "30:10". Refuse wrong ones."""
        given = dict(settings)
        for name, value in settings.items():
            if name not in cls.__dataclass_fields__:
                raise unknown("option", name, OPTIONS)
            if name in OPTIONS and OPTIONS[name].kind is list:
                items = [value] if isinstance(value, str) or callable(value) else [] if value is None else list(value)
                is_split = name in ("metrics", "targets")  # track names may hold commas, and algos are parsed later
                given[name] = [part for item in items for part in spec.split(item) if part] if is_split else items
        return cls(**given | {"excerpt": span_of(given.get("excerpt"))})

    def __post_init__(self) -> None:
        for name in ("jobs", "threads", "timeout"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise BenchError(f"{name} must be above zero, not {value}")
        if self.vocal_gain is not None and not -60 <= self.vocal_gain <= 60:
            raise BenchError(f"the vocal gain must be from -60 to 60 dB, not {self.vocal_gain}")
        if self.scheduler == "inline" and self.timeout:
            raise BenchError("--timeout needs a process that can be stopped, which --scheduler inline does not have")
        if self.aggregate not in (None, "mean", "median"):
            raise unknown("aggregate", str(self.aggregate), ("mean", "median"))

    @property
    def recorded(self) -> dict[str, Any]:
        """Return the `options` of run.json."""
        return {name: getattr(self, name) for name in OPTIONS if OPTIONS[name].kept >= _IN_RECORD} | {
            "stems": self.stems
        }

    @property
    def key(self) -> list[Any]:
        """Return what keeps this experiment's cached scores apart from another's."""
        return [getattr(self, name) for name in OPTIONS if OPTIONS[name].kept == _IN_KEY]

    def for_workers(self) -> "Experiment":
        """Return it without the systems and tracks, which may be large. A job has its own."""
        return replace(self, algos=(), dataset="", programs={})


OPTIONS: dict[str, Option] = {each.name: each.metadata[Option] for each in fields(Experiment) if each.metadata}


def span_of(excerpt: str | tuple[float, float] | None) -> tuple[float, float] | None:
    """Return an excerpt's start and duration in seconds."""
    if excerpt is None:
        return None
    try:
        start, duration = map(float, excerpt.split(":")) if isinstance(excerpt, str) else excerpt
    except (TypeError, ValueError):
        raise BenchError(f"an excerpt is START:DURATION in seconds, such as 30:10, not {excerpt!r}") from None
    if not (0 <= start < math.inf and 0 < duration < math.inf):
        raise BenchError("an excerpt needs a start of zero or more and a duration above zero, in seconds")
    return start, duration
