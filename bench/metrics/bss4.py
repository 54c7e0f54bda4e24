"""BSS Eval v4, as museval runs it. It fits filters once, and takes the median score of 1 s frames."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from bench.core.arrays import Array, Stems, energy, frame_median
from bench.core.notices import Said, notice
from bench.core.suite import Score, Suite
from bench.core.track import Track
from bench.metrics.passes import Pass, museval_frames, passes
from bench.metrics.projection import METRICS, frames_with_silence, memory, silent_frames

Engine = Callable[[Pass, int], list[Array]]
_FAINT, _FAINT_IN_THE_MIXTURE = 1e-3, 1e-6  # 30 dB below the stem's loud seconds, or 60 dB below the mixture's


def _ours(one: Pass, window: int) -> list[Array]:
    """Return each estimate's BSS Eval v4 scores as `[metric, frame]`. A frame is NaN if any reference is silent."""
    quiet = frames_with_silence(one.references.values(), window)
    frames = [(at * window, (at + 1) * window) for at in np.flatnonzero(~quiet).tolist()]
    values = np.full((len(one.reported), len(METRICS), len(quiet)), np.nan)
    if frames:
        values[:, :, ~quiet] = one.projector().energies(one.indexed(), frames).of_images().transpose(1, 0, 2)
    return list(values)


def score(track: Track, estimates: Sequence[Stems], engine: Engine = _ours) -> Iterator[list[Score]]:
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


SUITE = Suite(
    score,
    metrics=dict.fromkeys(METRICS, "dB"),
    variant="BSS Eval v4 (museval), median over 1 s frames",
    average="median",
    engines={"museval": partial(score, engine=museval_frames)},
    together=False,
    needs_others=True,
    cite=("stoter2018",),
    memory=30,
    joint_memory=memory,
)
