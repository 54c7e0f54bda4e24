"""A blind listening test after MUSHRA: its audio, its page and its key."""

import base64
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyloudnorm
from scipy.signal import fftconvolve, firwin, kaiserord

from bench.core import owned
from bench.core.arrays import Audio, energy
from bench.core.audio import Source, resample
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.core.files import write_text
from bench.core.names import count, first_few, printable
from bench.core.track import Track
from bench.dsp import alignment, resynthesis
from bench.report import playlists, sections
from bench.report.playlists import FULL_SCALE
from bench.report.render import page
from bench.report.signals import Span, cut, energies, is_active, peak
from bench.store import audio, ratings
from bench.store.audio import Saved
from bench.store.model import Run
from bench.store.ratings import BlindTestKey, Signal

LOUDNESS_LUFS = -23.0
SHORTEST_SECONDS, LONGEST_SECONDS = 1, 12

_FRAMES_A_SECOND = 10  # an excerpt is chosen in these steps, which are also those of the loudness meter
_ANCHOR_STOP = 8 / 7  # the stop band's edge over the pass band's: it is 4 kHz for the anchor of 3.5 kHz
_ANCHOR_ATTENUATION_DB = 65  # in the stop band. The pass band then has under 0.01 dB of ripple.
_AUDIBLE_DB = -40  # An anchor that removes less than this, relative to the reference, does not screen listeners.
_FADE_SECONDS = 0.005
_HIGHEST_PEAK = 0.89  # -1 dB, which leaves room for a browser's resampling
_LEVELLING_PASSES = 3  # the meter ignores what is below -70 LUFS, so its reading is not quite linear in the gain

MOST_SIGNALS = 12  # in a trial, besides the open reference
MOST_SYSTEMS = MOST_SIGNALS - len(ratings.CONTROLS)

_ANCHOR_HERTZ = {ratings.LOW_ANCHOR: 3500, ratings.MID_ANCHOR: 7000}
_KEPT_RATES = (44100, 48000, 88200, 96000)  # audio at other rates is resampled, so that both anchors can be made
_OTHER_RATE = 48000
_MOST_PADDING = 1.15  # A padded file is at most this many times the size of its trial's largest.


def active_span(reference: Audio, rate: int, seconds: float) -> Span | None:
    """Return the start and stop, in seconds, of the excerpt in which the reference is audible for the most time.

    The loudest excerpt wins a tie. Return None if the reference is silent or the excerpt would be under a second long.
    """
    frame = rate // _FRAMES_A_SECOND
    by_frame = energies(reference, frame)
    frames = min(round(seconds * _FRAMES_A_SECOND), len(by_frame))
    if not by_frame.any() or frames < SHORTEST_SECONDS * _FRAMES_A_SECOND:
        return None
    merit = np.convolve(is_active(by_frame) + by_frame / (2 * by_frame.sum()), np.ones(frames), "valid")
    start = int(merit.argmax()) * frame / rate
    return start, start + frames * frame / rate


def anchor(reference: Audio, rate: int, hertz: float) -> Audio:
    """Return the reference low-passed at `hertz`, with no delay, so that switching to it causes no jump in time."""
    width = hertz * (_ANCHOR_STOP - 1)
    taps, beta = kaiserord(_ANCHOR_ATTENUATION_DB, 2 * width / rate)
    kernel = firwin(taps | 1, hertz + width / 2, window=("kaiser", beta), fs=rate)
    return np.asarray(fftconvolve(reference, kernel[:, None], "same", axes=0))


def can_be_told_apart(reference: Audio, low_passed: Audio, rate: int) -> bool:
    """Return whether the low-pass removed enough to be heard. It removes next to nothing from a bass, for example."""
    return energy(faded(reference - low_passed, rate)) > 10 ** (_AUDIBLE_DB / 10) * energy(reference)


def faded(audio: Audio, rate: int) -> Audio:
    """Return the audio with a raised-cosine fade at each end, since an excerpt starts and stops in mid-note."""
    ramp = np.sin(np.linspace(0, np.pi / 2, round(_FADE_SECONDS * rate))) ** 2
    return np.asarray(audio * np.concatenate([ramp, np.ones(len(audio) - 2 * len(ramp)), ramp[::-1]])[:, None])


def equally_loud(signals: Sequence[Audio], rate: int) -> list[Audio]:
    """Scale every signal that is not silent to LOUDNESS_LUFS (ITU-R BS.1770). Lower them all if one might clip."""
    meter, level = pyloudnorm.Meter(rate, filter_class="DeMan"), LOUDNESS_LUFS
    levelled = [audio / (peak(audio) or 1) for audio in signals]
    for _ in range(_LEVELLING_PASSES):
        readings = [meter.integrated_loudness(audio) for audio in levelled]
        gains = [10 ** ((level - reading) / 20) if math.isfinite(reading) else 0 for reading in readings]
        room = min(_HIGHEST_PEAK / max(gain * peak(audio) for gain, audio in zip(gains, levelled, strict=True)), 1)
        levelled = [room * gain * audio for gain, audio in zip(gains, levelled, strict=True)]
        level += 20 * math.log10(room)
    return levelled


def dithered(audio: Audio, random: np.random.Generator) -> Audio:
    """Add dither noise for rounding to 16 bits. The noise also keeps two copies of the reference from matching."""
    return np.asarray(audio + random.triangular(-1, 0, 1, audio.shape) / FULL_SCALE)


def write(
    run: Run,
    out: Path,
    seconds: float,
    given_credits: Sequence[str],
    console: Console,
    texts: ratings.Texts = ratings.NO_TEXTS,
) -> BlindTestKey:
    """Write a blind listening test to `out`, with a trial for each track and target. Return the test's answer key.

    A practice trial reuses the audio of the trial with the most signals. Practice ratings never leave the browser.
    """
    assert run.folder
    if not SHORTEST_SECONDS <= seconds <= LONGEST_SECONDS:
        raise BenchError(f"--seconds must be from {SHORTEST_SECONDS} to {LONGEST_SECONDS}, not {seconds:g}")
    key, trials = BlindTestKey(texts=texts), list[dict[str, Any]]()
    if ratings.key_path(run.folder, key.test).resolve().is_relative_to(out.resolve()):
        raise BenchError(f"{out} would hold the test's key, which listeners must not get. Choose another --out.")
    by_trial, replaces_a_test = _estimates_by_trial(run, console), (out / owned.PAGE).exists()
    with owned.to_send(out, "a blind test", console.warn) as folder:
        with console.progress("Preparing", len(by_trial), unit="trials") as advance:
            for estimates in by_trial:
                trials += filter(None, [_trial(run, estimates, seconds, key, folder, console)])
                advance(1)
        if not trials:
            raise BenchError("no track has a second of that target to listen to")
        tracks = list(dict.fromkeys(signal.track for trial in key.signals.values() for signal in trial.values()))
        terms = sections.credits_to_pass_on(run, tracks, given_credits, console.warn)
        write_text(folder / sections.CREDITS_FILE, "\n".join(terms) + "\n")
        practice = max(trials, key=lambda trial: len(trial["signals"]))["id"]
        test = {"id": key.test, "trials": trials, "practice": practice}
        write_text(folder / owned.PAGE, page.template("blind.html").render(test=test, texts=texts, credits=terms))
        ratings.save_key(key, run.folder)
    console.notes(_delay_notes(key))
    if replaces_a_test:
        console.note(f"the test in {out} is a new one. Anyone who had begun the old one there will start again.")
    return key


def _estimates_by_trial(run: Run, console: Console) -> list[list[Saved]]:
    """Group the saved estimates by track and target. Each group is one trial of the blind test.

    A trial has one reference, the commonest in its group. Estimates with another reference are left out with a warning.
    """
    if not (saved := audio.saved(run)):
        raise audio.missing(run)
    trials = []
    for track, of_track in saved.items():
        for target in dict.fromkeys(each.key.target for each in of_track):
            estimates = [each for each in of_track if each.key.target == target]
            ((usual, _),) = Counter(each.reference_label for each in estimates).most_common(1)
            trials.append(kept := [each for each in estimates if each.reference_label == usual])
            if len(kept) > MOST_SYSTEMS:
                raise BenchError(
                    f"a trial has room for {MOST_SYSTEMS} systems beside its reference and anchors, and {track} has "
                    f"{len(kept)}. Choose some with --algos."
                )
            if others := [each.key.algorithm for each in estimates if each not in kept]:
                console.warn(
                    f"the trial of {target} on {track} leaves out {first_few(others)}: it was scored against another "
                    "sum of stems"
                )
            if lacking := [name for name in run.algorithms if all(each.key.algorithm != name for each in estimates)]:
                console.warn(
                    f"the trial of {target} on {track} leaves out {first_few(lacking)}: no audio was saved for that"
                )
    return trials


def _trial(
    run: Run, estimates: Sequence[Saved], seconds: float, key: BlindTestKey, folder: Path, console: Console
) -> dict[str, Any] | None:
    """Write a trial's audio, add the trial to `key`, and return its page data. Return None if no excerpt is found."""
    first, (track, _, target, *_) = estimates[0], estimates[0].key
    reference, saved_rate = Source(first.reference).read(), Source(first.reference).header().rate
    delays = _delays(estimates, Track(track, saved_rate, Source(first.mixture).read(), {target: reference}))
    if not (span := _shared_span(reference, saved_rate, seconds, delays)):
        console.warn(f"{track} has no trial of {target}: that stem is silent, or shorter than a second")
        return None
    rate = saved_rate if saved_rate in _KEPT_RATES else _OTHER_RATE
    sounds = _sounds(run, estimates, span, rate, delays)
    for signal, sound in sounds.items():
        if signal.kind == ratings.SYSTEM and not sound.any():
            console.warn(f"the {target} of {signal.system} is silent in the excerpt of {track}, and is played so")

    trial, open_reference = ratings.new_id(), ratings.new_id()
    key.signals[trial] = {ratings.new_id(): signal for signal in sounds}
    key.excerpts[trial] = first.offset + span[0], first.offset + span[1]
    key.delays[trial] = delays
    levelled = equally_loud([faded(sound, rate) for sound in sounds.values()], rate)
    by_id = {open_reference: levelled[0], **dict(zip(key.signals[trial], levelled, strict=True))}
    _write_alike(by_id, rate, folder / "audio")
    return {
        "id": trial,
        "target": printable(target),
        "rate": rate,
        "seconds": len(levelled[0]) / rate,
        "reference": open_reference,
        "signals": sorted(key.signals[trial]),
    }


def _delays(estimates: Sequence[Saved], track: Track) -> dict[str, int]:
    """Return each system's delay in samples, negative if it is early. Systems that are on time are left out."""
    delays = {}
    for saved in estimates:
        target, estimate = saved.key.target, Source(saved.estimate).read()
        by_spectrum = round(resynthesis.judge(estimate, track.targets[target], track.rate).late_seconds * track.rate)
        if lag := by_spectrum or alignment.delays({target: estimate}, track)[target]:
            delays[saved.key.algorithm] = int(lag)
    return delays


def _shared_span(reference: Audio, rate: int, seconds: float, delays: Mapping[str, int]) -> Span | None:
    """Choose an excerpt that all estimates cover once their delays are removed. A gap would give a system away."""
    lags = [0, *delays.values()]
    start, stop = -min(lags), len(reference) - max(lags)
    span = active_span(reference[start:stop], rate, seconds)
    return (span[0] + start / rate, span[1] + start / rate) if span else None


def _delay_notes(key: BlindTestKey) -> list[str]:
    notes = []
    for system in dict.fromkeys(system for delays in key.delays.values() for system in delays):
        lags = [delays[system] for delays in key.delays.values() if system in delays]
        trials = sum(any(signal.system == system for signal in trial.values()) for trial in key.signals.values())
        least, most = min(map(abs, lags)), max(map(abs, lags))
        amount = count(most, "sample") if least == most else f"{least} to {most} samples"
        direction = " or ".join(sorted({"late" if lag > 0 else "early" for lag in lags}))
        notes.append(
            f"{system} is {amount} {direction} in {len(lags)} of {count(trials, 'trial')}. The test plays it on time, "
            "since a jump would give it away. Its scores are unchanged."
        )
    return notes


def _sounds(
    run: Run, estimates: Sequence[Saved], span: Span, rate: int, delays: Mapping[str, int]
) -> dict[Signal, Audio]:
    """Return the audio of a trial's signals, before their loudness is matched. The hidden reference comes first."""

    def excerpt(path: Path, lag: int = 0) -> Audio:
        saved_rate = Source(path).header().rate
        on_time = alignment.advanced(Source(path).read(), lag)
        part = playlists.playable(cut(on_time, saved_rate, span)).astype(np.float64)
        return part if saved_rate == rate else resample(part, saved_rate, rate)

    first, (track, _, target, *_) = estimates[0], estimates[0].key
    true = excerpt(first.reference)
    sounds = {
        Signal(track, target, ratings.REFERENCE): true,
        Signal(track, target, ratings.MIXTURE): excerpt(first.mixture),
    }
    for kind, hertz in _ANCHOR_HERTZ.items():
        low_passed = anchor(true, rate, hertz)
        sounds[Signal(track, target, kind, is_audible=can_be_told_apart(true, low_passed, rate))] = low_passed
    for saved in estimates:
        signal = Signal(track, target, ratings.SYSTEM, saved.key.algorithm, ratings.of_saved(run, saved))
        sounds[signal] = excerpt(saved.estimate, delays.get(saved.key.algorithm, 0))
    return sounds


def _write_alike(sounds: dict[str, Audio], rate: int, folder: Path) -> None:
    """Write a trial's audio files so that their sizes and their order do not reveal which signal is which.

    The files are written in the order of their random names. A low-passed signal compresses well, so each file is
    padded to a random size. The padding is random text, which zipping cannot remove.
    """
    random = np.random.default_rng()
    scripts = {name: playlists.script(playlists.flac(dithered(x, random), rate)) for name, x in sounds.items()}
    longest = max(map(len, scripts.values()))
    for name in sorted(scripts):
        padding = round(longest * random.uniform(1, _MOST_PADDING)) - len(scripts[name])
        filling = base64.b64encode(random.bytes(padding)).decode()[:padding]
        write_text(folder / f"{name}-0.js", f"{scripts[name]}// {filling}\n")
