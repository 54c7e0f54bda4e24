"""The Python API: the command line's work, with scores as a pandas table."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench import config, publish
from bench.adapters.algorithm import single
from bench.adapters.finished import Arrays, Folder
from bench.adapters.function import Function
from bench.arrays import Audio, Stems
from bench.dataset import Found
from bench.errors import BenchError
from bench.runner import separation
from bench.runner.experiment import Experiment, perform
from bench.store import folder
from bench.store.model import Row, Run
from bench.system.console import Console
from bench.track import Track
from bench.tracks.memory_tracks import entries_of

Algo = str | Callable[..., Mapping[str, Any]]
Data = str | Path | Track | Iterable[Any] | Any


def run(
    algos: Algo | Sequence[Algo] | Mapping[str, Callable[..., Mapping[str, Any]]],
    dataset: Data = "demo",
    *,
    metrics: str | Sequence[str] = "bss",
    name: str | None = None,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Separate and score. Returns one row per score, with the columns of scores.csv.

    algos: names as on the command line, functions, or a dict of functions by label.
    dataset: a name, a folder, or one or many of `bench.Track` and `musdb.Track`.
    name: also write results/NAME and reports/NAME. Without it only the cache is written.
    options: any other option of `bench run`, such as `engine="museval"` or `excerpt=(30, 10)`.

    A cell that fails raises nothing: its rows have NaN, the status "failed" and a reason.
    """
    if isinstance(algos, Mapping):
        algos = [Function.wrapping(function, label) for label, function in algos.items()]  # type: ignore[misc]
    return _perform({"algos": algos, "metrics": metrics, **options}, dataset, name, progress)


def score(
    estimates: str | Path | Mapping[str, Audio],
    dataset: Data,
    *,
    metrics: str | Sequence[str] = "bss",
    name: str | None = None,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Score finished estimates: a folder as for `bench score`, or one track's arrays by target.

    Arrays or tensors are scored in this process, so that is fit to call on every batch, from threads or from a pool.
    """
    if not isinstance(estimates, str | os.PathLike | Mapping):
        raise BenchError(
            f"estimates are a folder or a dict such as {{'vocals': array}}, not {type(estimates).__name__}"
        )
    pattern = options.pop("pattern", None)
    adapter = Arrays(dict(estimates)) if isinstance(estimates, Mapping) else Folder.labelled(estimates, pattern)
    return _perform({"algos": [adapter], "metrics": metrics, **options}, dataset, name, progress)


def separate(mixture: Audio, rate: int, algo: Algo = "dNNAd") -> Stems:
    """Run one algorithm on `(samples, channels)` audio, in this process."""
    audio = np.asarray(mixture)
    audio = audio[:, None] if audio.ndim == 1 else audio
    if audio.ndim != 2 or audio.dtype.kind != "f" or not 0 < audio.shape[1] <= max(len(audio), 2) or not len(audio):
        raise BenchError(f"the mixture must be floating point (samples, channels), not {audio.dtype} {audio.shape}")
    if not np.isfinite(audio).all():
        raise BenchError("the mixture has NaN or infinite samples")
    return separation.separate(single(algo, config.read()[1]), Track("mixture", rate, audio, {}), Console().warn)


def load(run_dir: str | Path) -> pd.DataFrame:
    """A stored run's scores. `attrs["run"]` holds its run.json."""
    return _table(folder.load(Path(run_dir)))


def _perform(settings: dict[str, Any], dataset: Data, name: str | None, progress: bool) -> pd.DataFrame:
    aggregate, sort = settings.pop("aggregate", None), settings.pop("sort", None)
    publish.check_aggregate(aggregate)
    if settings.get("save_audio") and name is None:
        raise BenchError("save_audio needs a name for the run")
    if not isinstance(dataset, str | Path):
        arrays = isinstance(settings["algos"], list) and any(isinstance(each, Arrays) for each in settings["algos"])
        dataset = Found("tracks", "python", entries_of(dataset, identified=name is not None or not arrays))
    path = settings.pop("config", None)
    stored, programs = config.read(Path(path) if path else None)
    told = [f"{key}={value!r}" for key, value in settings.items() if key not in ("algos", "stems")]
    command = f"# the Python API, with {', '.join(told)}"
    settings = config.normalise(settings) | {"stems": config.stem_table(settings.get("stems", stored.get("stems", {})))}
    settings.setdefault("stored_pair", stored.get("stored_pair", ()))
    experiment = Experiment(**settings, dataset=dataset, name=name, programs=programs, command=command)
    with ExitStack() as stack:
        result = perform(experiment, Console(show_progress=progress), stack, stored=name is not None)
        if name is not None:
            publish.write(result, folder.run_folders(name)[1], aggregate, sort=sort)
    return _table(result)


def _table(result: Run) -> pd.DataFrame:
    table = pd.DataFrame(result.rows, columns=list(Row._fields)).astype({"frames": "Int64", "dropped_frames": "Int64"})
    table.attrs["run"] = result.record
    return table
