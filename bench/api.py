"""The Python API: the command line's work, with scores as a pandas table."""

import os
import warnings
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
from bench.report import leaderboard, legend, records
from bench.report.request import Request, groups_of
from bench.runner import separation
from bench.runner.experiment import Experiment, perform
from bench.store import folder, opening
from bench.store.model import Row, Run
from bench.store.selection import Selection
from bench.system.console import Console, InALoop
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
    Each kind of warning is then raised once in a process, through `warnings`; `attrs["run"]` has every call's own.
    For a batch, `bench.functional` is far quicker.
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
    return _table(folder.load(folder.find(Path(run_dir), Console().note)))


def table(
    runs: str | Path | pd.DataFrame | Sequence[str | Path | pd.DataFrame],
    *more_runs: str | Path | pd.DataFrame,
    algos: str | Sequence[str] = (),
    targets: str | Sequence[str] = (),
    metrics: str | Sequence[str] = (),
    tracks: str | Sequence[str] = (),
    group: str | Sequence[str] | Mapping[str, str | Sequence[str]] = (),
    against: str | None = None,
    published: bool = False,
    aggregate: str | None = None,
    sort: str | None = None,
) -> pd.DataFrame:
    """The table of `bench table`, at full precision: a row for each system, indexed by its name.

    runs: stored runs, folders of museval's JSON, or what `bench.run`, `bench.score` and `bench.load` return.
    algos, targets, metrics, tracks: what to show, and in what order. The default is each suite's first metric.
    group: rows of several seeds, such as `{"Demucs": ["default", "seed=*"]}`.
    against: the row that each other one is tested against.
    published: add published rows, if the run is of MUSDB18's whole test songs.
    aggregate: "mean" or "median" over tracks, in place of each suite's custom.
    sort: a target, "mean" or "name", with a metric after a colon if there are several.

    A column is named as `vocals SDR`. `vocals SDR sd` is a group's deviation, and `vocals SDR p` a test's corrected p.
    `source` says where a row is from, and `note` what is amiss with it. `attrs` has the `caption` and the `notes`.
    Scores that are not comparable raise a `UserWarning`.

    >>> table("results/demo", metrics="SDR,SIR", targets="vocals").loc["NNM", "vocals SIR"]  # doctest: +SKIP
    """
    publish.check_aggregate(aggregate)
    named = [*([runs] if isinstance(runs, str | os.PathLike | pd.DataFrame) else runs), *more_runs]
    run = opening.together([_run(each) if isinstance(each, pd.DataFrame) else Path(each) for each in named], Console())
    groups = (
        {name: _listed(own) for name, own in group.items()} if isinstance(group, Mapping) else groups_of(_listed(group))
    )
    chosen = Selection(*map(_listed, (algos, targets, metrics, tracks)))
    board = Request(chosen, groups, against, published).standings(run, aggregate, sort)
    for message in (*board.refusals, *legend.doubts(board)):
        warnings.warn(message, stacklevel=2)
    frame, shown = pd.DataFrame(records.records(board)).set_index("system"), leaderboard.as_table(board)
    frame.attrs |= {"caption": shown.caption, "notes": shown.notes}
    return frame


def _listed(value: str | Sequence[str]) -> list[str]:
    return [value] if isinstance(value, str) else list(value or ())


def _run(scores: pd.DataFrame) -> Run:
    """The reverse of `_table`. The rows may have been filtered since."""
    if "run" not in scores.attrs or not set(Row._fields) <= set(scores) or scores.empty:
        raise BenchError("a table of scores must be from bench.run, bench.score or bench.load, with its attrs and rows")
    rows = [
        Row(*fields, *(None if pd.isna(count) else int(count) for count in (frames, dropped)))
        for *fields, frames, dropped in scores[list(Row._fields)].itertuples(index=False)
    ]
    return Run(rows, scores.attrs["run"])


def _perform(settings: dict[str, Any], dataset: Data, name: str | None, progress: bool) -> pd.DataFrame:
    aggregate, sort = settings.pop("aggregate", None), settings.pop("sort", None)
    publish.check_aggregate(aggregate)
    if settings.get("save_audio") and name is None:
        raise BenchError("save_audio needs a name for the run")
    arrays = isinstance(settings["algos"], list) and any(isinstance(each, Arrays) for each in settings["algos"])
    console = (InALoop if arrays else Console)(show_progress=progress)
    doubts: list[str] = []
    if not isinstance(dataset, str | Path):
        entries = entries_of(dataset, identified=name is not None or not arrays, warn=doubts.append)
        console.warn(*doubts)
        dataset = Found("tracks", "python", entries)
    path = settings.pop("config", None)
    stored, programs = config.read(Path(path) if path else None)
    told = [f"{key}={value!r}" for key, value in settings.items() if key not in ("algos", "stems")]
    command = f"# the Python API, with {', '.join(told)}"
    settings = config.normalise(settings) | {"stems": config.stem_table(settings.get("stems", stored.get("stems", {})))}
    settings.setdefault("stored_pair", stored.get("stored_pair", ()))
    experiment = Experiment(**settings, dataset=dataset, name=name, programs=programs, command=command)
    with ExitStack() as stack:
        result = perform(experiment, console, stack, stored=name is not None)
        result.record["warnings"] += [{"track": "", "algorithm": "", "message": text} for text in doubts]
        if name is not None:
            publish.write(result, folder.run_folders(name)[1], aggregate, sort=sort)
    return _table(result)


def _table(result: Run) -> pd.DataFrame:
    frame = pd.DataFrame(result.rows, columns=list(Row._fields)).astype({"frames": "Int64", "dropped_frames": "Int64"})
    frame.attrs["run"] = result.record
    return frame
