"""This module runs museval and mir_eval themselves as engines, so that a sceptic can check ours."""

import functools
import importlib.util
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from bench.arrays import Array
from bench.errors import BenchError
from bench.metrics.passes import Pass
from bench.system.locations import package_file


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
