"""This module turns whatever a system returned into named audio of the mixture's shape."""

from collections.abc import Mapping
from typing import Any

from bench.arrays import Audio, Stems
from bench.audio.io import CODEC_FRAME, LENGTH_SLACK, fit
from bench.audio.shapes import as_array, shaped, upright
from bench.errors import BenchError, Warn
from bench.estimates import alignment
from bench.stems.words import stem_names
from bench.system._wording import about, notice
from bench.track import Track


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
