"""A stand-in for mir_eval's separation functions. Any other submodule is the installed mir_eval's."""

from importlib import import_module
from typing import Any

from bench.compat.mir_eval import separation as separation
from bench.compat.mir_eval.separation import (
    bss_eval_images,
    bss_eval_images_framewise,
    bss_eval_sources,
    bss_eval_sources_framewise,
    evaluate,
)

__version__ = "0.8.2"  # the release whose calls these are
__all__ = ["bss_eval_images", "bss_eval_images_framewise", "bss_eval_sources", "bss_eval_sources_framewise", "evaluate"]


def __getattr__(name: str) -> Any:
    try:
        if not name.startswith("_"):
            return import_module(f"mir_eval.{name}")
    except ImportError:
        pass
    raise AttributeError(f"mir_eval has no {name!r}")
