"""A stand-in for museval's stores of scores: one for a track, one for a method, and one for many methods."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.compat.signals import Place
from bench.core.machine import package_file
from bench.metrics.projection import PERFECT_DB
from bench.store.model import versions

if TYPE_CHECKING:
    from pandas import DataFrame, Series

__all__ = ["EvalStore", "MethodStore", "TrackStore", "json2df"]


_SISEC18 = "https://github.com/sigsep/sigsep-mus-2018-analysis/releases/download/v1.0.0/sisec18_mus.pandas"


class TrackStore:
    """One track's scores by target and frame, to five decimals. Infinity is stored as 300 dB."""

    def __init__(
        self, track_name: str, win: float = 1, hop: float = 1, frames_agg: str | Callable[..., Any] = "median"
    ) -> None:
        self.track_name, self.win, self.hop = track_name, win, hop
        named: dict[Any, Any] = {"median": np.nanmedian, "mean": np.nanmean}
        self.frames_agg = named.get(frames_agg, frames_agg)
        self.scores: dict[str, Any] = {"targets": [], "museval_version": versions().get("museval", "")}

    def add_target(self, target_name: str, values: Mapping[str, Sequence[float]]) -> None:
        frames = [
            {
                "time": index * self.hop,
                "duration": self.win,
                "metrics": {metric: _rounded(values[metric][index]) for metric in ("SDR", "SIR", "SAR", "ISR")},
            }
            for index in range(len(values["SDR"]))
        ]
        self.scores["targets"].append({"name": target_name, "frames": frames})

    @property
    def json(self) -> str:
        return json.dumps(self.scores, indent=2, default=float)

    @property
    def df(self) -> "DataFrame":
        return json2df(json.loads(self.json), self.track_name)

    @property
    def schema(self) -> Any:
        return json.loads(package_file("museval", "musdb.schema.json").read_bytes())

    def validate(self) -> None:
        import jsonschema

        jsonschema.validate(self.scores, self.schema)

    def save(self, path: Place) -> None:
        Path(path).write_text(self.json, encoding="utf-8")

    def __repr__(self) -> str:
        frames = {target["name"]: target["frames"] for target in self.scores["targets"]}
        return _summary(list(frames), lambda name, m: self.frames_agg([float(f["metrics"][m]) for f in frames[name]]))


class _Scores:
    _by: tuple[str, ...] = ()

    def __init__(self, frames_agg: str = "median", tracks_agg: str = "median") -> None:
        import pandas as pd

        self.df, self.frames_agg, self.tracks_agg = pd.DataFrame(), frames_agg, tracks_agg

    def agg_frames_scores(self) -> "Series[float]":
        return self.df.groupby([*self._by, "track", "target", "metric"])["score"].agg(self.frames_agg)

    def agg_frames_tracks_scores(self) -> "Series[float]":
        return self.agg_frames_scores().groupby(level=[*self._by, "target", "metric"]).agg(self.tracks_agg)

    def save(self, path: Place) -> None:
        self.df.to_pickle(path)

    def load(self, path: Place) -> None:
        """Read the table from a pickle. A pickle can run code, so load only a file that you trust."""
        import pandas as pd

        self.df = pd.read_pickle(path)

    def _append(self, rows: "DataFrame") -> None:
        import pandas as pd

        self.df = pd.concat([self.df, rows], ignore_index=True)


class EvalStore(_Scores):
    """One method's scores on many tracks."""

    def add_track(self, track: Any) -> None:
        self._append(track.df if hasattr(track, "add_target") else track)

    def add_eval_dir(self, path: Place) -> None:
        """Add the scores in every JSON file under `path/test`."""
        for file in Path(path).glob("test/**/*.json"):
            self.add_track(json2df(json.loads(file.read_bytes()), file.stem))

    def __repr__(self) -> str:
        scores = self.agg_frames_tracks_scores()
        title = f"Aggrated Scores ({self.frames_agg} over frames, {self.tracks_agg} over tracks)\n"  # museval's typo
        return title + _summary(list(self.df["target"].unique()), lambda *key: scores[key])


class MethodStore(_Scores):
    """Several methods' scores on many tracks."""

    _by = ("method",)

    def add_evalstore(self, method: EvalStore, name: str) -> None:
        method.df["method"] = name
        self._append(method.df)

    def add_eval_dir(self, path: Place) -> None:
        """Add the JSON files under `path/test` as one method, which is named after the folder."""
        method = EvalStore()
        method.add_eval_dir(path)
        self.add_evalstore(method, Path(path).stem)

    def add_sisec18(self) -> None:
        """Download and add the scores of SiSEC 2018, which its organisers publish as a pickle."""
        import pandas as pd

        self._append(pd.read_pickle(_SISEC18, compression=None))


def json2df(json_string: Mapping[str, Any], track_name: str) -> "DataFrame":
    """Turn a track's parsed JSON scores into a table with one row for each target, frame and metric."""
    import pandas as pd

    if not any(target["frames"] for target in json_string["targets"]):
        raise KeyError(f"{track_name} has no scores")
    rows = [
        (frame["time"], target["name"], metric, frame["metrics"][metric], track_name)
        for metric in ("SDR", "SAR", "ISR", "SIR")
        for target in json_string["targets"]
        for frame in target["frames"]
    ]
    return pd.DataFrame(rows, [str(at) for at in range(len(rows))], ["time", "target", "metric", "score", "track"])


def _rounded(value: float) -> Decimal | float:  # JSON has no infinity
    return Decimal(f"{math.copysign(PERFECT_DB, value) if math.isinf(value) else value:.5f}")


def _summary(targets: Sequence[str], score: Callable[[str, str], Any]) -> str:
    shown = ("SDR", "SIR", "ISR", "SAR")
    return "".join(f"{name:16}==> {''.join(f'{m}:{score(name, m):8.3f}  ' for m in shown)}\n" for name in targets)
