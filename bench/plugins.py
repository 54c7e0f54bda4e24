"""This module finds and loads plug-ins. Built-ins come through the same entry points as anyone's package."""

import functools
import hashlib
import importlib
import sys
import types
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from bench import misnamed
from bench.errors import BenchError, BrokenPlugin, explain, unknown
from bench.system import user_code
from bench.system.checksums import digest

Group = Literal["algorithms", "datasets", "metrics"]
PAPERS_NAMES = {"cSDR": ("bss4", "SDR"), "uSDR": ("sdr", "SDR")}  # each with its suite and metric


@dataclass(frozen=True)
class Plugin:
    """A Plugin says where to import an object from. For a user's .py file, `text` holds the source for workers."""

    name: str
    module: str
    attribute: str
    text: bytes | None = None
    version: str = ""

    @property
    def builtin(self) -> bool:
        return self.text is None and self.module.startswith("bench.")

    def load(self) -> Any:
        loaded: Any = self._import()
        for part in self.attribute.split("."):
            if not hasattr(loaded, part):
                choices = (name for name, value in vars(loaded).items() if callable(value) and name[0] != "_")
                raise BenchError(f"{self.module}: {unknown('name', part, choices)}")
            loaded = getattr(loaded, part)
        return loaded

    def fingerprint(self) -> str:
        return digest(hashlib.sha256(self._source()).hexdigest(), self.attribute, self.version)

    def _source(self) -> bytes:
        """Return the source code of the plug-in's module, and of the module that defines its object if that differs."""
        if self.text is not None:
            return self.text
        modules = (self._import(), sys.modules.get(getattr(self.load(), "__module__", "")))
        files = {Path(file) for module in modules if (file := getattr(module, "__file__", None))}
        return b"".join(file.read_bytes() for file in sorted(files))

    def _import(self) -> types.ModuleType:
        with _reported(self):
            if self.text is not None:
                return user_code.run_file(self.module, self.text)
            if not (self.version or self.builtin or self.module in sys.modules):
                user_code.enter(Path.cwd())
            return importlib.import_module(self.module)


@functools.cache
def _entry_points(group: Group) -> list[Plugin]:
    points = metadata.entry_points(group=f"bench.{group}")
    packages = {dist: f"{dist.name} {dist.version}" for dist in {point.dist for point in points} if dist}
    return [Plugin(p.name, p.module, p.attr or "", version=packages[p.dist]) for p in points if p.dist]


def installed(group: Group) -> list[Plugin]:
    """Return a group's plug-ins. A user's plug-in overrides a built-in of the same name, so upgrades cannot hide it."""
    theirs = {plugin.name.lower() for plugin in _entry_points(group) if not plugin.builtin}
    kept = (plugin for plugin in _entry_points(group) if not (plugin.builtin and plugin.name.lower() in theirs))
    return sorted(kept, key=lambda plugin: plugin.name.lower())


def find(group: Group, name: str) -> Plugin:
    """Return the plug-in that `name` means: a registered name in any case, `file.py:object` or `module:object`."""
    place, colon, attribute = name.rpartition(":")
    if colon and place.endswith(".py"):
        try:
            text = Path(place).expanduser().read_bytes()
        except OSError as error:
            raise BenchError(explain(error)) from None
        return Plugin(attribute, str(Path(place).expanduser().absolute()), attribute, text)
    if colon:
        return Plugin(attribute.rpartition(".")[2], place, attribute)
    if name.endswith(".py"):
        raise BenchError(f"name what to use in that file, as in {name}:separate")
    matches = [plugin for plugin in installed(group) if plugin.name.lower() == name.lower()]
    if len(matches) > 1:
        places = " and ".join(f"{plugin.module}:{plugin.attribute}" for plugin in matches)
        raise BenchError(f"{name} is registered twice, as {places}. Use one of those in its place.")
    if not matches and group == "metrics":
        suites = [suite for alias, (suite, _) in PAPERS_NAMES.items() if alias.lower() == name.lower()]
        matches = [plugin for plugin in installed(group) if plugin.name in suites]
    if not matches:
        raise not_found(group, name)
    return matches[0]


def not_found(group: Group, name: str, others: Iterable[str] = ()) -> BenchError:
    """Return the error for a name that is not registered. `others` are further valid names to suggest."""
    known = [*others, *(plugin.name for plugin in installed(group))]
    if group == "algorithms" and (meant := misnamed.algorithm(name, known)):
        return BenchError(meant)
    if group == "metrics" and (meant := misnamed.suite(name, _metrics_by_suite())):
        return BenchError(meant)
    return unknown({"algorithms": "algorithm", "datasets": "dataset", "metrics": "metric suite"}[group], name, known)


def _metrics_by_suite() -> dict[str, list[str]]:
    metrics: dict[str, list[str]] = {plugin.name: [] for plugin in installed("metrics")}
    for plugin in installed("metrics"):
        with suppress(BenchError, AttributeError):  # a broken one, which `bench list` reports
            metrics[plugin.name] = list(plugin.load().metrics)
    return metrics


@contextmanager
def _reported(plugin: Plugin) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        missing = getattr(error, "name", None) if isinstance(error, ModuleNotFoundError) else None
        if missing and not plugin.version and f"{plugin.module}.".startswith(f"{missing}."):
            raise BenchError(f"there is no module named {missing!r}") from None
        raise BrokenPlugin(f"{plugin.module} could not be imported: {explain(error)}") from error
