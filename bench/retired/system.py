"""This module keeps a function that `bench.system` no longer uses, for outside programs that import it."""

from collections.abc import Callable
from functools import partial
from importlib import import_module


def names_of(package: str) -> Callable[[str], object]:
    """Return a function that looks a name up in the package, its retired names included."""
    return partial(getattr, import_module(package))
