"""This module calls an algorithm, and turns what it returns into estimates that can be scored."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bench.adapters.algorithm import Algorithm
from bench.adapters.base import Separation
from bench.arrays import Audio, Stems
from bench.errors import BenchError, Skip, Warn, about_outputs
from bench.estimates import fingerprint
from bench.estimates.conform import conform
from bench.estimates.diagnosis import diagnose
from bench.pairing.pairs import Pairing, pair
from bench.system._wording import RESYNTHESISED, notice
from bench.track import Track, in_order


def separate(algorithm: Algorithm, track: Track, warn: Warn) -> Separation:
    return settle(call(algorithm, track, warn), algorithm, track, warn, ())


def call(algorithm: Algorithm, track: Track, warn: Warn) -> Mapping[str, Any]:
    check_applies(algorithm, track)
    return algorithm.adapter.separate(track, algorithm.arguments, warn)


def check_applies(algorithm: Algorithm, track: Track) -> None:
    if algorithm.traits.stereo:
        _require_stereo(track.mixture)


def paired(
    returned: Mapping[str, Any], algorithm: Algorithm, track: Track, warn: Warn, targets: Sequence[str]
) -> Pairing:
    """Check an algorithm's outputs, pair them with the track's stems, and warn of likely mistakes in them."""
    wanted, derive = targets or algorithm.traits.targets, algorithm.adapter.derives_accompaniment
    guesses = list(getattr(returned, "guesses", ()))
    with about_outputs(returned):
        outputs = conform(returned, track, warn, guesses.append if algorithm.align else None)
    pairing = pair(outputs, track, wanted, algorithm.reading, derive=derive, checked=not algorithm.is_builtin)
    pairing.record["guesses"] += guesses
    for target, seconds in pairing.resynthesised.items():
        warn(notice(RESYNTHESISED, target))
        if seconds:
            warn(notice("spectrum delayed", target, seconds=seconds))
    for view, in_view in () if algorithm.is_builtin else pairing.views.items():  # built-ins make no such mistakes
        estimates = {target: pairing.estimates[target] for target in in_view if target not in pairing.resynthesised}
        for finding in diagnose(track.view(view), estimates, aligned=algorithm.align):
            warn(finding)
    pairing.estimates = _with_gain(pairing.estimates, algorithm)
    if shares := pairing.record["shares"].get("vocals"):
        shares.update({stem: share * algorithm.gain for stem, share in shares.items()})
    pairing.record["sketches"] = {target: fingerprint.brief(audio) for target, audio in pairing.estimates.items()}
    return pairing


def settle(
    returned: Mapping[str, Any], algorithm: Algorithm, track: Track, warn: Warn, targets: Sequence[str]
) -> Separation:
    """Return an algorithm's outputs as estimates by target. If the track has stems, keep only the scorable ones."""
    if track.stems:
        pairing = paired(returned, algorithm, track, warn, targets)
        for doubt in pairing.record["doubts"]:
            warn(doubt.message)
        if pairing.record["unscorable"]:
            raise BenchError(pairing.record["unscorable"])
        result = Separation(pairing.estimates)
    else:
        estimates, wanted = conform(returned, track, warn), targets or algorithm.traits.targets
        alone = set(estimates) == {"vocals"} and algorithm.adapter.derives_accompaniment
        if "vocals" in estimates and "accompaniment" not in estimates and (alone or "accompaniment" in wanted):
            estimates["accompaniment"] = track.mixture - estimates["vocals"]
        result = Separation(_with_gain({t: x for t, x in estimates.items() if not wanted or t in wanted}, algorithm))
    result.melody = getattr(returned, "melody", None)
    return result


def _with_gain(estimates: Stems, algorithm: Algorithm) -> Stems:
    if algorithm.gain != 1 and "vocals" in estimates:
        estimates["vocals"] = estimates["vocals"] * algorithm.gain
    return {target: estimates[target] for target in sorted(estimates, key=in_order)}


def _require_stereo(mixture: Audio) -> None:
    channels = mixture.shape[1]
    if channels != 2:
        raise Skip(f"it needs stereo, and the mixture {'is mono' if channels == 1 else f'has {channels} channels'}")
    # Channels that differ by no more than dither carry no more position than equal ones.
    peak = float(np.abs(mixture).max())
    if peak and np.abs(mixture[:, 0] - mixture[:, 1]).max() <= min(2 / 32768, peak / 1000):
        raise Skip("it needs stereo, and the mixture is dual-mono: its two channels are the same")
