"""The conditions of `--stress`. Each takes a track, and returns it as a system is to meet it."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

import numpy as np

from bench.core import ffmpeg, tree
from bench.core.arrays import Array, downmix
from bench.core.audio import fit, resample
from bench.core.declare import Range
from bench.core.errors import Skip
from bench.core.track import Track, add

_CEILING = 0.99  # of the limiter
_ATTACK_MS, _RELEASE_DB_PER_MS = 3, 0.25
_MOST_DRIVE_DB = 80
_K_WEIGHTING = ((4.0, 0.5**0.5, 1500.0, "high_shelf"), (0.0, 0.5, 38.0, "high_pass"))
_MP3_RATES = (32000, 44100, 48000)  # at which every bit rate exists

Kbps = Literal[32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320]


def quiet(track: Track, db: Annotated[float, Range(0, 100)] = 30) -> Track:
    """Everything is lower in level."""
    return track.map(lambda audio: audio * 10 ** (-db / 20))


def mono(track: Track) -> Track:
    """Every channel holds the mean of the channels."""
    return _with_channels(track).map(lambda audio: np.repeat(downmix(audio), audio.shape[1], axis=1))


def swap(track: Track) -> Track:
    """Left and right are exchanged."""
    return _with_channels(track).map(lambda audio: audio[:, [1, 0, *range(2, audio.shape[1])]])


def _with_channels(track: Track) -> Track:
    if track.mixture.shape[1] == 1:
        raise Skip("the track has one channel")
    return track


def rate(track: Track, hz: Annotated[int, Range(4000, 192000)] = 16000) -> Track:
    """Everything is resampled."""
    if hz == track.rate:
        raise Skip(f"the track is at {hz} Hz already")
    return replace(track.map(lambda audio: resample(audio, track.rate, hz)), rate=hz)


def shift(track: Track, seconds: Annotated[float, Range(0, 30)] = 0.37) -> Track:
    """Silence comes first, which moves a model's chunks."""
    return track.map(lambda audio: np.pad(audio, ((round(seconds * track.rate), 0), (0, 0))))


def limiter(track: Track, lufs: Annotated[float, Range(-30, -5)] = -9) -> Track:
    """The mixture is mastered loud, and the stems follow its gain."""
    from pyloudnorm import IIRfilter

    mixture, step = track.mixture, round(track.rate / 1000)
    if len(mixture) < track.rate or not mixture.any():
        raise Skip("loudness needs a second of sound")
    weighted = mixture.T
    for gain_db, q, hz, kind in _K_WEIGHTING:
        weighted = IIRfilter(gain_db, q, hz, track.rate, kind).apply_filter(weighted)
    starts = np.arange(0, len(mixture), step)
    peaks = np.maximum.reduceat(np.abs(mixture).ravel(), starts * mixture.shape[1])
    powers = np.add.reduceat(weighted**2, starts, axis=1).sum(axis=0) / step
    room, (low, high) = _room(peaks), 10 ** (np.array([-_MOST_DRIVE_DB, _MOST_DRIVE_DB]) / 20)
    for _ in range(14):  # drive the limiter harder or less hard
        gains = np.minimum(drive := np.sqrt(low * high), room)
        low, high = (drive, high) if (reached := _loudness(gains**2 * powers)) < lufs else (low, drive)
    if not abs(reached - lufs) < 0.2:
        raise Skip(f"the limiter cannot bring it to {lufs:g} LUFS")
    curve = np.interp(np.arange(len(mixture)), starts + step / 2, gains).astype(mixture.dtype)
    return track.map(partial(np.multiply, np.repeat(curve[:, None], mixture.shape[1], axis=1)))


def _room(peaks: Array) -> Array:
    """Return the most gain that each millisecond may get. It falls ahead of a peak, and then recovers slowly."""
    from scipy import ndimage

    room = 20 * np.log10(_CEILING / np.maximum(peaks, 1e-9, dtype=np.float64))
    ramp = _RELEASE_DB_PER_MS * np.arange(len(room))
    room = np.minimum.accumulate(ndimage.minimum_filter1d(room, 2 * _ATTACK_MS + 3) - ramp) + ramp
    return np.asarray(10 ** (ndimage.uniform_filter1d(room, 2 * _ATTACK_MS + 1) / 20))


def _loudness(powers: Array) -> float:
    """Return the gated loudness of ITU-R BS.1770 in LUFS, given each millisecond's weighted power."""
    totals = np.cumsum(powers)[::100]
    blocks = (totals[4:] - totals[:-4]) / 400
    audible = blocks[blocks >= min(1e-7, blocks.max())]
    return float(10 * np.log10(audible[audible >= audible.mean() / 10].mean() + 1e-30) - 0.691)


def mp3(track: Track, kbps: Kbps = 128) -> Track:
    """The mixture passes through MP3, and the stems do not."""
    if track.mixture.shape[1] > 2:
        raise Skip("MP3 holds two channels at most")
    if track.rate in _MP3_RATES:
        coded = ffmpeg.through_mp3(track.mixture, track.rate, kbps)
    else:
        coded = resample(ffmpeg.through_mp3(resample(track.mixture, track.rate, 44100), 44100, kbps), 44100, track.rate)
    return replace(track, mixture=fit(coded, len(track.mixture)), summed=False)


def vocals(track: Track, db: Annotated[float, Range(-60, 60)] = -6) -> Track:
    """The voice has another level in the mixture."""
    if not (voices := [name for name in track.stems if tree.family(name) == "vocals"]):
        raise Skip("the track has no vocals stem")
    gain = 10 ** (db / 20)
    mixture = track.mixture + (gain - 1) * add([track.stems[name] for name in voices])  # which keeps any mastering
    return replace(track, mixture=mixture, stems=track.stems | {x: gain * track.stems[x] for x in voices}, spare={})
