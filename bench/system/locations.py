"""This module finds our cache, and the files of other packages."""

import importlib.util
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

import platformdirs

from bench.errors import BenchError


def cache_dir() -> Path:
    """Return the folder for downloads, compiled kernels and cached scores. BENCH_CACHE moves it."""
    try:
        return Path(os.environ.get("BENCH_CACHE") or platformdirs.user_cache_dir("sepbench")).expanduser().absolute()
    except RuntimeError:  # the user has no home. Docker gives such a user the root, and so do we.
        return Path("/.cache/sepbench").absolute()


def _can_write_cache() -> bool:
    nearest = next((folder for folder in (cache_dir(), *cache_dir().parents) if os.access(folder, os.F_OK)), None)
    return nearest is not None and nearest.is_dir() and os.access(nearest, os.W_OK)


def installed_package(name: str) -> ModuleSpec | None:
    """Search `sys.path` for a package, ignoring `sys.modules` and single-file modules. Return its spec or None."""
    specs = (PathFinder.find_spec(name, [entry]) for entry in sys.path)
    return next((spec for spec in specs if spec and spec.origin and spec.submodule_search_locations), None)


def package_file(package: str, relative: str) -> Path:
    """Return the path of a file in an installed package, without importing the package.

    stempeg, musdb and museval all raise on import when there is no ffmpeg on PATH.
    """
    spec = importlib.util.find_spec(package)
    if spec and Path(spec.origin or "").is_relative_to(Path(__file__).parents[1] / "compat"):  # `patch` stood in for it
        spec = installed_package(package)
    if spec is None or spec.origin is None:
        raise BenchError(f"the package {package} is not installed: pip install {package}")
    return Path(spec.origin).parent / relative
