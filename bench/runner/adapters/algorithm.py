"""Algorithms: adapters, such as Python functions, that were found by name and had their parameters checked."""

import ast
import glob
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from bench.core import files, plugins, spec
from bench.core.arrays import Stems, chunks
from bench.core.checksums import digest
from bench.core.declare import Separation, Traits, traits
from bench.core.errors import BenchError, Skip, about_outputs, explain
from bench.core.notices import Warn
from bench.core.plugins import Plugin
from bench.core.track import Track, in_order
from bench.pairing.conform import conform
from bench.pairing.vote import Decisions
from bench.runner.adapters import GAIN, Adapter, Description, as_texts, from_signature, plain, settled

_unpickle = cache(cloudpickle.loads)  # so that a model is rebuilt once per worker


@dataclass(frozen=True)
class Function(Adapter):
    name: str
    origin: Plugin | bytes  # where to import it, or the object itself, pickled

    @classmethod
    def wrapping(cls, function: Callable[..., Any], name: str = "") -> "Function":
        name = name or getattr(getattr(function, "func", function), "__name__", type(function).__name__)
        try:
            return cls(name, cloudpickle.dumps(function))
        except Exception as error:
            raise BenchError(
                f"{name} cannot be sent to a worker ({explain(error)}). Put it in a file and pass 'file.py:{name}'."
            ) from None

    @property
    def is_users_function(self) -> bool:
        return not (isinstance(self.origin, Plugin) and self.origin.builtin)

    @property
    def is_plainly_callable(self) -> bool:
        """Tell whether it is safe to assume that the call `function(mixture, rate)` is valid. Nothing is imported.

        Pickled objects and registered plug-ins are trusted. For a function in a file, the source of its `def` is read.
        """
        origin = self.origin
        if isinstance(origin, bytes) or origin.version:
            return True
        with suppress(SyntaxError, ValueError):
            for node in ast.parse(origin.text or b"").body:
                if isinstance(node, ast.FunctionDef) and node.name == origin.attribute:
                    needed = len(node.args.posonlyargs + node.args.args) - len(node.args.defaults)
                    return needed == len(("mixture", "rate")) and None not in node.args.kw_defaults
        return False

    def _load(self) -> Callable[..., Any]:
        function: Callable[..., Any] = self.origin.load() if isinstance(self.origin, Plugin) else _unpickle(self.origin)
        if not callable(function):
            raise BenchError(f"{self.name} is not a function")
        return function

    def prepare(self) -> None:
        self._load()

    def describe(self) -> Description:
        function = self._load()
        declared = traits(function)
        try:
            parameters, takes_any = from_signature(function, ("mixture", "rate", "stems")[: 2 + declared.oracle])
        except BenchError as error:
            raise BenchError(f"{self.name}: {error}") from None
        code = self.origin.fingerprint() if isinstance(self.origin, Plugin) else None
        file = getattr(sys.modules.get(getattr(function, "__module__", "")), "__file__", None)
        folders, help = (Path(file).parent,) if file else (), inspect.getdoc(function) or ""
        return Description(parameters, declared, help, code, takes_any, folders, module=file or "")

    @contextmanager
    def call(self, track: Track, parameters: Mapping[str, Any]) -> Iterator[Callable[[], Any]]:
        references = [dict(track.stems)] if traits(function := self._load()).oracle else []
        yield partial(function, track.mixture, track.rate, *references, **parameters)

    def separate(self, track: Track, parameters: Mapping[str, Any], warn: Warn) -> Mapping[str, Any]:
        mixture = track.mixture.copy() if self.is_users_function else track.mixture
        with self.call(replace(track, mixture=mixture), parameters) as separate:
            result = separate()
        if self.is_users_function and not np.array_equal(mixture, track.mixture):
            with about_outputs(result if isinstance(result, Mapping) else ()):
                raise BenchError("it changed its input mixture in place; work on a copy")
        return as_outputs(result)


def as_outputs(result: object) -> Mapping[str, Any]:
    if not isinstance(result, Mapping):
        raise BenchError(f"it returned {type(result).__name__}, not a dict such as {{'vocals': array}}")
    return result


@dataclass(frozen=True)
class Algorithm:
    """An adapter with its parameters settled. It is one system in a table of scores."""

    adapter: Adapter
    given: dict[str, Any] = field(default_factory=dict)  # the parameters that the user set
    arguments: dict[str, Any] = field(default_factory=dict)  # those of them that the adapter takes
    parameters: dict[str, Any] = field(default_factory=dict)  # every parameter, with defaults, for run.json
    gain: float = 1.0
    traits: Traits = field(default_factory=Traits)
    fingerprint: str | None = None
    problem: str = ""  # why it cannot run at all
    paths: tuple[str, ...] = ()  # the files that its parameters or declarations may name
    places: tuple[str, ...] = ()  # a user's module, and the folder of that or of bench.toml
    process: str = ""  # the key of its model process, if it needs one; algorithms with one key share that process
    resident: int = 0  # bytes that this process holds once its code is imported
    decisions: Decisions = field(default_factory=Decisions)  # on how its outputs pair with stems
    title: str = ""  # the label that the user gave
    swept: tuple[str, ...] = ()  # the parameters that tell it from others with that title
    pending: bool = False  # its code is not imported yet, so only what was typed is known
    summary: str = ""  # the first line of its help

    @property
    def is_builtin(self) -> bool:
        """Tell whether sepbench's code does the separating, and not a user's code or a folder of estimates."""
        return self.adapter.timed and not self.adapter.is_users_model

    @property
    def is_unseparated(self) -> bool:
        return self.is_builtin and self.adapter.name == "Mix"

    @property
    def label(self) -> str:
        shown = {name: value for name, value in self.given.items() if name in self.swept or not self.title}
        return spec.label(self.title or self.adapter.name, shown)

    def check_applies(self, track: Track) -> None:
        """Raise Skip if it needs stereo, and the track has none."""
        if not self.traits.stereo:
            return
        if (channels := track.mixture.shape[1]) != 2:
            raise Skip(f"it needs stereo, and the mixture {'is mono' if channels == 1 else f'has {channels} channels'}")

        # Channels that differ by no more than dither carry no more position than equal ones.
        def within(limit: float) -> bool:
            return all(np.abs(part[:, 0] - part[:, 1]).max() <= limit for part in chunks(track.mixture))

        if within(2 / 32768) and (peak := float(np.abs(track.mixture).max())) and within(peak / 1000):
            raise Skip("it needs stereo, and the mixture is dual-mono: its two channels are the same")

    def outputs(self, track: Track, warn: Warn) -> Mapping[str, Any]:
        """Separate a track in this process, and return the outputs as they come."""
        self.check_applies(track)
        return self.adapter.separate(track, self.arguments, warn)

    def estimates(self, track: Track, warn: Warn) -> Separation:
        """Return the checked estimates by target, for a track that has no true stems to pair them with."""
        outputs, wanted = self.outputs(track, warn), self.traits.targets
        estimates = conform(outputs, track, warn)
        alone = set(estimates) == {"vocals"} and self.adapter.derives_accompaniment
        if "vocals" in estimates and "accompaniment" not in estimates and (alone or "accompaniment" in wanted):
            estimates["accompaniment"] = track.mixture - estimates["vocals"]
        result = Separation(self.with_gain({t: x for t, x in estimates.items() if not wanted or t in wanted}))
        result.melody = getattr(outputs, "melody", None)
        return result

    def with_gain(self, estimates: Stems) -> Stems:
        """Scale the vocals in `estimates` by `gain`, and return them all in the tables' order."""
        if self.gain != 1 and "vocals" in estimates:
            estimates["vocals"] = estimates["vocals"] * self.gain
        return {target: estimates[target] for target in sorted(estimates, key=in_order)}


def lookup(name: str, programs: Mapping[str, Adapter]) -> Adapter:
    for declared, program in programs.items():
        if declared.lower() == name.lower():
            return program
    if programs and ":" not in name:
        known = [*programs, *(plugin.name for plugin in plugins.installed("algorithms"))]
        if name.lower() not in map(str.lower, known):
            raise plugins.not_found("algorithms", name, programs)
    plugin = plugins.find("algorithms", name)
    return Function(plugin.name, plugin)


def configure(adapter: Adapter, texts: Mapping[str, str]) -> Algorithm:
    """Check the parameter values that a user typed, and return the Algorithm. This imports the adapter's code."""
    described = adapter.describe()
    known = described.settable
    try:
        given, values = settled(adapter.name, known, described.takes_any, texts)
        if described.traits.check:
            described.traits.check(values)
        paths = named_paths(described, values) if adapter.is_users_model else ()
    except BenchError as error:
        raise BenchError(f"{adapter.name}: {error}") from None
    harness_applies_gain = known["gain"] is GAIN  # an adapter with a `gain` of its own applies it itself
    return Algorithm(
        adapter,
        given,
        arguments={name: value for name, value in given.items() if not (harness_applies_gain and name == "gain")},
        parameters=plain(values),
        gain=values["gain"] if harness_applies_gain else 1.0,
        traits=replace(described.traits, check=None),
        fingerprint=described.code and digest(described.code, plain(values)),
        paths=paths,
        places=(*map(str, described.folders), described.module) if adapter.is_users_model else (),
        summary=described.help.partition("\n")[0],
    )


def named_paths(described: Description, values: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the paths that an algorithm may read, from its parameter values, its command and its `depends` list.

    Any text value may be a path, so it is included even if no such file exists. A path in `depends` must exist.
    """
    folders = list(dict.fromkeys([*described.folders, Path.cwd()]))

    def filled(text: str) -> str:
        shown = as_texts(values)
        return str(Path(re.sub(r"\{(\w+)\}", lambda match: shown.get(match[1], match[0]), text)).expanduser())

    items = (item for value in values.values() for item in (value if isinstance(value, list | tuple) else [value]))
    texts = [*(os.fspath(item) for item in items if isinstance(item, str | Path)), *described.words]
    paths = []
    for text in filter(None, texts):
        with suppress(OSError, ValueError, RuntimeError):
            places = [folder / filled(text) for folder in folders]
            # "." or "/" is not one model's folder, and walking it could take minutes.
            paths += [str(place) for place in places if not Path.cwd().is_relative_to(place.resolve())]
    for pattern in map(filled, described.traits.depends):
        matches = [folder / pattern for folder in folders if (folder / pattern).exists()] or [
            path for folder in folders for path in _matches(folder, Path(pattern).parts)
        ]
        if not matches:
            raise BenchError(f"it depends on {pattern}, which is not in {' or '.join(map(str, folders))}")
        paths += sorted(map(str, matches))
    return tuple(dict.fromkeys(paths))


def _matches(folder: Path, parts: tuple[str, ...]) -> list[Path]:
    """Return what a glob matches in `folder`. The library's own `**` would follow links in circles."""
    at = (*parts, "**").index("**")
    found = [folder / name for name in glob.glob(str(Path(*parts[:at])), root_dir=folder)]  # noqa: PTH207
    if at == len(parts):
        return found
    walks = (files.folders(top, lambda item: item.name[0] == ".") for top in found if top.is_dir())
    return [path for walk in walks for inner, _ in walk for path in _matches(inner, parts[at + 1 :])]


def single(named: str | Callable[..., Any], programs: Mapping[str, Adapter]) -> Algorithm:
    """Return the Algorithm for a name or a function. Raise if it is an oracle, which needs the true stems."""
    if isinstance(named, str):
        name, grid = spec.parse(named.strip())
        if len(grid) > 1 or len(spec.split(named)) > 1:
            raise BenchError(f"{named} names several algorithms; give one")
        algorithm = configure(lookup(name, programs), grid[0])
    else:
        algorithm = configure(Function.wrapping(named), {})
    if algorithm.traits.oracle:
        raise BenchError(f"{algorithm.label} is an oracle: it needs the true stems, so it runs only in 'bench run'")
    return algorithm
