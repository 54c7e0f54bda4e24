"""The commands `fetch`, `list` and `cache`."""

import json
import re
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from inspect import getdoc
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Option

from bench.cli import options as o
from bench.core.console import Console, fitted
from bench.core.errors import BenchError, unknown
from bench.core.machine import cache_dir
from bench.core.names import printable
from bench.core.spec import label, show
from bench.runner.experiment import read_config

if TYPE_CHECKING:
    from bench.core.plugins import Plugin
    from bench.runner.adapters import Adapter

_KINDS = ("algorithms", "datasets", "metrics", "conditions", "papers")

_RECORD = r"(..)/\1[0-9a-f-]{40,}\.json"
# Each part's folder, what it holds, and how our files in it are named. BENCH_CACHE may hold others' files too.
_PARTS = {
    "cells": ("finished cells", _RECORD),
    "generations": ("models' versions", _RECORD),
    "nearby": ("lists of files near models", _RECORD),
    "checksums": ("audio files' checksums", _RECORD),
    "kernels": ("compiled kernels", r"([0-9a-f]{12}/)?\w+_[0-9a-f]{40}/[^/]+\.nb[ic]"),
    "datasets": ("downloads", r"sisec2011/[^/]+/(dev|test)\d__[^/]+\.wav|musdb18-7/tracks/\w+/[^/]+\.stem\.mp4"),
    "downloads": ("unfinished downloads", r"[0-9a-f]{64}\.(part|json)"),
}
_DOWNLOADED = ("datasets", "downloads")


def fetch(
    name: Annotated[str, Argument(metavar="NAME", help="sisec2011 or musdb18-7; see 'bench list datasets'.")],
) -> None:
    """Download a dataset into the cache, and print its folder.

    Set the environment variable BENCH_CACHE to keep the cache in another folder. Set BENCH_MIRROR to a URL to
    download every file from there, by its name.
    """
    from bench.inputs import dataset

    console = Console()
    fetchers = {known.lower(): data.fetch for known, data in dataset.available(console.warn).items() if data.fetch}
    if name.lower() not in fetchers:
        raise unknown("downloadable dataset", name, fetchers)
    print(fetchers[name.lower()](console))


def list_(
    what: Annotated[
        str | None,
        Argument(metavar="[KIND|ALGORITHM]", help=f"One of {', '.join(_KINDS)}; or an algorithm, for its parameters."),
    ] = None,
    config: o.Config = None,
) -> None:
    """Show the algorithms, datasets, metric suites, conditions of --stress, and papers."""
    from bench.runner.adapters.algorithm import lookup

    _, programs = read_config(config)
    if what is not None and what not in _KINDS:
        print(fitted(printable("\n".join(_details(lookup(what, programs))), keep="\n"), sys.stdout))
        return
    for kind in [what] if what else _KINDS:
        rows = list(_rows(kind, programs))
        print(f"{kind.capitalize()}:")
        width = max((len(name) for name, _ in rows), default=0)
        for name, text in rows:
            print(fitted(printable(f"  {name:{width}}  {text}"), sys.stdout, indent=width + 4))
        print()
    if what in (None, "algorithms"):
        print("For an algorithm's parameters: bench list NAME")


def _rows(kind: str, programs: Mapping[str, "Adapter"]) -> Iterator[tuple[str, str]]:
    from bench.core import plugins
    from bench.report import papers
    from bench.runner.adapters.algorithm import Function

    if kind == "papers":
        yield from ((name, paper.title) for name, paper in papers.PAPERS.items())
        return
    for plugin in plugins.installed(cast(plugins.Group, kind)):
        try:
            if kind == "algorithms":
                described = Function(plugin.name, plugin).describe()
                yield plugin.name, ("(oracle) " if described.traits.oracle else "") + described.help.partition("\n")[0]
            elif kind == "conditions":
                yield _condition(plugin)
            elif kind == "datasets":
                dataset = plugin.load()
                yield plugin.name, ("" if dataset.get else "a PATH laid out as ") + dataset.description
            else:
                suite = plugin.load()
                yield plugin.name, f"{', '.join(suite.metrics)}: {suite.variant}"
        except (BenchError, AttributeError) as error:
            yield plugin.name, f"BROKEN: {error}"
    if kind == "algorithms":
        yield from ((name, program.describe().help) for name, program in programs.items())


def _condition(plugin: "Plugin") -> tuple[str, str]:
    from bench.runner.adapters import REQUIRED, from_signature

    parameters, _ = from_signature(function := plugin.load(), ["track"])
    values = {name: "..." if each.default is REQUIRED else each.default for name, each in parameters.items()}
    return label(plugin.name, values), (getdoc(function) or "").partition("\n")[0]


def _details(adapter: "Adapter") -> Iterator[str]:
    from bench.runner.adapters import REQUIRED

    described = adapter.describe()
    yield f"{adapter.name}: {described.help}\n\nParameters:"
    for parameter in described.settable.values():
        setting = parameter.name if parameter.default is REQUIRED else f"{parameter.name}={show(parameter.default)}"
        yield f"  {setting:22} {parameter.limits.help}{' ' if parameter.limits.help else ''}({parameter.valid})"


def cache(
    action: Annotated[
        str, Argument(metavar="[info|clear]", help="Show the cache, or empty it of all but downloads.")
    ] = "info",
    downloads: Annotated[bool, Option("--downloads", help="With clear: remove the downloaded datasets too.")] = False,
) -> None:
    """Show what the cache holds, or clear it.

    A cell is one algorithm's scores on one track under one metric suite. Set the environment variable BENCH_CACHE
    to keep the cache in another folder.
    """
    from bench.core import owned

    root = cache_dir()
    if action not in ("info", "clear"):
        raise unknown("action", action, ("info", "clear"))
    print(root)
    for part, (what, pattern) in _PARTS.items():
        paths = [root / part / name for name in owned.files_in(root / part) if re.fullmatch(pattern, name)]
        if action == "clear" and (downloads or part not in _DOWNLOADED):
            for path in paths:
                owned.remove(path, root)
            paths = []
        print(f"  {what:24}{len(paths):7} files {sum(path.stat().st_size for path in paths) / 1e6:9.1f} MB")
    cells: Counter[tuple[str, str]] = Counter()
    for path in (root / "cells").glob("*/*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            _, algorithm, suite = json.loads(path.read_bytes())["content"]["of"]
            cells[algorithm, suite] += 1
    for (algorithm, suite), count in sorted(cells.items()):
        print(printable(f"{count:7} {'cell' if count == 1 else 'cells'} of {algorithm} under {suite}"))
