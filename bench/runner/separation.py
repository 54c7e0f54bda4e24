"""Calling an algorithm, for estimates that can be scored or for the one song of `bench separate`."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bench.core import owned, shell
from bench.core.arrays import Audio, Stems
from bench.core.audio import write
from bench.core.checksums import sha256
from bench.core.declare import Separation
from bench.core.errors import BenchError, Skip, about_outputs, explain
from bench.core.files import write_text
from bench.core.names import clean_name, file_name
from bench.core.notices import RESYNTHESISED, Warn, notice
from bench.core.track import PAIR, Entry, Track, in_order
from bench.dsp import fingerprint
from bench.inputs import sources
from bench.inputs.loading import span
from bench.pairing.conform import conform, diagnose
from bench.pairing.pairs import Pairing, pair
from bench.runner.adapters.algorithm import Algorithm, single
from bench.runner.adapters.base import Adapter
from bench.runner.experiment import Experiment

_MELODY = "melody.txt"


def separate(algorithm: Algorithm, track: Track, warn: Warn) -> Separation:
    """Return an algorithm's estimates by target, for a track that has no true stems."""
    returned, wanted = call(algorithm, track, warn), algorithm.traits.targets
    estimates = conform(returned, track, warn)
    alone = set(estimates) == {"vocals"} and algorithm.adapter.derives_accompaniment
    if "vocals" in estimates and "accompaniment" not in estimates and (alone or "accompaniment" in wanted):
        estimates["accompaniment"] = track.mixture - estimates["vocals"]
    result = Separation(_with_gain({t: x for t, x in estimates.items() if not wanted or t in wanted}, algorithm))
    result.melody = getattr(returned, "melody", None)
    return result


def call(algorithm: Algorithm, track: Track, warn: Warn) -> Mapping[str, Any]:
    check_applies(algorithm, track)
    return algorithm.adapter.separate(track, algorithm.arguments, warn)


def check_applies(algorithm: Algorithm, track: Track) -> None:
    if algorithm.traits.stereo:
        _require_stereo(track.mixture)


def paired(
    returned: Mapping[str, Any], algorithm: Algorithm, track: Track, warn: Warn, experiment: Experiment
) -> Pairing:
    """Check an algorithm's outputs, pair them with the track's stems, and warn of likely mistakes in them."""
    wanted, derive = experiment.targets or algorithm.traits.targets, algorithm.adapter.derives_accompaniment
    guesses = list(getattr(returned, "guesses", ()))
    with about_outputs(returned):
        outputs = conform(returned, track, warn, guesses.append if experiment.align else None)
    pairing = pair(outputs, track, wanted, algorithm.reading, derive=derive, checked=not algorithm.is_builtin)
    pairing.record["guesses"] += guesses
    for target, seconds in pairing.resynthesised.items():
        warn(notice(RESYNTHESISED, target))
        if seconds:
            warn(notice("spectrum delayed", target, seconds=seconds))
    for view, in_view in () if algorithm.is_builtin else pairing.views.items():  # built-ins make no such mistakes
        estimates = {target: pairing.estimates[target] for target in in_view if target not in pairing.resynthesised}
        for finding in diagnose(track.view(view), estimates, aligned=experiment.align):
            warn(finding)
    pairing.estimates = _with_gain(pairing.estimates, algorithm)
    if shares := pairing.record["shares"].get("vocals"):
        shares.update({stem: share * algorithm.gain for stem, share in shares.items()})
    pairing.record["sketches"] = {target: fingerprint.brief(audio) for target, audio in pairing.estimates.items()}
    return pairing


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


def separate_file(
    file: Path,
    named: str,
    out: Path,
    *,
    melody: bool,
    excerpt: tuple[float, float] | None,
    programs: Mapping[str, Adapter],
    warn: Warn,
) -> list[Path]:
    """Separate a file with the `named` algorithm, write the results into the folder `out`, and return their paths."""
    algorithm, source = single(named, programs), sources.source(file, "mixture")
    if melody and not algorithm.traits.melody:
        raise BenchError(f"{algorithm.label} tracks no melody; V-IMM, VU-IMM and Mono-IMM do")
    header = source.header()
    places = (out / file_name(file.stem + f"-{number}" * (number > 1)) for number in itertools.count(1))
    advice = f"{owned.OTHER_OUT}, such as {shell.quoted(str(next(p for p in places if not p.exists())))}"
    ours = owned.Owned(out, f"the separation of {clean_name(file.name)} (SHA-256 {sha256(file)[:8]})", advice)
    ours.check([*(f"{target}.wav" for target in PAIR), *[_MELODY] * melody])
    mixture = source.read(*span(Entry(str(file), excerpt=excerpt), header.samples, header.rate))
    try:
        separated = separate(algorithm, Track(file.stem, header.rate, mixture, {}), warn)
    except Skip as skip:
        raise BenchError(f"{file}: {algorithm.label} does not apply: {skip}. NNM and V-IMM take mono.") from None
    except Exception as error:
        raise BenchError(f"{algorithm.label} failed on {file}: {explain(error)}") from error
    if "vocals" in separated:
        separated.setdefault("accompaniment", mixture - separated["vocals"])
    stems = {f"{file_name(target)}.wav": audio for target, audio in separated.items()}
    pitches = separated.melody if melody else None
    with ours.writing(names := [*stems, *[_MELODY] * (pitches is not None)]):
        for name, audio in stems.items():
            write(out / name, audio, header.rate)
            if (peak := abs(audio).max()) > 1:
                warn(
                    f"{out / name} peaks at {peak:.2f}, above full scale. It is not clipped; turn it down before "
                    "converting."
                )
        if pitches is not None:
            write_text(out / _MELODY, "".join(f"{time:.9f}\t{hertz:.3f}\n" for time, hertz in pitches))
    return [out / name for name in names]
