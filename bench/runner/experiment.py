"""The settings of one run. Each is declared here alone: a field is a flag, a key of bench.toml and a Python keyword.

The command line imports this to print its help, so it imports nothing slow until it reads bench.toml.
"""

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bench.core import spec
from bench.core.checksums import digest
from bench.core.errors import BenchError, unknown
from bench.core.files import DEEPEST, parsed, read_text, too_deep

if TYPE_CHECKING:
    from bench.runner.adapters import Adapter

# Where an option's value is kept. Each place implies those before it, and a new option has the last unless it says.
_NOWHERE = 0  # it changes no score, or shows in what it chooses
_IN_RECORD = 1  # in run.json
_IN_KEY = 2  # of every cached cell
_IN_VARIANT = 3  # of every suite, if it is set. Runs that differ in it are then not comparable.

_IMPORT_SECONDS = 30


class Option(NamedTuple):
    kind: type  # as it is typed: bool, int, float, str, or list for a flag that may be repeated
    metavar: str
    help: str
    commands: Sequence[str]  # that have the flag
    kept: int = _IN_VARIANT


def _option(default: Any, kind: type, metavar: str, of: str = "run score", **kept: int) -> Callable[[str], Any]:
    """Return a function that makes an option's field from its help."""
    return lambda help: field(default=default, metadata={Option: Option(kind, metavar, help, of.split(), **kept)})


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
    targets: Sequence[str] = _option((), list, "TARGET,...", _AND_INSPECT, kept=_IN_KEY)(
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
    blend: bool = _option(False, bool, "", kept=_NOWHERE)(
        "Add the system Blend: the weighted mean of the others. Each song's weights are fitted on the other songs."
    )
    stress: Sequence[str] = _option((), list, "CONDITION,...", "run", kept=_NOWHERE)(
        "Also run every system under these conditions, such as quiet,mp3[kbps=64] or all, and show what each loses. "
        "See 'bench list conditions'."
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
    align: bool = _option(False, bool, "", _AND_INSPECT, kept=_IN_KEY)(
        "Remove a constant delay, of up to 0.5 s, from each estimate."
    )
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
    programs: Mapping[str, "Adapter"] = field(default_factory=dict)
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
            elif (
                name in OPTIONS and OPTIONS[name].kind is float and OPTIONS[name].kept >= _IN_KEY and type(value) is int
            ):
                given[name] = float(value)  # so that 1 in bench.toml is the flag's 1.0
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

    def _kept(self, place: int) -> dict[str, Any]:
        return {name: getattr(self, name) for name, option in OPTIONS.items() if option.kept >= place}

    @property
    def recorded(self) -> dict[str, Any]:
        """Return the `options` of run.json."""
        return self._kept(_IN_RECORD) | {"stems": self.stems}

    @property
    def key(self) -> list[Any]:
        """Return what keeps this experiment's cached scores apart from another's."""
        return list(self._kept(_IN_KEY).values())

    @property
    def variant(self) -> str:
        """Return the flags that set its scores apart from a plain run's. Baselines hold them, so text is hashed."""
        plain = Experiment()
        changed = {name: value for name, value in self._kept(_IN_VARIANT).items() if value != getattr(plain, name)}
        shown = {name: x if isinstance(x, int | float) else f"#{digest(x)[:6]}" for name, x in changed.items()}
        return " ".join(as_flags(shown))

    @property
    def separates(self) -> bool:
        """Tell whether its systems are separators, and not finished audio."""
        return all(getattr(each, "timed", True) for each in self.algos)

    @property
    def import_timeout(self) -> float | None:
        """Return the limit on importing a model, which is generous however short --timeout is."""
        return self.timeout and max(self.timeout, _IMPORT_SECONDS)

    def as_tables(self, adapters: Iterable["Adapter"]) -> str:
        """Return the bench.toml text that its command needs: `pair`, `[stems]`, and the programs among `adapters`."""
        programs = {f"programs.{_toml(each.name)}": table for each in adapters if (table := each.declaration())}
        tables: dict[str, Mapping[str, object]] = {"stems": self.stems, **programs}
        blocks = ["\n".join([f"[{name}]", *_assignments(table)]) for name, table in tables.items() if table]
        return "\n\n".join([*(_assignments({"pair": self.stored_pair}) if self.stored_pair else ()), *blocks])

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


TABLES = ("stems", "stored_pair")  # what every run takes from the file, and no flag replaces

_LONG_KEY = rf"""(?m)(?:^|[{{,])[ \t\[]*+(?:[\w"' -]++\.){{{DEEPEST + 1}}}"""  # tomllib is quadratic in its parts
_WORDS = {
    list: "a list of quoted names",
    str: "quoted text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
}


def read_config(path: Path | None = None) -> tuple[dict[str, Any], Mapping[str, "Adapter"]]:
    """Return the settings and the programs in `path`, or in ./bench.toml if there is one."""
    import tomllib

    from bench.runner.adapters.program import Program

    if path is None:
        return read_config(default) if (default := Path("bench.toml")).exists() else ({}, {})
    text = re.sub(r"\r\n?", "\n", read_text(path))
    if re.search(_LONG_KEY, text):
        raise too_deep(path)
    try:
        table = parsed(tomllib.loads, text, path)
    except tomllib.TOMLDecodeError as error:
        raise BenchError(f"{path}: {error}.{_hint(text, str(error))}") from None
    try:
        declared = table.pop("programs", {})
        if not isinstance(declared, dict):
            raise BenchError("each program needs a table of its own, as in [programs.demucs]")
        programs = {name: Program.declared(name, body, path.parent.absolute()) for name, body in declared.items()}
        return dict(_setting(key, value, path.parent) for key, value in table.items()), programs
    except BenchError as error:
        raise BenchError(f"{path}: {error}") from None


def as_flags(settings: Mapping[str, Any]) -> Iterator[str]:
    """Yield the command-line flags that give these settings, so that a recorded command can be run again."""
    for key, value in settings.items():
        if key in TABLES:  # see `Experiment.as_tables`
            continue
        flag = key.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        else:
            yield from (f"--{flag}={item}" for item in (value if isinstance(value, list) else [value]))


def _assignments(table: Mapping[str, object]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z_]+', key) else _toml(key)} = {_toml(value)}" for key, value in table.items()
    ]


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignments(value))} }}"
    return json.dumps(value, ensure_ascii=False)


def _setting(key: str, value: Any, folder: Path) -> tuple[str, Any]:
    """Check one setting of bench.toml, and return its key and value. Paths in the value are relative to `folder`."""
    key = key.replace("-", "_")
    if key == "stems":
        return key, stem_table(value)
    if key not in OPTIONS:
        hint = " Settings go at the top of the file, under no heading." if isinstance(value, dict) else ""
        raise BenchError(f"{unknown('setting', key, [*OPTIONS, 'programs', 'stems'])}{hint}")
    is_of_its_kind = type(value) is (kind := OPTIONS[key].kind) or (type(value), kind) in ((str, list), (int, float))
    if not is_of_its_kind or (isinstance(value, list) and not all(isinstance(item, str) for item in value)):
        raise BenchError(f"{key} must be {_WORDS[kind]}, not {value!r}")
    may_be_relative = key == "dataset" and value not in ("", "demo") and folder != Path()
    if may_be_relative and (re.search(r"[/\\{]", value) or (folder / value).exists()):
        value = str(folder / Path(value).expanduser())
    if key == "pair":  # --pair adds to these, where any other flag replaces its setting
        return "stored_pair", [value] if isinstance(value, str) else value
    if key in ("algos", "metrics", "stress"):
        items = (part for item in ([value] if isinstance(value, str) else value) for part in spec.items(item))
        value = [_beside(folder, item) for item in items]
    return key, value


def _beside(folder: Path, item: str) -> str:
    label, named = ("", item) if (folder / f"{item.partition('.py:')[0]}.py").exists() else spec.labelled(item)
    placed = re.sub(r"^[^\[]*\.py(?=:)", lambda match: str(folder / Path(match[0]).expanduser()), named)
    return f"{label}={placed}" if label else placed


def stem_table(table: Any) -> dict[str, list[str]]:
    """Check the `[stems]` table of bench.toml. Return a dict from each stem's standard name to its file globs."""
    from bench.core.tree import stem_names

    if not isinstance(table, Mapping):
        raise BenchError('stems must be a table: [stems] on one line, and vocals = ["*VOX*"] on the next')
    checked: dict[str, list[str]] = {}
    for (name, globs), usual in zip(table.items(), stem_names(list(table)), strict=True):
        if name.replace("-", "_") in OPTIONS and name != "other":
            raise BenchError(f"[stems] has {name}, which is a setting. Settings go at the top of the file, above it.")
        globs = [globs] if isinstance(globs, str) else globs
        if not isinstance(globs, list | tuple) or not all(isinstance(glob, str) for glob in globs):
            raise BenchError(f'[stems]: {name} must be a list of quoted globs, such as ["*VOX*"], not {globs!r}')
        checked.setdefault(usual, []).extend(globs)
    return checked


def _hint(text: str, message: str) -> str:
    """Guess the mistake behind a TOML error `message`. Return advice to append to the message, or an empty string."""
    number = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    causes = {
        "[“”‘’]": "The line has curly quotes; use straight ones.",
        "[\xa0\u200b\ufeff]": "The line has a no-break space or another invisible character; retype it.",
        r'"[^"]*\\': "A backslash in double quotes is an escape; write paths with / or in single quotes.",
        r"=\s*-?\d+,\d": "Write numbers with a decimal point.",
        r"=\s*(True|False|TRUE|FALSE|yes|no)\b": "Write true or false, in lower case.",
        r"=\s*[^\s\"'\[{\d]": "Text needs quotes.",
    }
    return next((f" {cause}" for pattern, cause in causes.items() if re.search(pattern, line)), "")
