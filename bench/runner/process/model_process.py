"""What runs in the process of a user's model. Audio comes and goes in files, and nothing is scored here."""

import gc
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

from numpy import ascontiguousarray, load, save  # bound before the adapter can patch them

from bench.core.audio import as_array
from bench.core.errors import about_outputs
from bench.core.files import writing
from bench.core.machine import USUAL
from bench.core.notices import Said
from bench.core.track import Track
from bench.runner.adapters import algorithm as algorithms
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.adapters.base import Adapter
from bench.runner.cache import depends, watch


@dataclass(frozen=True)
class TrackFiles:
    name: str
    rate: int
    start: int | None
    mixture: Path
    stems: dict[str, Path]


@dataclass(frozen=True)
class Returned:
    files: dict[str, Path]
    seconds: float
    warnings: list[Said]
    seen: depends.Seen


def configure(adapter: Adapter, texts: Mapping[str, str]) -> Algorithm:
    import psutil

    prepare(adapter)
    algorithm = algorithms.configure(adapter, texts)
    watch.name(algorithm.paths)
    return replace(algorithm, resident=psutil.Process().memory_info().rss)


def prepare(adapter: Adapter, paths: Sequence[str] = ()) -> None:
    gc.set_threshold(*USUAL)  # a model's cycles may hold large tensors
    watch.name(paths)
    adapter.prepare()


def separate(algorithm: Algorithm, visit: TrackFiles) -> Returned:
    with watch.during(on=False):  # the job's files are not the model's
        mixture, stems = load(visit.mixture), {name: load(path) for name, path in visit.stems.items()}
    watch.name(algorithm.paths)
    track, notes = Track(visit.name, visit.rate, mixture, stems, start=visit.start), list[Said]()
    home, start = Path.cwd(), perf_counter()  # where its import left it, which is where each track begins
    try:
        with warnings.catch_warnings(action="default"):
            returned = algorithm.adapter.separate(track, algorithm.arguments, notes.append)
    finally:
        os.chdir(home)
    seconds = perf_counter() - start
    files = {str(key): visit.mixture.with_name(f"out-{index}.npy") for index, key in enumerate(returned)}
    for (key, path), value in zip(files.items(), returned.values(), strict=True):
        with about_outputs(files):
            audio = as_array(value, f"the {key} estimate")
        with writing(path.parent):
            save(path, ascontiguousarray(audio))
    return Returned(files, seconds, notes, watch.seen(algorithm.paths))
