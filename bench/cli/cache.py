import json
import re
from collections import Counter
from contextlib import suppress
from typing import Annotated

from typer import Argument, Option

from bench.errors import unknown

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
    from bench.system import owned
    from bench.system.locations import cache_dir
    from bench.system.names import printable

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
