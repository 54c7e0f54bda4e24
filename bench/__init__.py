"""Run, score, compare and guard music source separation systems.

>>> import bench
>>> scores = bench.run(["NNM", "dNNAd"], dataset="demo")  # doctest: +SKIP
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from bench.system.moved import MOVED, Forwarder
from bench.system.version import __version__ as __version__

sys.meta_path.append(Forwarder())

if TYPE_CHECKING:
    from bench.adapters.base import Separation
    from bench.api import load, run, score, separate, table
    from bench.audio.io import Source
    from bench.dataset import Dataset
    from bench.declare import Range, adapter
    from bench.errors import BenchError, Skip
    from bench.suite import Score, Suite
    from bench.track import Entry, Track

__all__ = [
    "BenchError",
    "Dataset",
    "Entry",
    "Range",
    "Score",
    "Separation",
    "Skip",
    "Source",
    "Suite",
    "Track",
    "adapter",
    "load",
    "run",
    "score",
    "separate",
    "table",
]

# Imported on first use, so that `bench --help` does not wait for NumPy.
_HOMES = {
    "adapters.base": ("Separation",),
    "audio.io": ("Source",),
    "api": ("load", "run", "score", "separate", "table"),
    "dataset": ("Dataset",),
    "declare": ("Range", "adapter"),
    "errors": ("BenchError", "Skip"),
    "suite": ("Score", "Suite"),
    "track": ("Entry", "Track"),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bench.{module}"), name)
    if name == "functional" or f"bench.{name}" in MOVED:
        return import_module(f"bench.{name}")
    raise AttributeError(f"module 'bench' has no attribute {name!r}")
