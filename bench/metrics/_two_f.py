"""The 2f-model (Kastner and Herre 2019): a MUSHRA rating from 0 to 100, predicted from two of PEAQ's outputs.

Those are AvgModDiff1, by how much the envelopes' modulation differs, and ADB, the average distortion of the frames in
which a difference would be heard.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Audio, Stems, forget
from bench.metrics._peaq import FRAME, FRAME_RATE, HOP, INTERNAL_NOISE, RATE, Ear, Patterns
from bench.suite import Score, Suite
from bench.track import Track

METRIC = "MMS"  # mean MUSHRA score

_BLOCK_SECONDS = 2
_SETTLING_FRAMES = math.ceil(0.5 * FRAME_RATE)  # modulation is not counted in a track's first half second
_ONSET_SAMPLES, _ONSET_LEVEL = 5, 200 / 32768  # the reference sounds where so many samples add up to this much
_LOUDEST = 30  # times full scale. Well below that, the ear model's spreading slopes are already past their range.


class Undefined(ValueError):
    """The audio has no score. The message says why."""


class _Frames(NamedTuple):
    """What each frame adds to the two outputs. The last axis is of frames."""

    modulation_difference: Array  # for each channel
    weight: Array  # of that difference: how far the reference is above the internal noise
    detection: Array  # the probability that a difference is heard
    steps: Array  # the number of just noticeable differences, summed over the bands


def score(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    for stems in estimates:
        yield [_score(target, track.targets[target], audio, track.rate) for target, audio in stems.items()]


def _score(target: str, reference: Audio, estimate: Audio, rate: int) -> Score:
    try:
        return Score(target, METRIC, rating(reference, estimate, rate))
    except Undefined as reason:
        return Score(target, METRIC, math.nan, str(reason))


def rating(reference: Audio, estimate: Audio, rate: int) -> float:
    """Return the predicted rating. Both are `(samples, channels)`, with full scale at 1."""
    modulation_difference, distortion = peaq_outputs(reference, estimate, rate)
    points = 56.1345 / (1 + (0.0282 * modulation_difference + 0.8628) ** 2) - 27.1451 * distortion + 86.3515
    return min(max(points, 0.0), 100.0)


def peaq_outputs(reference: Audio, estimate: Audio, rate: int) -> tuple[float, float]:
    """Return AvgModDiff1 and ADB, over the frames from the reference's first sound to its last."""
    channels, blocks, sounding, start = reference.shape[1], [], list[int](), 0
    if channels > 2:
        raise Undefined(f"the 2f-model is for mono or stereo, and the track has {channels} channels")
    ear = Ear(2 * channels)
    for audio in _blocks(reference, estimate, rate):
        if max(audio.max(), -audio.min()) > _LOUDEST:
            raise Undefined("the 2f-model needs audio with full scale at 1, and this is far louder")
        sounding += [start + sample for sample in _first_and_last_sound(audio[:channels])]
        start += audio.shape[1] - HOP
        patterns = ear.hear(audio)
        true, estimated = (Patterns(*(x[:, own] for x in patterns)) for own in (slice(channels), slice(channels, None)))
        blocks.append(_Frames(*_modulation_difference(true, estimated), *_detection(true, estimated)))
    if not sounding:
        raise Undefined("the reference is too quiet for the 2f-model: it stays below -58 dB of full scale")
    first, stop = min(sounding) // HOP, (max(sounding) + 1) // HOP
    if stop <= (settled := max(first, _SETTLING_FRAMES)):
        raise Undefined("too short for the 2f-model, which needs the reference to sound after the first 0.54 s")
    frames = _Frames(*(np.concatenate(own, axis=-1, dtype=float) for own in zip(*blocks, strict=True)))
    by_channel = np.average(frames.modulation_difference[:, settled:stop], 1, frames.weight[:, settled:stop])
    steps = frames.steps[first:stop][frames.detection[first:stop] > 0.5]
    distortion = 0.0 if not len(steps) else math.log10(steps.mean()) if steps.any() else -0.5
    return float(by_channel.mean()), distortion


def _blocks(reference: Audio, estimate: Audio, rate: int) -> Iterator[Array]:
    """Yield both at 48 kHz as `(channels, samples)`, the reference first, in whole frames that overlap by a hop."""
    import soxr

    channels, length = 2 * reference.shape[1], _BLOCK_SECONDS * rate
    resampler = None if rate == RATE else soxr.ResampleStream(rate, RATE, channels)
    left = np.zeros((channels, 0), np.float32)
    for start in range(0, len(reference), length):
        is_last = start + length >= len(reference)
        audio = np.array(
            [channel for x in (reference, estimate) for channel in x[start : start + length].T], np.float32
        )
        if resampler:
            audio = resampler.resample_chunk(audio.T, last=is_last).T
        audio = np.hstack([left, audio, np.zeros((channels, FRAME if is_last else 0), np.float32)])
        whole = max(audio.shape[1] // HOP - 1, 0) * HOP
        left = audio[:, whole:]
        forget(reference)
        forget(estimate)
        if whole:
            yield audio[:, : whole + HOP]


def _first_and_last_sound(audio: Array) -> list[int]:
    """Return the samples at which the sound in `(channels, samples)` begins and ends. Silence has neither."""
    level, runs = np.abs(audio), audio.shape[1] - _ONSET_SAMPLES + 1
    sums = sum(level[:, offset : offset + runs] for offset in range(_ONSET_SAMPLES))
    starts = np.flatnonzero(np.max(sums, axis=0) > _ONSET_LEVEL)
    return [int(starts[0]), int(starts[-1]) + _ONSET_SAMPLES - 1] if len(starts) else []


def _modulation_difference(true: Patterns, estimated: Patterns) -> tuple[Array, Array]:
    difference = np.abs(estimated.modulation - true.modulation) / (1 + true.modulation)
    weight = true.loudness / (true.loudness + 100 * INTERNAL_NOISE**0.3)
    return 100 * difference.mean(axis=0), weight.sum(axis=0)


def _detection(true: Patterns, estimated: Patterns) -> tuple[Array, Array]:
    """Return each frame's probability of detection and its steps above the threshold, by the worse ear in each band."""
    true_db, estimated_db = (10 * np.log10(each.excitation) for each in (true, estimated))
    error = true_db - estimated_db
    level = np.maximum(estimated_db + 0.3 * np.maximum(error, 0), 1e-9)  # at 0 dB and below, nothing is noticed
    polynomial = (((9.01033e-11 * level + 5.05622e-6) * level - 0.00102438) * level + 0.0550197) * level - 0.198719
    noticeable = 5.95072 * (6.39468 / level) ** 1.71332 + polynomial
    square = np.square(np.maximum(np.abs(error / noticeable), 1e-6))  # the floor keeps its powers in float32's range
    halvings = square * square * np.where(error > 0, np.float32(1), square)  # of the chance to go unnoticed
    steps = np.abs(np.trunc(error)) / noticeable
    return 1 - 0.5 ** halvings.max(axis=1).sum(axis=0, dtype=float), steps.max(axis=1).sum(axis=0)


SUITE = Suite(
    score,
    metrics={METRIC: "points"},
    variant="2f-model (Kastner and Herre 2019), whole track",
    together=False,
    cite=("kastner2019",),
    memory=0,
)
