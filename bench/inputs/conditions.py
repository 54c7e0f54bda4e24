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
_ATTACK_MS, _RELEASE_DB_PER_MS = 3, 0.1
_MOST_DRIVE_DB = 80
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
    import pyloudnorm

    mixture, meter, step = track.mixture, pyloudnorm.Meter(track.rate), round(track.rate / 1000)
    if len(mixture) < track.rate or mixture.shape[1] > 5 or not mixture.any():
        raise Skip("loudness needs a second of sound, in five channels or fewer")
    blocks = fit(mixture, -(-len(mixture) // step) * step).reshape(-1, step * mixture.shape[1])
    peaks, powers = np.abs(blocks).max(axis=1), np.einsum("ij,ij->i", blocks, blocks) / step
    wanted = lufs  # as a plain power. Loudness is slow to measure, so it only corrects this.
    for _ in range(6):
        curve = np.interp(np.arange(len(mixture)) / step, np.arange(len(peaks)) + 0.5, _driven(peaks, powers, wanted))
        gain = curve.astype(mixture.dtype)[:, None]
        if abs(excess := meter.integrated_loudness(mixture * gain) - lufs) < 0.2:
            return track.map(partial(np.multiply, gain))
        wanted -= excess
    raise Skip(f"the limiter cannot bring it to {lufs:g} LUFS")


def _driven(peaks: Array, powers: Array, wanted_db: float) -> Array:
    """Return each millisecond's gain, with the limiter driven so hard that the output has the wanted power."""
    from scipy import ndimage

    room = 20 * np.log10(_CEILING / np.maximum(peaks, 1e-9, dtype=np.float64))
    ramp = _RELEASE_DB_PER_MS * np.arange(len(room))
    room = np.minimum.accumulate(ndimage.minimum_filter1d(room, 2 * _ATTACK_MS + 3) - ramp) + ramp
    room = 10 ** (ndimage.uniform_filter1d(room, 2 * _ATTACK_MS + 1) / 20)
    low, high = 10 ** (np.array([-_MOST_DRIVE_DB, _MOST_DRIVE_DB]) / 20)
    for _ in range(16):
        gains = np.minimum(drive := np.sqrt(low * high), room)
        low, high = (drive, high) if np.mean(gains**2 * powers) < 10 ** (wanted_db / 10) else (low, drive)
    return np.asarray(gains)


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
    """The stems are mixed again, with the voice at another level."""
    if not (voices := [name for name in track.stems if tree.family(name) == "vocals"]):
        raise Skip("the track has no vocals stem")
    stems = track.stems | {name: track.stems[name] * 10 ** (db / 20) for name in voices}
    return replace(track, mixture=add(list(stems.values())), stems=stems, spare={}, summed=True)
