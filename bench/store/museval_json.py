"""museval's per-track JSON, in and out: `<method>/<subset>/<track>.json`."""

import json
import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bench.dataset import SUBSETS
from bench.errors import BenchError, Warn
from bench.metrics import bss4
from bench.store.model import Key, Row, Run, implied_references
from bench.store.provenance import provenance
from bench.system.files import read_json, write_text
from bench.system.names import clean_name, file_name
from bench.tracks.names import is_clutter

_SUITE = "bss4"
_ORACLES = ("IBM", "IBM1", "IBM2", "IRM", "IRM1", "IRM2", "MWF")  # as SiSEC 2018 and we name them


def export(run: Run, out: Path, warn: Warn) -> list[Path]:
    """museval looks only in test/, so a track with no subset goes there."""
    files: dict[tuple[str, str], dict[str, dict[str, Sequence[float]]]] = defaultdict(lambda: defaultdict(dict))
    for row in run.rows:
        if row.suite != _SUITE or row.metric not in bss4.SUITE.metrics:
            continue
        if row.status in ("failed", "skipped"):
            warn(f"{row.algorithm} {row.status} on {row.track}, so museval's averages will lack that track")
        elif row.frames and row.key not in run.frames:
            raise BenchError(f"{run.folder}: frames.jsonl lacks the frames of {row.track}")
        elif row.status != "absent":  # a silent estimate has no frames; one frame carries its score
            files[row.algorithm, row.track][row.target][row.metric] = run.frames.get(row.key, [row.value])
    if not files:
        raise BenchError(
            f"{run.folder} has no {_SUITE} scores, which museval's JSON holds. Run with --metrics {_SUITE}."
        )
    paths = []
    for (algorithm, track), targets in files.items():
        subset = "train" if run.about("tracks", track).get("subset") in ("train", "valid") else "test"
        if file_name(track) != track:
            warn(f"{track} cannot be a file's name everywhere; it is exported as {file_name(track)}")
        body = {
            "targets": [{"name": target, "frames": list(_frames(metrics))} for target, metrics in targets.items()],
            "track": track,
            "method": algorithm,
            "references": {t: run.by_key[Key(track, algorithm, t, _SUITE, "SDR")].references for t in targets},
        }
        paths.append(out / file_name(algorithm) / subset / f"{file_name(track)}.json")
        write_text(paths[-1], json.dumps(body, indent=1) + "\n")
    return paths


def _frames(metrics: dict[str, Sequence[float]]) -> Iterator[dict[str, Any]]:
    for second, values in enumerate(zip(*metrics.values(), strict=False)):
        yield {"time": float(second), "duration": 1.0, "metrics": dict(zip(metrics, values, strict=True))}


def read_tree(root: Path, name: str, command: str, warn: Warn) -> Run:
    """Every method under `root`, which may also be one method's folder."""
    paths = [path for path in sorted(root.rglob("*.json")) if not any(map(is_clutter, path.relative_to(root).parts))]
    record = {**provenance(name, command), "suites": {_SUITE: bss4.SUITE.record("museval")}}
    record |= {"algorithms": {}, "tracks": {}, "dataset": {"name": name, "layout": "museval JSON"}}
    run, origins = Run([], record), dict[tuple[str, str], Path]()
    for path in paths:
        body = read_json(path)
        if not isinstance(body, dict) or "targets" not in body:
            warn(f"{path} is not museval's JSON (it has no targets), and was passed over")
            continue
        folder = path.absolute().parent
        subset = folder.name if folder.name in SUBSETS else ""
        method = _named(body.get("method"), (folder.parent if subset else folder).resolve().name)
        track = _named(body.get("track"), path.name.removesuffix(".json"))
        if origins.setdefault((method, track), path) != path:
            raise BenchError(f"both {origins[method, track]} and {path} hold {method}'s scores for {track}")
        record["algorithms"][method] = {"name": method, "imported": True, "oracle": method in _ORACLES}
        record["tracks"][track] = {"subset": subset}
        try:
            names, stated = [str(target["name"]) for target in body["targets"]], dict(body.get("references", {}))
            for own, target in zip(names, body["targets"], strict=True):
                references = str(stated.get(own) or implied_references(own, names))
                _add(run, Key(track, method, own, _SUITE, ""), target["frames"], references)
        except (KeyError, TypeError, ValueError) as error:
            raise BenchError(f"{path}: not museval's default scores ({type(error).__name__}: {error})") from None
    if not run.rows:
        raise BenchError(f"no museval scores under {root}. Looked for <method>/<subset>/<track>.json.")
    return run


def _named(inside: object, outside: str) -> str:
    """The file's or folder's name, unless that is only our tamed form of the name kept inside."""
    return inside if isinstance(inside, str) and file_name(inside) == clean_name(outside) else clean_name(outside)


def _add(run: Run, key: Key, frames: list[dict[str, Any]], references: str) -> None:
    if any(float(frame["duration"]) != 1 or float(frame["time"]) != index for index, frame in enumerate(frames)):
        raise ValueError("its frames are not 1 s long and 1 s apart")
    for metric in bss4.SUITE.metrics:
        values = array(
            "d", (math.nan if (value := frame["metrics"][metric]) is None else float(value) for frame in frames)
        )
        own, value = key._replace(metric=metric), bss4.median(values)
        if own in run.frames:
            raise ValueError(f"{key.target} is there twice")
        status, reason = ("undefined", "no frame has a score") if math.isnan(value) else ("ok", "")
        run.rows.append(Row(*own, value, status, reason, references, len(values), sum(map(math.isnan, values))))
        run.frames[own] = values
