"""What a system returned, as named audio of the mixture's shape; and warnings of its likely mistakes.

It only warns. The thresholds are wide, so that a merely weak separation is not accused.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bench.core.arrays import Array, Audio, Stems, correlation, thinned
from bench.core.audio import CODEC_FRAME, LENGTH_SLACK, as_array, fit, shaped, upright
from bench.core.errors import BenchError
from bench.core.notices import Said, Warn, about, notice
from bench.core.track import PAIR, Track
from bench.core.tree import stem_names
from bench.dsp import alignment, timing
from bench.dsp.timing import Window

_FEWEST = 6  # clear windows, below which a held note can pass for drift


def conform(returned: Mapping[str, Any], track: Track, warn: Warn, aligning: Warn | None = None) -> Stems:
    """Give outputs standard names and the mixture's shape. With an `aligning` callback, remove and report delays."""
    estimates: Stems = {}
    keys: dict[str, str] = {}
    names = stem_names([str(key) for key in returned], [*track.stems, *track.spare])
    for key, name in zip(returned, names, strict=True):
        target = key if key in track.stems else name
        if keys.setdefault(target, key) != key:
            raise BenchError(f"both {keys[target]!r} and {key!r} could be the {target}")
        if target != "mixture":
            what = f"the {target} estimate"
            estimates[target] = upright(as_array(returned[key], what), track.mixture.shape, what)
    if not estimates:
        raise BenchError("it returned no estimates")
    lags = alignment.delays(estimates, track) if aligning else {}
    for target, audio in estimates.items():
        what, warn_of_it = f"the {target} estimate", _about(target, warn)
        if aligning and (lag := lags[target]):
            audio = _moved(audio, getattr(returned, "uncut", {}).get(keys[target]), lag, track, what, warn_of_it)
            aligning(notice("delay removed", target, lag=int(lag)))
            what += f", less its delay of {lag:+d} samples,"
        estimates[target] = shaped(fit(audio, track.length_of(len(audio))), track.mixture.shape, what, warn_of_it)
    return estimates


def _about(target: str, warn: Warn) -> Warn:
    return lambda message: warn(about(target, message))


def _moved(audio: Audio, uncut: Audio | None, lag: int, track: Track, what: str, warn: Warn) -> Audio:
    """Return an estimate with its delay of `lag` samples removed. If only that leaves it too short, pad the end.

    If `audio` is an excerpt, `uncut` may give the estimate of the whole song, and the excerpt is then cut from it anew.
    """
    samples = len(track.mixture)
    moved = alignment.advanced(audio if uncut is None else uncut, lag + (0 if uncut is None else track.start or 0))
    if uncut is not None or len(moved) <= samples + abs(lag) + CODEC_FRAME:
        moved = moved[:samples]
    if not 0 < (lost := samples - len(moved)) <= lag:
        return moved
    if lost > LENGTH_SLACK * samples:
        warn(notice("lost end", what=what, lost=lost))
    return fit(moved, samples)


def diagnose(track: Track, estimates: Stems, *, aligned: bool = False) -> Iterator[Said]:
    """Yield a warning for each estimate that shows a likely mistake. `aligned` says that --align was given."""

    def thin(audio: Audio) -> Array:
        return thinned(audio).reshape(-1, audio.shape[1])

    if diagnose not in track.memo:
        track.memo[diagnose] = thin(track.mixture), {name: thin(audio) for name, audio in track.targets.items()}
    mixture, references = track.memo[diagnose]
    samples = {target: thin(audio) for target, audio in estimates.items()}
    has_warned = False
    for target, estimate in samples.items():
        if not estimate.any() or not references[target].any():
            continue
        rivals = {
            name: audio
            for name, audio in references.items()
            if name != target and (name == "vocals" or target != "accompaniment")
        }
        likeness = abs(correlation(estimate, references[target]))
        finding = (
            _late_or_drifting(estimates[target], track.targets[target], track.rate, likeness, aligned=aligned)
            or _swapped_stem(estimate, references[target], rivals, mixture)
            or _inverted_mirrored_or_rescaled(estimate, references[target])
        )
        if finding:
            has_warned = True
            yield about(target, finding)
    group = PAIR if set(PAIR) <= set(samples) else tuple(track.stems)
    if not has_warned and set(group) <= set(samples) and not np.array_equal(samples[group[0]], samples[group[-1]]):
        total = np.sum([samples[target] for target in group], axis=0)
        truth = np.sum([references[target] for target in group], axis=0)
        if correlation(total, truth) > 0.99:
            gains = [np.vdot(total, whole) / np.vdot(whole, whole) for whole in (mixture, truth) if whole.any()]
            if all(abs(gain - 1) > 0.08 for gain in gains):
                yield notice("rescaled sum", gain=float(gains[0]))


def _swapped_stem(estimate: Array, reference: Array, rivals: Stems, mixture: Array) -> Said:
    """Return a warning if the estimate resembles one of the other stems, `rivals`, and not its own. Else return ""."""
    likeness = abs(correlation(estimate, reference))
    if not rivals or likeness > 0.75 * abs(correlation(mixture, reference)):
        return ""
    rival = max(rivals, key=lambda name: correlation(estimate, rivals[name]))
    if correlation(estimate, rivals[rival]) > max(0.5, correlation(mixture, rivals[rival])):
        return notice("swapped stems", stem=rival)
    return ""


def _inverted_mirrored_or_rescaled(estimate: Array, reference: Array) -> Said:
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


def _late_or_drifting(estimate: Audio, reference: Audio, rate: int, likeness: float, *, aligned: bool = False) -> Said:
    """Return a warning if the estimate is late, early or drifting, else "". `aligned` says that --align was given."""
    if lag := alignment.distant_delay(estimate, reference, rate, likeness):
        return notice("delayed", lag=int(lag), rate=int(rate), aligned=aligned)
    if all(window.fits(0) for window in timing.clear_windows(estimate, reference, timing.FIRST_LOOK)):
        return ""
    if not (windows := timing.clear_windows(estimate, reference, timing.CLOSE_LOOK)):
        return ""
    usual = Window(0, np.sum([window.correlation for window in windows], axis=0))
    lag = 0 if usual.fits(0) else usual.best
    if _drifts(windows, usual.best):
        by_lag = sorted(windows, key=lambda window: window.best)
        extremes = sorted([by_lag[0], by_lag[-1]], key=lambda window: window.start)
        return notice("drifting", lags=[w.best for w in extremes], starts=[w.start for w in extremes], rate=int(rate))
    if not lag or not alignment.is_delay(estimate, reference, lag, rate):
        return ""
    return notice("delayed", lag=lag, rate=int(rate), aligned=aligned)


def _drifts(windows: list[Window], usual: int) -> bool:
    """Tell whether an estimate's lag changes along the track. `usual` is the lag that best fits the whole track.

    At least two windows must disagree with `usual`. One proves nothing, since a drum loop matches itself a beat later.
    """
    unfitted = sum(not window.fits(usual) for window in windows)
    steps = np.diff(list(itertools.accumulate(windows, _next_lag, initial=windows[0].best)))
    one_way = bool((steps >= 0).all() or (steps <= 0).all())
    return len(windows) >= _FEWEST and unfitted > 1 and (one_way or 2 * unfitted >= len(windows))


def _next_lag(lag: int, window: Window) -> int:
    return lag if window.fits(lag) else window.best
