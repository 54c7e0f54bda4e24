"""Likely slips in an estimate: late, drifting, rescaled, inverted, or with channels or stems swapped.

These only warn. The thresholds are wide, so that a merely weak separation is not accused.
"""

from collections.abc import Iterator

import numpy as np

from bench.arrays import Array, Audio, Stems, correlation, thinned
from bench.estimates import timing
from bench.system._wording import about, notice
from bench.track import PAIR, Track


def diagnose(track: Track, estimates: Stems, *, aligned: bool = False) -> Iterator[str]:
    """`aligned` says that --align was given."""

    def thin(audio: Audio) -> Array:
        return thinned(audio).reshape(-1, audio.shape[1])

    if diagnose not in track.memo:
        track.memo[diagnose] = thin(track.mixture), {name: thin(audio) for name, audio in track.targets.items()}
    mixture, references = track.memo[diagnose]
    samples = {target: thin(audio) for target, audio in estimates.items()}
    found = False
    for target, estimate in samples.items():
        if not estimate.any() or not references[target].any():
            continue
        rivals = {
            name: audio
            for name, audio in references.items()
            if name != target and (name == "vocals" or target != "accompaniment")
        }
        finding = (
            timing.finding(estimates[target], track.targets[target], track.rate, aligned=aligned)
            or _swapped_stem(estimate, references[target], rivals, mixture)
            or _misaligned(estimate, references[target])
        )
        if finding:
            found = True
            yield about(target, finding)
    group = PAIR if set(PAIR) <= set(samples) else tuple(track.stems)
    if not found and set(group) <= set(samples) and not np.array_equal(samples[group[0]], samples[group[-1]]):
        total = np.sum([samples[target] for target in group], axis=0)
        truth = np.sum([references[target] for target in group], axis=0)
        if correlation(total, truth) > 0.99:
            gains = [np.vdot(total, whole) / np.vdot(whole, whole) for whole in (mixture, truth) if whole.any()]
            if all(abs(gain - 1) > 0.08 for gain in gains):
                yield notice("rescaled sum", gain=float(gains[0]))


def _swapped_stem(estimate: Array, reference: Array, rivals: Stems, mixture: Array) -> str:
    """It has less of its own target than the mixture has, and more of another."""
    own = abs(correlation(estimate, reference))
    if not rivals or own > 0.75 * abs(correlation(mixture, reference)):
        return ""
    rival = max(rivals, key=lambda name: correlation(estimate, rivals[name]))
    if correlation(estimate, rivals[rival]) > max(0.5, correlation(mixture, rivals[rival])):
        return notice("swapped stems", stem=rival)
    return ""


def _misaligned(estimate: Array, reference: Array) -> str:
    def error(candidate: Array) -> float:
        return float(np.vdot(gap := candidate - reference, gap))

    alike = correlation(estimate, reference)
    if alike < -0.3:
        return notice("inverted")
    mirrored = np.stack(list(estimate.T[::-1]), axis=1)
    if correlation(mirrored, reference) > 0.5 and error(mirrored) < 0.75 * error(estimate):
        return notice("swapped channels")
    level = np.vdot(estimate, reference) / np.vdot(reference, reference)  # of the target within the estimate
    best = np.vdot(estimate, reference) / np.vdot(estimate, estimate)  # the gain that would fit it best
    if alike > 0.6 and max(level, best) > 1.1 and (error(best * estimate) < error(estimate) / 2 or best > 3):
        return notice("rescaled", gain=float(level))
    return ""
