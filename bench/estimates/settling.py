"""From whatever an algorithm returned to estimates that can be scored, with nothing fixed in silence."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bench.adapters.algorithm import Algorithm
from bench.adapters.base import Separation
from bench.arrays import Audio, Stems
from bench.audio.io import fit
from bench.errors import BenchError, Skip, Warn
from bench.estimates.diagnosis import diagnose
from bench.track import Track, in_order
from bench.tracks.loading import LENGTH_SLACK
from bench.tracks.names import target_name


def separate(algorithm: Algorithm, track: Track, warn: Warn) -> Separation:
    return settle(call(algorithm, track, warn), algorithm, track, warn, ())


def call(algorithm: Algorithm, track: Track, warn: Warn) -> Mapping[str, Any]:
    if algorithm.traits.stereo:
        _require_stereo(track.mixture)
    return algorithm.adapter.separate(track, algorithm.arguments, warn)


def settle(
    returned: Mapping[str, Any], algorithm: Algorithm, track: Track, warn: Warn, targets: Sequence[str]
) -> Separation:
    """Check what an algorithm returned. With stems on the track, keep what can be scored and say what looks wrong."""
    estimates = _conform(returned, track, warn)
    wanted = targets or algorithm.traits.targets
    alone = set(estimates) == {"vocals"} and algorithm.adapter.derives_accompaniment
    if "vocals" in estimates and "accompaniment" not in estimates and (alone or "accompaniment" in wanted):
        estimates["accompaniment"] = track.mixture - estimates["vocals"]
    if track.stems:
        estimates = _scorable(estimates, track, wanted, warn)
        for finding in diagnose(track, estimates):
            warn(finding)
    elif wanted:
        estimates = {target: audio for target, audio in estimates.items() if target in wanted}
    if algorithm.gain != 1 and "vocals" in estimates:
        estimates["vocals"] = estimates["vocals"] * algorithm.gain
    result = Separation({target: estimates[target] for target in sorted(estimates, key=in_order)})
    result.melody = getattr(returned, "melody", None)
    return result


def _require_stereo(mixture: Audio) -> None:
    channels = mixture.shape[1]
    if channels != 2:
        raise Skip(f"it needs stereo, and the mixture {'is mono' if channels == 1 else f'has {channels} channels'}")
    # Channels that differ by no more than dither carry no more position than equal ones.
    peak = float(np.abs(mixture).max())
    if peak and np.abs(mixture[:, 0] - mixture[:, 1]).max() <= min(2 / 32768, peak / 1000):
        raise Skip("it needs stereo, and the mixture is dual-mono: its two channels are the same")


def _conform(returned: Mapping[str, Any], track: Track, warn: Warn) -> Stems:
    estimates: Stems = {}
    keys: dict[str, str] = {}
    for key, value in returned.items():
        target = key if key in track.stems else target_name(str(key))
        if keys.setdefault(target, key) != key:
            raise BenchError(f"both {keys[target]!r} and {key!r} could be the {target}")
        if target != "mixture":
            estimates[target] = shaped(np.asarray(value), track.mixture.shape, f"the {target} estimate", warn)
    if not estimates:
        raise BenchError("it returned no estimates")
    return estimates


def shaped(audio: Audio, shape: tuple[int, ...], what: str, warn: Warn) -> Audio:
    """`audio` with the mixture's shape, or an error if it is too far from it."""
    samples, channels = shape
    if audio.dtype.kind != "f":
        raise BenchError(f"{what} has type {audio.dtype}; it must be floating point, with full scale at 1")
    if audio.ndim == 1:
        audio = audio[:, None]
    if audio.ndim != 2 or (audio.shape[1] not in (1, channels) and (channels, audio.shape[1]) != (1, 2)):
        hint = "; transpose it" if audio.ndim == 2 and len(audio) <= channels else ""
        raise BenchError(f"{what} has shape {audio.shape}, not (samples, channels) = {shape}{hint}")
    if not np.isfinite(audio).all():
        raise BenchError(f"{what} has {np.count_nonzero(~np.isfinite(audio))} NaN or infinite samples")
    if extra := len(audio) - samples:
        off = f"{what} is {abs(extra)} samples {'longer' if extra > 0 else 'shorter'} than the mixture"
        if abs(extra) > LENGTH_SLACK * samples:
            raise BenchError(f"{off} ({abs(extra) / samples:.1%} of its length; over 1% is refused)")
        warn(f"{off}; it was {'cut' if extra > 0 else 'padded'} at the end")
        audio = fit(audio, samples)
    if audio.shape[1] < channels:
        warn(f"{what} is mono; it was copied to every channel")
        audio = np.repeat(audio, channels, axis=1)
    elif audio.shape[1] > channels:
        warn(f"{what} is stereo and the track is mono; its channels were averaged")
        audio = audio.mean(axis=1, keepdims=True)
    return audio if audio.dtype in (np.float32, np.float64) else audio.astype(np.float64)


def _scorable(estimates: Stems, track: Track, wanted: Sequence[str], warn: Warn) -> Stems:
    offered = {target: audio for target, audio in estimates.items() if not wanted or target in wanted}
    kept = {target: audio for target, audio in offered.items() if target in track.targets}
    if not kept:
        asked = f", and the run asks for {', '.join(wanted)}" if wanted else ""
        raise BenchError(
            f"nothing to score: it returned {', '.join(estimates)}, the track has {', '.join(track.targets)}{asked}"
        )
    if unmatched := [target for target in offered if target not in kept]:
        warn(f"the track has no reference for {', '.join(unmatched)}; not scored")
    # "other" means whatever is not named, so it is another signal when the named stems differ.
    unnamed = set(track.stems) - set(estimates) - {"vocals", "accompaniment"}
    split_off = set(estimates) - set(track.targets)
    if "other" in kept and (split_off or (unnamed and {"drums", "bass"} <= set(estimates))):
        odd = ", ".join(sorted(unnamed | split_off))
        warn(f"'other' may not mean the same in the estimates and in the track: only one of them has {odd}")
    return kept
