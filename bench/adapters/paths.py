"""The files and folders that an adapter's parameters, command and declarations name."""

import glob
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.adapters.base import Description
from bench.errors import BenchError
from bench.system.spec import show


def named_paths(described: Description, values: Mapping[str, Any]) -> tuple[str, ...]:
    """Any text may be a path, so each is kept whether or not it exists yet. A declared one must exist."""
    folders = list(dict.fromkeys([*described.folders, Path.cwd()]))

    def filled(text: str) -> str:
        shown = {name: value if isinstance(value, str) else show(value) for name, value in values.items()}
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
        found = [folder / pattern for folder in folders if (folder / pattern).exists()] or [
            folder / name
            for folder in folders
            for name in glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
        ]
        if not found:
            raise BenchError(f"it depends on {pattern}, which is not in {' or '.join(map(str, folders))}")
        paths += sorted(map(str, found))
    return tuple(dict.fromkeys(paths))
