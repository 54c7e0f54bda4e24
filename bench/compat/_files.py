"""This module holds what the stand-ins for museval and stempeg share in order to read files."""

import os
import sys
from contextlib import suppress
from importlib import import_module

Place = str | os.PathLike[str]  # the path of a file or a folder


def supply_stempeg() -> None:
    """So that musdb can be imported, and can read, without ffmpeg."""
    with suppress(ImportError):
        try:
            import_module("stempeg")
        except RuntimeError:  # it found no ffmpeg
            sys.modules["stempeg"] = import_module("bench.compat.stempeg")
