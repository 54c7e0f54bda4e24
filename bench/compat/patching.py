"""`patch`: our functions inside the installed museval and mir_eval, in this process and in its workers."""

import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType

from bench.compat import mir_eval, museval

# Workers that are spawned, by multiprocessing or joblib, get their parent's `sys.path` and nothing else of its state.
# So `patch` puts this folder first on it. Its modules have the packages' names, and each patches its own process.
_FOR_WORKERS = str(Path(__file__).with_name("_imports"))


def patch() -> None:
    """Put our functions into the installed museval and mir_eval, and wherever they have been imported by name.

    A module that is missing is supplied whole. Without ffmpeg, so is the part of stempeg through which musdb reads.
    Worker processes that start after this call are patched too.
    """
    sys.path[:] = [entry for entry in sys.path if entry != _FOR_WORKERS]
    try:
        supply_stempeg()
        _swap()
    finally:
        sys.path.insert(0, _FOR_WORKERS)


def take_over(name: str) -> None:
    """Called by a module of `_imports` as it is imported. The import then gives the real package, patched."""
    del sys.modules[name]
    patch()
    if name not in sys.modules:
        sys.path.remove(_FOR_WORKERS)
        try:
            import_module(name)
        finally:
            sys.path.insert(0, _FOR_WORKERS)


def supply_stempeg() -> None:
    """So that musdb can be imported, and can read, without ffmpeg."""
    with suppress(ImportError):
        try:
            import_module("stempeg")
        except RuntimeError:  # it found no ffmpeg
            sys.modules["stempeg"] = import_module("bench.compat.stempeg")


def _swap() -> None:
    swaps = {}
    modules = {
        "museval": museval,
        "museval.metrics": museval.metrics,
        "museval.aggregate": museval.aggregate,
        "mir_eval": mir_eval,
        "mir_eval.separation": mir_eval.separation,
    }
    for name, ours in modules.items():
        theirs = _installed(name, ours)
        for attribute in ours.__all__ if theirs is not ours else ():
            if callable(original := getattr(theirs, attribute, None)):
                swaps[id(original)] = original, getattr(ours, attribute)
    for module in list(sys.modules.values()):
        names = vars(module) if type(module) is ModuleType else {}
        names.update({name: swaps[id(value)][1] for name, value in list(names.items()) if id(value) in swaps})


def _installed(name: str, ours: ModuleType) -> ModuleType:
    package, _, child = name.partition(".")
    if not (child and sys.modules[package].__name__ != package):
        try:
            return import_module(name)
        except (ImportError, RuntimeError):
            pass
    sys.modules[name] = ours
    if child:
        setattr(sys.modules[package], child, ours)
    return ours
