"""Where our cache is, and where other packages keep their files."""

import importlib.util
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

import platformdirs

from bench.errors import BenchError


def cache_dir() -> Path:
    """Where downloads, compiled kernels and finished cells live. BENCH_CACHE moves it."""
    try:
        return Path(os.environ.get("BENCH_CACHE") or platformdirs.user_cache_dir("sepbench")).expanduser().absolute()
    except RuntimeError:  # the user has no home. Docker gives such a user the root, and so do we.
        return Path("/.cache/sepbench").absolute()


def _can_write_cache() -> bool:
    """Return whether the cache's folder can be written, or else made."""
    nearest = next((folder for folder in (cache_dir(), *cache_dir().parents) if os.access(folder, os.F_OK)), None)
    return nearest is not None and nearest.is_dir() and os.access(nearest, os.W_OK)


def installed_package(name: str) -> ModuleSpec | None:
    """The first package of that name on `sys.path`, whatever has been imported. A plain module is passed over."""
    found = (PathFinder.find_spec(name, [entry]) for entry in sys.path)
    return next((each for each in found if each and each.origin and each.submodule_search_locations), None)


def package_file(package: str, relative: str) -> Path:
    """A file of an installed package, found without importing it.

    stempeg, musdb and museval all raise on import when there is no ffmpeg on PATH.
    """
    spec = importlib.util.find_spec(package)
    if spec and Path(spec.origin or "").is_relative_to(Path(__file__).parents[1] / "compat"):  # `patch` stood in for it
        spec = installed_package(package)
    if spec is None or spec.origin is None:
        raise BenchError(f"the package {package} is not installed: pip install {package}")
    return Path(spec.origin).parent / relative
