"""This module holds the file reading that our replacements for museval and stempeg share."""

import os
import sys
from contextlib import suppress
from importlib import import_module

Place = str | os.PathLike[str]  # the path of a file or a folder


def supply_stempeg() -> None:
    """Put our stand-in for stempeg in `sys.modules` if the real one finds no ffmpeg. musdb needs it to read audio."""
    with suppress(ImportError):
        try:
            import_module("stempeg")
        except RuntimeError:  # it found no ffmpeg
            sys.modules["stempeg"] = import_module("bench.compat.stempeg")
