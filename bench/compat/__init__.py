"""museval's and mir_eval's calls, on our engines.

from bench.compat import museval, mir_eval
"""

import sys
from importlib import import_module
from types import ModuleType

from bench.compat import mir_eval, museval

__all__ = ["mir_eval", "museval", "patch"]


def patch() -> None:
    """Put our functions into the installed museval and mir_eval, and wherever they have been imported by name.

    A module that is missing, or cannot be imported for want of ffmpeg, is supplied whole.
    """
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
