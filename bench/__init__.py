"""Run, score, compare and guard music source separation systems.

`run` separates and scores, `score` scores finished estimates, and `separate` only separates. `load` reads a stored
run, `table` averages scores over tracks, and `compare` sets two systems against each other. `bench.functional` and
`bench.torchmetrics` score batches in a training loop. The other names are for adding an algorithm, a dataset or a
metric suite.

>>> import bench
>>> import numpy as np
>>> vocals, drums = np.random.default_rng(0).normal(scale=0.1, size=(2, 8000, 2))  # 1 s of stereo each
>>> song = bench.Track("song", 8000, vocals + drums, {"vocals": vocals, "drums": drums})
>>> bench.score({"vocals": vocals + 0.1 * drums}, song, metrics="sdr").value.round().tolist()  # in dB
[20.0]
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bench.core.version import __version__ as __version__

if TYPE_CHECKING:
    from bench.api import compare, load, run, score, separate, table
    from bench.core.audio import Source
    from bench.core.declare import Range, Score, Separation, Suite, adapter
    from bench.core.errors import BenchError, Skip
    from bench.core.track import Entry, Track
    from bench.inputs.dataset import Dataset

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
    "compare",
    "load",
    "run",
    "score",
    "separate",
    "table",
]

# Imported on first use, so that `bench --help` does not wait for NumPy.
_HOMES = {
    "api": ("compare", "load", "run", "score", "separate", "table"),
    "core.audio": ("Source",),
    "core.declare": ("Range", "Score", "Separation", "Suite", "adapter"),
    "core.errors": ("BenchError", "Skip"),
    "core.track": ("Entry", "Track"),
    "inputs.dataset": ("Dataset",),
}
_MODULES = ("compat", "functional", "torchmetrics")


def __dir__() -> list[str]:
    """Return the public names. Leave out `torchmetrics`, or a tool that inspects every name would import torch."""
    return sorted([*__all__, "__version__", "functional"])


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bench.{module}"), name)
    if name in _MODULES:
        return import_module(f"bench.{name}")
    raise AttributeError(f"module 'bench' has no attribute {name!r}")
