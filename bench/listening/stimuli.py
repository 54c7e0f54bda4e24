"""This module prepares audio for a blind test: it picks excerpts, makes low-passed copies, and matches loudness."""

import math
from collections.abc import Sequence

import numpy as np
import pyloudnorm
from scipy import signal

from bench.arrays import Audio, energy
from bench.report.player.encoding import FULL_SCALE
from bench.report.player.signals import Span, energies, is_active, peak

LOUDNESS_LUFS = -23.0
SHORTEST_SECONDS, LONGEST_SECONDS = 1, 12

_FRAMES_A_SECOND = 10  # an excerpt is chosen in these steps, which are also those of the loudness meter
_ANCHOR_STOP = 8 / 7  # the stop band's edge over the pass band's: it is 4 kHz for the anchor of 3.5 kHz
_ANCHOR_ATTENUATION_DB = 65  # in the stop band. The pass band then has under 0.01 dB of ripple.
_AUDIBLE_DB = -40  # An anchor that removes less than this, relative to the reference, does not screen listeners.
_FADE_SECONDS = 0.005
_HIGHEST_PEAK = 0.89  # -1 dB, which leaves room for a browser's resampling
_LEVELLING_PASSES = 3  # the meter ignores what is below -70 LUFS, so its reading is not quite linear in the gain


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
    taps, beta = signal.kaiserord(_ANCHOR_ATTENUATION_DB, 2 * width / rate)
    kernel = signal.firwin(taps | 1, hertz + width / 2, window=("kaiser", beta), fs=rate)
    return np.asarray(signal.fftconvolve(reference, kernel[:, None], "same", axes=0))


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
