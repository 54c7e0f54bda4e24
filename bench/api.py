"""The Python API. It does the command line's work, and returns scores as a pandas table."""

import copy
import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from bench.core.arrays import Audio, Stems
from bench.core.console import Console, InALoop
from bench.core.errors import BenchError
from bench.core.notices import Said, fields
from bench.core.track import Track
from bench.inputs.dataset import Found
from bench.inputs.loading import entries_of
from bench.report import comparison, gaps, leaderboard, publish
from bench.report.ranking import Request
from bench.report.render import markdown
from bench.report.standings import View
from bench.runner.adapters.algorithm import Function, single
from bench.runner.adapters.finished import Arrays, Folder
from bench.runner.experiment import Experiment, read_config, stem_table
from bench.runner.perform import perform
from bench.store import folder, selection
from bench.store.migrate import upgraded
from bench.store.model import CLEAN, Row, Run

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
    """Separate each track of a dataset with each algorithm, and score the estimates.

    Parameters
    ----------
    algos : str, function, list of those, or dict
        Names as on the command line, such as `"NNM,Ad[width=0.4]"` or `"my.py:separate"`; functions; or a dict of
        functions by label. A function is called as `f(mixture, rate)`, with floating-point audio of shape
        `(samples, channels)` and its rate in Hz. It returns a dict of such audio by target, as in `{"vocals": x}`.
    dataset : str, Path, Track, or iterable of Track
        A dataset's name, a folder, a pattern such as `"songs/{track}_{stem}.wav"`, a CSV manifest, or one or
        many of `bench.Track` and `musdb.Track`.
    metrics : str or list of str
        Metric suites, as in `"bss4,si-sdr"`. `bench list metrics` shows them. The default is BSS Eval v3.
    name : str, optional
        Also write `results/NAME` and `reports/NAME` in the current folder. Without it only the cache is written.
    progress : bool
        Show progress on standard error.
    **options
        Any other option of `bench run`, such as `engine="museval"` or `excerpt=(30, 10)`, which is 10 s from 0:30.
        `scheduler="inline"` does the work in this process.

    Returns
    -------
    pandas.DataFrame
        One row for each score, as in scores.csv. The columns `track`, `algorithm`, `target`, `suite` and `metric`
        say which score it is. `value` is in the metric's unit, which is dB for SDR. `attrs["run"]` holds the record
        of the run. An algorithm that fails on a track raises nothing: its rows have the value NaN, the `status`
        "failed" and a `reason`.

    Raises
    ------
    BenchError
        If a name or an option is wrong, or no track can be used.

    Examples
    --------
    `Mix` does not separate at all, and `IRM` is the ideal ratio mask, which sees the true stems.

    >>> import bench
    >>> import numpy as np
    >>> vocals, drums = np.random.default_rng(0).normal(scale=0.1, size=(2, 8000, 2))  # 1 s of stereo each
    >>> song = bench.Track("song", 8000, vocals + drums, {"vocals": vocals, "drums": drums})
    >>> scores = bench.run("Mix,IRM", song, metrics="sdr", targets="vocals", scheduler="inline")
    >>> scores[["algorithm", "target", "metric", "value"]].round()
      algorithm  target metric  value
    0       Mix  vocals    SDR    0.0
    1       IRM  vocals    SDR    5.0
    """
    if "pattern" in options:
        raise BenchError("pattern says how files of estimates are named, so it goes with bench.score")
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
    """Score estimates that are already made: a folder of files, or one track's arrays.

    Arrays are scored in this process, so it is fit to call on every batch, from threads or from a pool. Each kind of
    warning is then raised once in a process, through `warnings`; `attrs["run"]` has every call's own. For a whole
    batch of arrays, `bench.functional` is far quicker.

    Parameters
    ----------
    estimates : str, Path or dict
        A folder, a pattern or a manifest, as for `bench score`. Or one track's estimates by target, as in
        `{"vocals": x}`: arrays or tensors of shape `(samples, channels)` or `(channels, samples)`, at the track's rate.
    dataset : str, Path, Track, or iterable of Track
        The true stems, as for `bench.run`.
    metrics : str or list of str
        Metric suites, as in `"bss4,si-sdr"`. `bench list metrics` shows them. The default is BSS Eval v3.
    name : str, optional
        Also write `results/NAME` and `reports/NAME` in the current folder. Without it only the cache is written.
    progress : bool
        Show progress on standard error.
    **options
        Any other option of `bench score`, such as `targets="vocals"` or `pattern="{track}_{stem}"`.

    Returns
    -------
    pandas.DataFrame
        One row for each score, as from `bench.run`.

    Raises
    ------
    BenchError
        If a name or an option is wrong, or no track can be used.

    Examples
    --------
    An error of a tenth of the stem's amplitude is an SDR of 20 dB.

    >>> import bench
    >>> import numpy as np
    >>> vocals, drums = np.random.default_rng(0).normal(scale=0.1, size=(2, 8000, 2))  # 1 s of stereo each
    >>> song = bench.Track("song", 8000, vocals + drums, {"vocals": vocals, "drums": drums})
    >>> scores = bench.score({"vocals": vocals + 0.1 * drums}, song, metrics="sdr")
    >>> scores[["target", "metric", "value"]].round()
       target metric  value
    0  vocals    SDR   20.0
    """
    if not isinstance(estimates, str | os.PathLike | Mapping):
        raise BenchError(f"estimates are a path or a dict such as {{'vocals': array}}, not {type(estimates).__name__}")
    pattern = options.pop("pattern", None)
    adapter = Arrays(dict(estimates)) if isinstance(estimates, Mapping) else Folder.at(estimates, pattern)
    paths = {"estimates": estimates, "pattern": pattern}
    return _perform({"algos": [adapter], "metrics": metrics, **options}, dataset, name, progress, paths)


def separate(mixture: Audio, rate: int, algo: Algo = "dNNAd") -> Stems:
    """Separate one mixture with one algorithm, in this process. Nothing is scored or written.

    Parameters
    ----------
    mixture : np.ndarray [shape=(samples, channels) or (samples,)]
        Floating-point audio, with full scale at 1.
    rate : int
        Its sample rate, in Hz.
    algo : str or function
        A name with any parameters, such as `"Ad[width=0.4]"`, or a function as for `bench.run`. `bench list` shows
        the names. The default needs stereo.

    Returns
    -------
    dict of np.ndarray [shape=(samples, channels)]
        The estimates by target, which are usually `vocals` and `accompaniment`.

    Raises
    ------
    Skip
        If the algorithm does not apply, as when it needs stereo and the mixture is mono.
    BenchError
        If the mixture or the name cannot be used, or the algorithm is an oracle, which needs the true stems.

    Examples
    --------
    >>> import bench
    >>> import numpy as np
    >>> mixture = np.random.default_rng(0).normal(scale=0.1, size=(8000, 2))
    >>> stems = bench.separate(mixture, 8000, "Ad[width=0.4]")
    >>> list(stems), stems["vocals"].shape
    (['vocals', 'accompaniment'], (8000, 2))
    """
    audio = np.asarray(mixture)
    audio = audio[:, None] if audio.ndim == 1 else audio
    if audio.ndim != 2 or audio.dtype.kind != "f" or not 0 < audio.shape[1] <= max(len(audio), 2) or not len(audio):
        raise BenchError(f"the mixture must be floating point (samples, channels), not {audio.dtype} {audio.shape}")
    if not np.isfinite(audio).all():
        raise BenchError("the mixture has NaN or infinite samples")
    return single(algo, read_config()[1]).estimates(Track("mixture", rate, audio, {}), Console().warn)


def load(run_dir: str | Path) -> pd.DataFrame:
    """Read the scores of a stored run.

    Parameters
    ----------
    run_dir : str or Path
        The run's folder, such as `"results/demo"`, or just its name.

    Returns
    -------
    pandas.DataFrame
        One row for each score, as from `bench.run`. `attrs["run"]` holds the run's run.json.

    Raises
    ------
    BenchError
        If there is no such run, or its files cannot be read.

    Examples
    --------
    This writes `results/trial` and `reports/trial` in the current folder.

    >>> import bench
    >>> import numpy as np
    >>> vocals, drums = np.random.default_rng(0).normal(scale=0.1, size=(2, 8000, 2))  # 1 s of stereo each
    >>> song = bench.Track("song", 8000, vocals + drums, {"vocals": vocals, "drums": drums})
    >>> scores = bench.score({"vocals": vocals + 0.1 * drums}, song, metrics="sdr", name="trial")
    >>> bench.load("results/trial").equals(scores)
    True
    """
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
    subset: str | None = None,
) -> pd.DataFrame:
    """Average scores over tracks, into a row for each system: the table of `bench table`, at full precision.

    Parameters
    ----------
    runs : str, Path, pandas.DataFrame, or list of those
        Stored runs, folders of museval's JSON, or what `bench.run`, `bench.score` and `bench.load` return.
    *more_runs : str, Path or pandas.DataFrame
        Further runs, so that `table("a", "b")` is `table(["a", "b"])`.
    algos, targets, tracks : str or list of str
        Show only these, in this order. `*` is any text. The default is all of them.
    metrics : str or list of str
        Such as `"SDR,SIR"`, `"bss4:SIR"` or a suite's name. The default is each suite's first metric.
    group : dict, str or list of str
        Systems to show as one row, such as a model's seeds: `{"Demucs": ["default", "seed=*"]}`, or as text,
        `"Demucs=default,seed=*"`.
    against : str, optional
        The system that each other one is tested against.
    published : bool
        Add published results as rows, if the run is of MUSDB18's whole test songs.
    aggregate : "mean" or "median", optional
        How to average over tracks. The default is the median for the suite `bss4`, and the mean for other built-ins.
    sort : str, optional
        What to rank by: a target, "mean" or "name". Name the metric too if there are several, as in `"vocals:SIR"`.
    subset : "train", "valid" or "test", optional
        Only those tracks. Without it, only the test tracks are averaged, if there are any.

    Returns
    -------
    pandas.DataFrame
        Indexed by system. A column such as `vocals SDR` is in the metric's unit. `vocals SDR sd` is a group's
        standard deviation, and `vocals SDR p` is the corrected p-value of a test. `source` says where a row is from,
        and `note` what is amiss with it. `attrs` has the table's `caption` and `notes`.

    Warns
    -----
    UserWarning
        If some of the scores are not comparable.

    Examples
    --------
    >>> import bench
    >>> import numpy as np
    >>> vocals, drums = np.random.default_rng(0).normal(scale=0.1, size=(2, 8000, 2))  # 1 s of stereo each
    >>> song = bench.Track("song", 8000, vocals + drums, {"vocals": vocals, "drums": drums})
    >>> scores = bench.run("Mix,IRM", song, metrics="sdr", scheduler="inline")
    >>> bench.table(scores, targets="vocals")["vocals SDR"].round().to_dict()
    {'Mix': 0.0, 'IRM': 5.0}
    """
    request = Request.of(locals())
    named = [*([runs] if isinstance(runs, str | os.PathLike | pd.DataFrame) else runs), *more_runs]
    sources = [_as_run(given) if isinstance(given, pd.DataFrame) else Path(given) for given in named]
    board = request.standings(selection.together(sources, Console()))
    for message in (*board.refusals, *leaderboard.doubts(board)):
        warnings.warn(str(message), stacklevel=2)
    frame, shown = pd.DataFrame(leaderboard.records(board)).set_index("system"), leaderboard.as_table(board)
    frame.attrs |= {"caption": shown.caption, "notes": shown.notes}
    return frame


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `bench.compare` returns. Printed, it is the screen of `bench compare`, in Markdown.

    Every gap is the first system's score less the second's.

    Attributes
    ----------
    answer : str
        Which system is ahead, whether that is real, and why.
    gaps : pandas.DataFrame
        Indexed by `target` and `metric`. `first` and `second` are the averages, and `first_sd` and `second_sd` those
        of a group's seeds. `gap` is the mean over songs, with its 95% interval from `low` to `high`. `won` and `lost`
        count the first system's songs, of `songs`. `p` is Wilcoxon's, and `songs_needed` is NaN if these can tell.
    tracks : pandas.DataFrame
        The `gap` for each `target`, `metric` and `track`.
    causes : pandas.DataFrame
        The `share` in dB of each `target`, `cause`, `level` and `octave`. A target's shares add up to its mean gap
        in uSDR. It is empty unless the run has the suite `errors`.
    """

    answer: str
    gaps: pd.DataFrame
    tracks: pd.DataFrame
    causes: pd.DataFrame
    _screen: str

    def __repr__(self) -> str:
        return self._screen


def compare(
    *named: str | Path | pd.DataFrame | Sequence[str | Path | pd.DataFrame],
    targets: str | Sequence[str] = (),
    metrics: str | Sequence[str] = (),
    tracks: str | Sequence[str] = (),
    subset: str | None = None,
    group: str | Sequence[str] | Mapping[str, str | Sequence[str]] = (),
    sort: str | None = None,
    name: str | None = None,
) -> Comparison:
    """Say by how much one system beats another, whether that is real, and why.

    Parameters
    ----------
    *named : str, Path, pandas.DataFrame, or list of those
        Runs, as for `bench.table`, and then two systems. If the runs hold only two, those need not be named.
    targets, metrics, tracks, subset, group
        As for `bench.table`. The default metric is the first suite's first.
    sort : str, optional
        What the answer is about: a target, or "mean". The default is the first target.
    name : str, optional
        Also write the page, tables and figure to `reports/NAME`.

    Returns
    -------
    bench.api.Comparison
        The `answer` as text, and the tables `gaps`, `tracks` and `causes`.

    Raises
    ------
    BenchError
        If a name is wrong, or the two have no score in common.

    Examples
    --------
    All that `Mix` gets wrong is the other stem, so less bleed is where the oracle `IRM` gains.

    >>> import bench
    >>> import numpy as np
    >>> vocals, drums = np.random.default_rng(0).normal(scale=0.1, size=(2, 8000, 2))  # 1 s of stereo each
    >>> song = bench.Track("song", 8000, vocals + drums, {"vocals": vocals, "drums": drums})
    >>> scores = bench.run("Mix,IRM", song, metrics="errors", targets="vocals", scheduler="inline")
    >>> found = bench.compare(scores, "IRM", "Mix")
    >>> found.gaps.gap.round().item(), found.causes.groupby("cause").share.sum().idxmax()
    (5.0, 'drums bleed')
    """
    request = Request.of(locals())
    flat = (item for given in named for item in (given if isinstance(given, list | tuple) else [given]))
    found = gaps.of_named([_as_run(x) if isinstance(x, pd.DataFrame) else str(x) for x in flat], request, Console())
    if name is not None:
        publish.write_comparison(found, folder.run_folders(name)[1])
    of_gaps, of_tracks, of_causes = comparison.records(found)
    return Comparison(
        comparison.answer(found).text,
        pd.DataFrame(of_gaps).set_index(["target", "metric"]),
        pd.DataFrame(of_tracks, columns=["target", "metric", "track", "gap"]),
        pd.DataFrame(of_causes, columns=["target", "cause", "level", "octave", "share"]),
        markdown.render(comparison.screen(found)),
    )


def _as_run(scores: pd.DataFrame) -> Run:
    """Convert a pandas table of scores back to a Run. Rows that the user has filtered out stay out."""
    if "run" not in scores.attrs or not set(Row._fields) <= set(scores) or scores.empty:
        raise BenchError("a table of scores must be from bench.run, bench.score or bench.load, with its attrs and rows")
    if "conditions" in scores.attrs["run"]:
        if "condition" not in scores or not (is_clean := scores["condition"] == CLEAN).any():
            raise BenchError(f"a table averages only the rows whose condition is {CLEAN}. Keep those, and that column.")
        scores = scores[is_clean]
    rows = [
        Row(*values, *(None if pd.isna(count) else int(count) for count in (frames, dropped)))
        for *values, frames, dropped in scores[list(Row._fields)].itertuples(index=False)
    ]
    # A system that the user has renamed is known by its values, and must keep its warnings.
    record, votes = scores.attrs["run"], defaultdict[str, Counter[str]](Counter)
    origin: Run = getattr(record, "run", None) or Run([], record)
    stored = {(row.track, *row[2:6]): row.algorithm for row in origin.rows}
    for row in rows:
        if row.algorithm not in record.get("algorithms", [row.algorithm]):
            votes[row.algorithm].update(filter(None, [stored.get((row.track, *row[2:6]))]))
    if strange := [label for label in votes if not votes[label] and record.get("warnings")]:
        raise BenchError(f"{strange[0]} is no system of this table's run. To rename one, use group={{'New': 'old'}}.")
    labels = {old: new for new in votes for old, _ in votes[new].most_common(1)}
    by_value = {(labels.get(row.algorithm, row.algorithm), *row[2:6]): row.key for row in origin.rows if row.frames}
    origins = {row.key: (origin, by_value[row[1:6]]) for row in rows if row.exists and row[1:6] in by_value}
    origins |= {row.key: (origin, row.key) for row in rows if row.key in origins and origin.by_key.get(row.key) == row}
    return replace(upgraded(Run(rows, Run([], record).relabelled(labels).record)), origins=origins)


def _perform(
    settings: dict[str, Any], dataset: Data, name: str | None, progress: bool, paths: Mapping[str, object] | None = None
) -> pd.DataFrame:
    """Carry out a run and return its scores. `paths` has the caller's path arguments, to be noted in run.json."""
    if settings.get("save_audio") and name is None:
        raise BenchError("save_audio needs a name for the run")
    arrays = isinstance(settings["algos"], list) and any(isinstance(algo, Arrays) for algo in settings["algos"])
    console = (InALoop if arrays else Console)(show_progress=progress)
    track_warnings: list[Said] = []
    given = {**(paths or {}), "dataset": dataset}
    arguments = [f"{key}={os.fspath(value)!r}" for key, value in given.items() if isinstance(value, str | Path)]
    if not isinstance(dataset, str | Path):
        entries = entries_of(dataset, identified=name is not None or not arrays, warn=track_warnings.append)
        console.warn(*track_warnings)
        dataset = Found("tracks", "python", entries)
    path = settings.pop("config", None)
    stored, programs = read_config(Path(path) if path else None)
    arguments += [
        f"{key}={value!r}" for key, value in settings.items() if key not in ("algos", "stems", "aggregate", "sort")
    ]
    command = f"# the Python API, with {', '.join(arguments)}"
    settings |= {"stems": stem_table(settings.get("stems", stored.get("stems", {})))}
    settings.setdefault("stored_pair", stored.get("stored_pair", ()))
    experiment = Experiment.of(settings | {"dataset": dataset, "name": name, "programs": programs, "command": command})
    with ExitStack() as stack:
        result = perform(experiment, console, None if name is None else stack)
        result.record["warnings"] += [{"track": "", "algorithm": "", **fields(text)} for text in track_warnings]
        if name is not None:
            publish.write(
                result, folder.run_folders(name)[1], View(aggregate=experiment.aggregate, sort=experiment.sort)
            )
    return _table(result)


def _table(result: Run) -> pd.DataFrame:
    headings, rows = folder.table_of(result)
    frame = pd.DataFrame(rows, columns=list(headings)).astype({"frames": "Int64", "dropped_frames": "Int64"})
    frame.attrs["run"] = record = _SharedRecord(result.whole_record)
    record.run = result
    return frame


class _SharedRecord(dict[str, Any]):
    """The content of run.json in a DataFrame's `attrs`, which pandas is stopped from copying.

    pandas deep-copies `attrs` for every row or group that is taken out, so a loop would take quadratic time.
    """

    run: Run | None = None  # as it was stored

    def __deepcopy__(self, memo: dict[int, Any]) -> dict[str, Any]:
        is_inside_attrs = bool(memo)  # a user who copies the record itself gets a real copy
        return self if is_inside_attrs else copy.deepcopy(dict(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # so that a pickled table opens without this class


for _representer in (yaml.representer.SafeRepresenter, yaml.representer.Representer):  # they refuse a dict's subclass
    _representer.add_representer(_SharedRecord, _representer.represent_dict)
