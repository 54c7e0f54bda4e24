"""BSS Eval's suites, and the passes in which they score a track. museval and mir_eval are their other engines.

`bss` is v3 for source images (stems with all their channels), on each track as a whole. `bss4` is v4, as museval runs
it: filters are fitted once, and the score is the median of 1 s frames. `bss-sources` scores a mono downmix as
mir_eval's `bss_eval_sources` does, and forgives filtering of the reference.
"""

import functools
import importlib.util
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from bench.core.arrays import Array, Audio, Stems, downmix, energy, frame_median, is_zero
from bench.core.declare import Score, Suite
from bench.core.errors import BenchError
from bench.core.machine import package_file
from bench.core.notices import Said, notice
from bench.core.track import PAIR, Track
from bench.metrics.projection import METRICS, Projector, frames_with_silence, memory, silent_frames

_AT_ONCE = 8  # estimates

_OF_SOURCES = ("SDR", "SIR", "SAR")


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
        if key not in self.track.memo:  # if two threads make one, both use the first
            self.track.memo.setdefault(key, Projector(list(self.references.values())))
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


def _of_images(one: Pass) -> list[Array]:
    return one.projector().whole(one.indexed())


def whole_images(
    track: Track, estimates: Sequence[Stems], engine: Callable[[Pass], list[Array]] = _of_images
) -> Iterator[list[Score]]:
    planned = [list(passes(track, stems)) for stems in estimates]
    every = [one for of_one_system in planned for one in of_one_system]
    scores = dict(zip(map(id, every), _together(every) if engine is _of_images else map(engine, every), strict=True))
    for of_one_system in planned:
        yield [
            Score(target, metric, float(value), references=one.label)
            for one in of_one_system
            for target, values in zip(one.reported, scores[id(one)], strict=True)
            for metric, value in zip(METRICS, values, strict=True)
        ]


def _together(every: list[Pass]) -> list[list[Array]]:
    """Return the BSS Eval v3 scores of each Pass's estimates. Passes with the same references are scored together."""
    scores: dict[Projector, Iterator[Array]] = {}
    for projector in dict.fromkeys(one.projector() for one in every):
        asked = [pair for one in every if one.projector() is projector for pair in one.indexed()]
        scores[projector] = iter(
            [row for at in range(0, len(asked), _AT_ONCE) for row in projector.whole(asked[at:][:_AT_ONCE])]
        )
    return [[next(scores[one.projector()]) for _ in one.reported] for one in every]


BSS = Suite(
    whole_images,
    metrics=dict.fromkeys(METRICS, "dB"),
    variant="BSS Eval v3 images, whole track",
    engines={
        "museval": partial(whole_images, engine=museval_whole),
        "mir_eval": partial(whole_images, engine=mir_eval_whole),
    },
    needs_others=True,
    cite=("vincent2006", "vincent2007"),
    joint_memory=memory,
)


Engine = Callable[[Pass, int], list[Array]]
_FAINT, _FAINT_IN_THE_MIXTURE = 1e-3, 1e-6  # 30 dB below the stem's loud seconds, or 60 dB below the mixture's


def _of_frames(one: Pass, window: int) -> list[Array]:
    """Return each estimate's BSS Eval v4 scores as `[metric, frame]`. A frame is NaN if any reference is silent."""
    quiet = frames_with_silence(one.references.values(), window)
    frames = [(at * window, (at + 1) * window) for at in np.flatnonzero(~quiet).tolist()]
    values = np.full((len(one.reported), len(METRICS), len(quiet)), np.nan)
    if frames:
        values[:, :, ~quiet] = one.projector().energies(one.indexed(), frames).of_images().transpose(1, 0, 2)
    return list(values)


def framewise(track: Track, estimates: Sequence[Stems], engine: Engine = _of_frames) -> Iterator[list[Score]]:
    for stems in estimates:
        yield [row for one in passes(track, stems) for row in _score_pass(one, engine)]


def _score_pass(one: Pass, engine: Engine) -> Iterator[Score]:
    """Yield each estimate's median scores over frames. Drop the frames in which any reference or estimate is silent."""
    window = min(one.track.rate, len(one.track.mixture))
    quiet = frames_with_silence(one.references.values(), window)
    muted = {target: silent_frames(audio, window) & ~quiet for target, audio in one.estimates.items()}
    lost, by_target = np.any(list(muted.values()), axis=0), dict(zip(one.reported, engine(one, window), strict=True))
    warning: Said = ""
    if culprits := [target for target, frames in muted.items() if frames.any()]:
        sounding = np.any([muted[target] & _sounds(one, target, window) for target in culprits], axis=0)
        warning = notice(
            "muted frames",
            dropped=int(lost.sum()),
            sounding=int(sounding.sum()),
            frames=len(lost),
            estimates=" and ".join(culprits),
        )
    for target, values in by_target.items():
        values[:, quiet | lost] = np.nan
        for metric, frames in zip(METRICS, values, strict=True):
            note = "every frame was dropped for silence" if (quiet | lost).all() else ""
            yield Score(
                target,
                metric,
                frame_median(frames),
                note,
                warning=warning,
                references=one.label,
                frames=frames.tolist(),
            )


def _sounds(one: Pass, target: str, window: int) -> Array:
    stem, mixture = (
        np.array([energy(audio[at : at + window]) for at in range(0, len(audio) - window + 1, window)])
        for audio in (one.track.targets[target], one.track.mixture)
    )
    return sounds(stem, mixture)


def sounds(stem: Array, mixture: Array) -> Array:
    """Return whether a stem sounds in each frame and is not all but silent, from its and the mixture's energies."""
    loud, loud_mixture = (np.percentile(each[each > 0], 90) if each.any() else 0 for each in (stem, mixture))
    return np.asarray(stem > max(_FAINT * loud, _FAINT_IN_THE_MIXTURE * loud_mixture))


BSS4 = Suite(
    framewise,
    metrics=dict.fromkeys(METRICS, "dB"),
    variant="BSS Eval v4 (museval), median over 1 s frames",
    average="median",
    engines={"museval": partial(framewise, engine=museval_frames)},
    together=False,
    needs_others=True,
    cite=("stoter2018",),
    memory=30,
    joint_memory=memory,
)


def _of_sources(one: Pass) -> list[Array]:
    return list(one.projector().energies(one.indexed()).of_sources()[[0, 2, 3], :, 0].T)


def mono_sources(track: Track, estimates: Sequence[Stems], *, by_mir_eval: bool = False) -> Iterator[list[Score]]:
    if downmix not in track.memo:
        track.memo[downmix] = replace(
            track, mixture=downmix(track.mixture), stems={name: downmix(audio) for name, audio in track.stems.items()}
        )
    mono, engine = track.memo[downmix], mir_eval_sources if by_mir_eval else _of_sources
    for stems in estimates:
        mixed = {target: downmix(audio) for target, audio in stems.items()}
        audible = {target: audio for target, audio in mixed.items() if target not in mono.silent and not is_zero(audio)}
        yield [
            Score(target, metric, float(value), references=one.label)
            for one in passes(mono, audible)
            for target, values in zip(one.reported, engine(one), strict=True)
            for metric, value in zip(_OF_SOURCES, values, strict=True)
        ]


BSS_SOURCES = Suite(
    mono_sources,
    metrics=dict.fromkeys(_OF_SOURCES, "dB"),
    variant="BSS Eval v3 sources, whole track, on the mean of the channels",
    engines={"mir_eval": partial(mono_sources, by_mir_eval=True)},
    together=False,
    needs_others=True,
    weighted={"GNSDR": "gSDR"},
    cite=("vincent2006",),
    joint_memory=lambda stems, *_: memory(stems, channels=1),
)
