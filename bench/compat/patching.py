"""Putting our functions inside the installed museval and mir_eval, in this process and in its workers."""

import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

from bench.compat import mir_eval, museval
from bench.compat.signals import supply_stempeg
from bench.core.machine import installed_package

# Workers that are spawned, by multiprocessing or joblib, get their parent's `sys.path` and nothing else of its state.
# So `patch` puts this folder first on it. Its modules have the packages' names, and each patches its own process.
_FOR_WORKERS = str(Path(__file__).with_name("imports"))
_OURS = {
    "museval": {"museval": museval, "museval.metrics": museval.metrics, "museval.aggregate": museval.aggregate},
    "mir_eval": {"mir_eval": mir_eval, "mir_eval.separation": mir_eval.separation},
}


def patch() -> None:
    """Replace the scoring functions of the installed museval and mir_eval by ours, even where already imported.

    If either package is not installed, ours takes its name. If ffmpeg is missing, we also replace stempeg, which musdb
    reads audio with. Worker processes that start after this call are patched too.
    """
    supply_stempeg()
    for package in _OURS:
        _swap(package)
    if _FOR_WORKERS not in sys.path:
        sys.path.insert(0, _FOR_WORKERS)


def take_over(name: str) -> None:
    """Finish a worker's `import name`: load the real package and patch it, or use our stand-in if it cannot load.

    The placeholder modules in `_imports` call this. It imports no extra package, lest importing threads deadlock.
    """
    module, real = sys.modules[name], installed_package(name)
    try:
        if not (real and real.loader and module.__spec__):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        vars(module.__spec__).update(vars(real))  # in place, since other threads wait on this very spec
        vars(module).update(__file__=real.origin, __path__=real.submodule_search_locations, __package__=name)
        module.__loader__ = real.loader
        real.loader.exec_module(module)
    except (ImportError, RuntimeError):
        sys.modules[name] = import_module(f"bench.compat.{name}")
    if name in _OURS:
        _swap(name)


def _swap(package: str) -> None:
    """Replace the package's functions and classes by ours, in every imported module that holds one."""
    swaps = {}
    for name, ours in _OURS[package].items():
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
