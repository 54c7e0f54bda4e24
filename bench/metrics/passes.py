"""The passes in which BSS Eval's suites score a track, and museval and mir_eval as their other engines."""

import functools
import importlib.util
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from bench.core.arrays import Array, Audio, Stems
from bench.core.errors import BenchError
from bench.core.machine import package_file
from bench.core.track import PAIR, Track
from bench.metrics.projection import Projector


@dataclass(frozen=True)
class Pass:
    """The references and estimates of one BSS Eval call. Only the targets in `reported` get scores."""

    track: Track
    references: Stems
    estimates: Stems
    reported: list[str]

    @property
    def label(self) -> str:
        return "+".join(sorted(self.references))

    def indexed(self) -> list[tuple[int, Audio]]:
        return [(list(self.references).index(target), self.estimates[target]) for target in self.reported]

    def projector(self) -> Projector:
        key = (Projector, *self.references)
        if key not in self.track.memo:
            self.track.memo[key] = Projector(list(self.references.values()))
        projector: Projector = self.track.memo[key]
        return projector


def passes(track: Track, estimates: Stems) -> Iterator[Pass]:
    """Yield up to two BSS Eval calls for the estimates: one among all the stems, and one of vocals and accompaniment.

    This follows museval's `eval_mus_track`, but each call has all of its references, even those with no estimate.
    """
    stems = [target for target in estimates if target not in PAIR]
    paired = "accompaniment" in estimates or not stems
    if stems:
        present = {target: audio for target, audio in estimates.items() if target != "accompaniment"}
        yield Pass(track, track.references(pair=False), present, stems if paired else list(present))
    if paired and estimates:
        present = {target: audio for target, audio in estimates.items() if target in PAIR}
        yield Pass(track, track.references(pair=True), present, list(present))


def museval_metrics() -> ModuleType:
    return _own_copy("museval_metrics", "museval", "metrics.py")


def mir_eval_separation() -> ModuleType:
    return _own_copy("mir_eval._separation", "mir_eval", "separation.py")


@functools.cache
def _own_copy(name: str, package: str, file: str) -> ModuleType:
    """Load a file of a package as a private module. A plain import may need ffmpeg, or be altered by `compat.patch`."""
    if not (path := package_file(package, file)).exists():
        raise BenchError(f"this release of {package} has no {file}. Install the one in constraints.txt.")
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def museval_whole(one: Pass) -> list[Array]:
    return [scores[:, 0] for scores in museval_frames(one, np.inf)]


def museval_frames(one: Pass, window: float) -> list[Array]:
    return _call("museval", functools.partial(museval_metrics().bss_eval, window=window, hop=window), one)


def mir_eval_whole(one: Pass) -> list[Array]:
    return _call("mir_eval", mir_eval_separation().bss_eval_images, one)


def mir_eval_sources(one: Pass) -> list[Array]:
    def evaluate(references: Array, estimates: Array, **options: Any) -> Any:
        return mir_eval_separation().bss_eval_sources(references[:, :, 0], estimates[:, :, 0], **options)

    return _call("mir_eval", evaluate, one)


def _call(name: str, evaluate: Callable[..., Any], one: Pass) -> list[Array]:
    """Score with museval or mir_eval. Replace a missing estimate by its reference, which changes no other score."""
    references = np.array(list(one.references.values()), np.float64)
    estimates = np.array([one.estimates.get(*item) for item in one.references.items()], np.float64)
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            scores = np.array(evaluate(references, estimates, compute_permutation=False)[:-1])
    except AttributeError as error:
        if not isinstance(error.__context__, np.linalg.LinAlgError):
            raise
        raise BenchError(
            f"{name} cannot score this track: a mono or hard-panned stem makes its matrix singular, and "
            "its fallback fails on current NumPy. The default engine can."
        ) from None
    return [scores[:, index] for index, _ in one.indexed()]
