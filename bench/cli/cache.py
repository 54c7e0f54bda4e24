import json
import shutil
from collections import Counter
from contextlib import suppress
from typing import Annotated

from typer import Argument, Option

from bench.errors import unknown

_PARTS = {
    "cells": "finished cells",
    "generations": "models' versions",
    "checksums": "audio files' checksums",
    "kernels": "compiled kernels",
    "datasets": "downloads",
}


def command(
    action: Annotated[
        str, Argument(metavar="[info|clear]", help="Show the cache, or empty it of all but downloads.")
    ] = "info",
    downloads: Annotated[bool, Option("--downloads", help="With clear: remove the downloaded datasets too.")] = False,
) -> None:
    """Show what the cache holds, or clear it.

    A cell is one algorithm's scores on one track under one metric suite. Set the environment variable BENCH_CACHE
    to keep the cache in another folder.
    """
    from bench.system.locations import cache_dir
    from bench.system.names import printable

    root = cache_dir()
    if action not in ("info", "clear"):
        raise unknown("action", action, ("info", "clear"))
    for part in _PARTS:  # by name, since BENCH_CACHE may be a folder that holds other things too
        if action == "clear" and part != "datasets" and (root / part).is_dir():
            shutil.rmtree(root / part)
    if action == "clear" and downloads:
        for folder in (root / "datasets").glob("*/.lock"):
            shutil.rmtree(folder.parent)
    print(root)
    for part, what in _PARTS.items():
        sizes = [path.stat().st_size for path in (root / part).rglob("[!.]*") if path.is_file()]
        print(f"  {what:24}{len(sizes):7} files {sum(sizes) / 1e6:9.1f} MB")
    cells: Counter[tuple[str, str]] = Counter()
    for path in (root / "cells").glob("*/*.json"):
        with suppress(OSError, ValueError, KeyError):
            _, algorithm, suite = json.loads(path.read_bytes())["content"]["of"]
            cells[algorithm, suite] += 1
    for (algorithm, suite), count in sorted(cells.items()):
        print(printable(f"{count:7} {'cell' if count == 1 else 'cells'} of {algorithm} under {suite}"))
