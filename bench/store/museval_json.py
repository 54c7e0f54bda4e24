"""Reading and writing museval's `<method>/<subset>/<track>.json`. It also reads Demucs's `.json.gz`."""

import json
import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.core import owned
from bench.core.arrays import frame_median
from bench.core.errors import BenchError
from bench.core.files import folders, read_json, write_text
from bench.core.names import as_files, case_twins, clean_name, file_name, unlike_its_twins
from bench.core.notices import Warn
from bench.core.plugins import find
from bench.inputs.disk import is_clutter
from bench.inputs.phrases import SUBSETS
from bench.store import outgoing
from bench.store.model import Key, Row, Run, implied_references, provenance

_SUITE = "bss4"
_ORACLES = ("IBM", "IBM1", "IBM2", "IRM", "IRM1", "IRM2", "MWF")  # as SiSEC 2018 and we name them
_DEMUCS_FOLDER = "results"  # between a model's folder and test/
_ONE_SECOND = (1, 44100, 48000)  # in seconds, or in samples as Demucs gives it


def export(run: Run, out: Path, warn: Warn) -> list[Path]:
    """Write a run's framewise bss4 scores as museval's JSON, one file per system and track. Return the paths."""
    files: dict[tuple[str, str], dict[str, dict[str, Sequence[float]]]] = defaultdict(lambda: defaultdict(dict))
    for row in run.rows:
        if row.suite != _SUITE or row.metric not in find("metrics", _SUITE).load().metrics:
            continue
        if not row.was_scored:
            warn(f"{row.algorithm} {row.status} on {row.track}, so museval's averages will lack that track")
        elif row.frames and row.key not in run.frames:
            raise BenchError(f"{run.folder}: frames.jsonl lacks the frames of {row.track}")
        elif row.status != "absent":  # a silent estimate has no frames; one frame carries its score
            files[row.algorithm, row.track][row.target][row.metric] = run.frames.get(row.key, [row.value])
    if not files:
        raise BenchError(
            f"{run.folder} has no {_SUITE} scores, which museval's JSON holds. Run with --metrics {_SUITE}."
        )
    methods = {algorithm: outgoing.baseline_label(algorithm) for algorithm in run.algorithms}
    texts, twins = dict[str, str](), case_twins(*zip(*((methods[name], track) for name, track in files), strict=True))
    for (algorithm, track), targets in files.items():
        subset = "train" if run.track(track).subset in ("train", "valid") else "test"
        folder, title = (file_name(unlike_its_twins(name, twins)) for name in (methods[algorithm], track))
        if title != track:
            warn(f"{track} cannot be a file's name everywhere; it is exported as {title}")
        body = {
            "targets": [{"name": target, "frames": list(_frames(metrics))} for target, metrics in targets.items()],
            "track": track,
            "method": methods[algorithm],
            "references": {t: run.by_key[Key(track, algorithm, t, _SUITE, "SDR")].references for t in targets},
        }
        texts[f"{folder}/{subset}/{title}.json"] = json.dumps(body, indent=1) + "\n"
    unlisted = [] if (out / owned.LIST).exists() else [name for name in texts if _is_an_export(out / name)]
    with owned.Owned(out, "an export", known=unlisted).writing(texts):
        for name, text in texts.items():
            write_text(out / name, text)
    return [out / name for name in texts]


def _is_an_export(path: Path) -> bool:
    """Tell whether an earlier release exported this file. museval's own files name no track or method."""
    with suppress(BenchError, TypeError):
        return {"targets", "track", "method"} <= set(read_json(path))
    return False


def _frames(metrics: dict[str, Sequence[float]]) -> Iterator[dict[str, Any]]:
    for second, values in enumerate(zip(*metrics.values(), strict=False)):
        yield {"time": float(second), "duration": 1.0, "metrics": dict(zip(metrics, values, strict=True))}


def files(root: Path) -> list[Path]:
    inside = folders(root, lambda item: is_clutter(item.name)) if root.is_dir() else ()
    return sorted(path for _, paths in inside for path in paths if path.name.endswith((".json", ".json.gz")))


def read_tree(root: Path, name: str, command: str, warn: Warn) -> Run:
    """Read the scores of every method under `root` as one run. `root` may also be one method's folder."""
    record = {**provenance(name, command), "suites": {_SUITE: find("metrics", _SUITE).load().record("museval")}}
    record |= {"algorithms": {}, "tracks": {}, "dataset": {"name": name, "layout": "museval JSON"}}
    run, origins = Run([], record), dict[tuple[str, str], Path]()
    for path, folder_name in _methods(files(root), root).items():
        body = read_json(path)
        if not isinstance(body, dict) or "targets" not in body:
            warn(f"{path} is not museval's JSON (it has no targets), and was passed over")
            continue
        subset = _subset(path)
        method, track = _named(body.get("method"), folder_name), _named(body.get("track"), _title(path))
        if origins.setdefault((method, track), path) != path:
            raise BenchError(f"both {origins[method, track]} and {path} hold {method}'s scores for {track}")
        record["algorithms"][method] = {"name": method, "imported": True, "oracle": method in _ORACLES}
        record["algorithms"][method] |= {"unseparated": True} if method in ("Mix", "MIX") else {}
        record["tracks"][track] = {"subset": subset}
        try:
            names, stated = [str(scores["name"]) for scores in body["targets"]], dict(body.get("references", {}))
            for target, scores in zip(names, body["targets"], strict=True):
                references = str(stated.get(target) or implied_references(target, names))
                _add(run, Key(track, method, target, _SUITE, ""), scores["frames"], references)
        except (KeyError, TypeError, ValueError) as error:
            raise BenchError(f"{path}: not museval's default scores ({type(error).__name__}: {error})") from None
    if not run.rows:
        raise BenchError(f"no museval scores under {root}. Looked for <method>/<subset>/<track>.json.")
    return run


def _title(path: Path) -> str:
    return path.name.removesuffix(".gz").removesuffix(".json")


def _subset(path: Path) -> str:
    return name if (name := path.absolute().parent.name) in SUBSETS else ""


def _methods(paths: Sequence[Path], root: Path) -> dict[Path, str]:
    """Return the name of each file's method, from its folder: `seed=43` for `seed=43/results/test/song.json`.

    Where two folders of one name hold the same track, both are named by their paths, as in `a/umx` and `b/umx`.
    """
    top, homes = root.resolve(), {}
    for path in paths:
        folder = (top / path.relative_to(root)).parents[bool(_subset(path))]
        is_inside = folder != top and folder.is_relative_to(top)
        homes[path] = folder.parent if folder.name == _DEMUCS_FOLDER and is_inside else folder
    holders = defaultdict(set)
    for path, folder in homes.items():
        holders[folder.name, _title(path)].add(folder)
    shared = {name for (name, _), places in holders.items() if len(places) > 1}
    return {
        path: folder.relative_to(top).as_posix() if folder.name in shared and folder != top else folder.name
        for path, folder in homes.items()
    }


def _named(inside: object, outside: str) -> str:
    """Return the name in the JSON (`inside`) if the file name (`outside`) is its safe form. Else return `outside`."""
    return inside if isinstance(inside, str) and clean_name(outside) in as_files(inside) else clean_name(outside)


def _add(run: Run, key: Key, frames: list[dict[str, Any]], references: str) -> None:
    spans = [(float(frame["time"]), float(frame["duration"])) for frame in frames]
    if not any(spans == [(index * second, second) for index in range(len(spans))] for second in _ONE_SECOND):
        raise ValueError("its frames are not 1 s long and 1 s apart")
    for metric in find("metrics", _SUITE).load().metrics:
        values = array(
            "d", (math.nan if (value := frame["metrics"][metric]) is None else float(value) for frame in frames)
        )
        key, value = key._replace(metric=metric), frame_median(values)
        if key in run.frames:
            raise ValueError(f"{key.target} is there twice")
        status, reason = ("undefined", "no frame has a score") if math.isnan(value) else ("ok", "")
        run.rows.append(Row(*key, value, status, reason, references, len(values), sum(map(math.isnan, values))))
        run.frames[key] = values
