"""The 2f-model (Kastner and Herre 2019). It predicts a MUSHRA rating, 0 to 100, from two PEAQ outputs.

Those are AvgModDiff1, by how much the envelopes' modulation differs, and ADB, the average distortion of the frames in
which a difference would be heard. They come from the FFT ear model of PEAQ's basic version (ITU-R BS.1387).
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from bench.core.arrays import Array, Audio, Stems, forget
from bench.core.declare import Score, Suite
from bench.core.track import Track
from bench.dsp import alignment
from bench.dsp.threads import each

METRIC = "MMS"  # mean MUSHRA score
RATE, FRAME, HOP = 48000, 2048, 1024
FRAME_RATE = RATE / HOP

_BARK_STEP = 0.25
_SPREADING_POWER = 0.4  # bands' spread energies are added in this power
_LOUDNESS_POWER = 0.3

_BLOCK_SECONDS = 2
_SETTLING_FRAMES = math.ceil(0.5 * FRAME_RATE)  # modulation is not counted in a track's first half second
_ONSET_SAMPLES, _ONSET_LEVEL = 5, 200 / 32768  # the reference sounds where so many samples add up to this much
_ONE_SIDED = 10  # times that level, from which one channel alone is enough
_TOO_SHORT = "too short for the 2f-model, whose reference must sound for 0.05 s after the first 0.5 s"
_LOUDEST = 30  # times full scale. Well below that, the ear model's spreading slopes are already past their range.


class Undefined(ValueError):
    """Why the 2f-model has no score for the audio."""


class Patterns(NamedTuple):
    """The outputs of PEAQ's ear model, each `(bands, channels, frames)`. An energy of 1 is 0 dB SPL."""

    excitation: Array
    modulation: Array
    loudness: Array  # the recent mean of the excitation, to the power of 0.3


class _Frames(NamedTuple):
    modulation_difference: Array  # for each channel
    weight: Array  # of that difference: how far the reference is above the internal noise
    detection: Array  # the probability that a difference is heard
    steps: Array  # the number of just noticeable differences, summed over the bands


def score(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    for stems in estimates:
        yield each(lambda pair: _score(track, *pair), stems.items())


def _score(track: Track, target: str, estimate: Audio) -> Score:
    try:
        return Score(target, METRIC, rating(track.targets[target], estimate, track.rate))
    except Undefined as reason:
        return Score(target, METRIC, math.nan, str(reason))


def rating(reference: Audio, estimate: Audio, rate: int) -> float:
    """Return the 2f-model's rating from 0 to 100. Both signals are `(samples, channels)`, with full scale at 1.

    The model presumes aligned signals, so a constant delay is removed first.
    """
    modulation_difference, distortion = peaq_outputs(*alignment.on_time(reference, estimate, rate), rate)
    points = 56.1345 / (1 + (0.0282 * modulation_difference + 0.8628) ** 2) - 27.1451 * distortion + 86.3515
    return min(max(points, 0.0), 100.0)


def peaq_outputs(reference: Audio, estimate: Audio, rate: int) -> tuple[float, float]:
    """Return PEAQ's modulation difference (AvgModDiff1) and average distorted block (ADB) for the estimate.

    As in seabass-2f, the ear model starts at the reference's first sound, and ends on the last whole frame of sound.
    """
    channels, blocks, sounding, start = reference.shape[1], [], list[int](), 0
    if channels > 2:
        raise Undefined(f"the 2f-model is for mono or stereo, and the track has {channels} channels")
    if len(reference) / rate < _SETTLING_FRAMES / FRAME_RATE:
        raise Undefined(_TOO_SHORT)
    ear = PeaqEar(2 * channels)
    for audio in _blocks(reference, estimate, rate):
        if max(audio.max(), -audio.min()) > _LOUDEST:
            raise Undefined("the 2f-model needs audio with full scale at 1, and this is far louder")
        sounding += [start + sample for sample in _first_and_last_sound(audio[:channels])]
        skipped = max(sounding[0] // HOP * HOP - start, 0) if sounding else audio.shape[1]
        start += audio.shape[1] - HOP
        if audio.shape[1] - skipped < FRAME:
            continue
        patterns = ear.patterns(audio[:, skipped:])
        true, estimated = (Patterns(*(x[:, at] for x in patterns)) for at in (slice(channels), slice(channels, None)))
        blocks.append(_Frames(*_modulation_difference(true, estimated), *_detection(true, estimated)))
    if not sounding:
        raise Undefined("too quiet for the 2f-model, whose reference must pass -58 dB, or -38 dB in one channel alone")
    first = sounding[0] // HOP
    settled, stop = max(_SETTLING_FRAMES - first, 0), (max(sounding) + 1 - FRAME) // HOP + 1 - first
    if stop <= settled:
        raise Undefined(_TOO_SHORT)
    frames = _Frames(*(np.concatenate(field, axis=-1, dtype=float) for field in zip(*blocks, strict=True)))
    by_channel = np.average(frames.modulation_difference[:, settled:stop], 1, frames.weight[:, settled:stop])
    steps = frames.steps[:stop][frames.detection[:stop] > 0.5]
    distortion = 0.0 if not len(steps) else math.log10(steps.mean()) if steps.any() else -0.5
    return float(by_channel.mean()), distortion


def _blocks(reference: Audio, estimate: Audio, rate: int) -> Iterator[Array]:
    """Yield overlapping `(channels, samples)` blocks at 48 kHz. Each has the reference's rows, then the estimate's."""
    import soxr

    channels, length = 2 * reference.shape[1], _BLOCK_SECONDS * rate
    resamplers = [soxr.ResampleStream(rate, RATE, 1) for _ in range(channels)]  # it is quicker on one channel
    left = np.zeros((channels, 0), np.float32)
    for start in range(0, len(reference), length):
        is_last = start + length >= len(reference)
        signals = (
            np.ascontiguousarray(channel, np.float32)
            for x in (reference, estimate)
            for channel in x[start : start + length].T
        )
        pairs = zip(signals, resamplers, strict=True)
        new = [x if rate == RATE else resampler.resample_chunk(x, is_last) for x, resampler in pairs]
        audio = np.zeros((channels, left.shape[1] + len(new[0]) + (HOP - 1 if is_last else 0)), np.float32)
        for row, before, samples in zip(audio, left, new, strict=True):
            np.concatenate([before, samples], out=row[: len(before) + len(samples)])
        whole = max(audio.shape[1] // HOP - 1, 0) * HOP
        left = audio[:, whole:]
        forget(reference)
        forget(estimate)
        if whole:
            yield audio[:, : whole + HOP]


def _first_and_last_sound(audio: Array) -> list[int]:
    """Return the indices of the first and last samples of sound in `(channels, samples)`, or `[]` if there is none.

    As in the package seabass-2f, sound must pass a threshold in both channels. We also accept one channel at ten times
    the threshold, so that a hard-panned stem does not count as silence.
    """
    for edges in (slice(HOP), slice(None)):  # most blocks have sound at both edges
        start, end = (_onset(audio[:, ::step][:, edges]) for step in (1, -1))
        if start is not None and end is not None:
            return [start, audio.shape[1] - 1 - end]
    return []


def _onset(audio: Array) -> int | None:
    level, runs = np.abs(audio), audio.shape[1] - _ONSET_SAMPLES + 1
    sums = np.sum([level[:, offset : offset + runs] for offset in range(_ONSET_SAMPLES)], axis=0)
    is_sound = (sums.min(axis=0) > _ONSET_LEVEL) | (sums.max(axis=0) > _ONE_SIDED * _ONSET_LEVEL)
    return int(is_sound.argmax()) if is_sound.any() else None


def _modulation_difference(true: Patterns, estimated: Patterns) -> tuple[Array, Array]:
    difference = np.abs(estimated.modulation - true.modulation) / (1 + true.modulation)
    weight = true.loudness / (true.loudness + 100 * INTERNAL_NOISE**0.3)
    return 100 * difference.mean(axis=0), weight.sum(axis=0)


def _detection(true: Patterns, estimated: Patterns) -> tuple[Array, Array]:
    """Return, per frame, the chance that a listener hears a difference, and its size in just noticeable steps."""
    true_db, estimated_db = (10 * np.log10(patterns.excitation) for patterns in (true, estimated))
    error = true_db - estimated_db
    level = np.maximum(estimated_db + 0.3 * np.maximum(error, 0), 1e-9)  # at 0 dB and below, nothing is noticed
    polynomial = (((9.01033e-11 * level + 5.05622e-6) * level - 0.00102438) * level + 0.0550197) * level - 0.198719
    noticeable = 5.95072 * (6.39468 / level) ** 1.71332 + polynomial
    square = np.square(np.maximum(np.abs(error / noticeable), 1e-6))  # the floor keeps its powers in float32's range
    halvings = square * square * np.where(error > 0, np.float32(1), square)  # of the chance to go unnoticed
    steps = np.abs(np.trunc(error)) / noticeable
    return 1 - 0.5 ** halvings.max(axis=1).sum(axis=0, dtype=float), steps.max(axis=1).sum(axis=0)


def _bands() -> tuple[Array, Array, Array]:
    """Return the lower edges, the centres and the upper edges of the 109 bands of PEAQ's ear model, in Hz."""
    lowest, highest = 7 * np.arcsinh(np.array([80, 18000]) / 650)
    lower = np.arange(lowest, highest, _BARK_STEP)
    upper = np.minimum(lower + _BARK_STEP, highest)
    lower, centre, upper = 650 * np.sinh(np.array([lower, (lower + upper) / 2, upper]) / 7)
    return lower, centre, upper


_LOWER, _CENTRE, _UPPER = _bands()
BANDS = len(_CENTRE)
INTERNAL_NOISE = (10 ** (0.1456 * (_CENTRE / 1000) ** -0.8)).astype(np.float32)[:, None, None]


class PeaqEar:
    """PEAQ's ear model, run on consecutive blocks of audio. It keeps its state from block to block."""

    def __init__(self, channels: int) -> None:
        time_constants_at_100_hz = np.array([0.030, 0.050, 0.050])[:, None]  # of masking, change and loudness
        seconds = 0.008 + 100 / _CENTRE * (time_constants_at_100_hz - 0.008)
        self._decay = np.exp(-1 / (FRAME_RATE * seconds)).astype(np.float32)[..., None].repeat(channels, axis=2)
        self._smoothed = np.zeros_like(self._decay)
        self._last_loudness: Array = np.zeros((BANDS, channels, 1), np.float32)

    def patterns(self, audio: Array) -> Patterns:
        """Return the ear model's outputs for each whole frame. `audio` is `(channels, samples)`, full scale at 1."""
        frames = np.lib.stride_tricks.sliding_window_view(audio, FRAME, axis=1)[:, ::HOP]
        spectra = fft.rfft(frames * _window())[..., : _grouping().shape[1]]
        power = np.square(np.abs(spectra)).reshape(-1, spectra.shape[-1])
        pitch = (_grouping() @ power.T).reshape(BANDS, len(audio), -1) + INTERNAL_NOISE
        unsmeared = _spread(pitch) / _spread_of_unit_energy()
        loudness = unsmeared**_LOUDNESS_POWER
        change = FRAME_RATE * np.abs(np.diff(loudness, prepend=self._last_loudness))
        self._last_loudness = loudness[..., -1:]
        masking, change, loudness = self._smooth(np.array([unsmeared, change, loudness]))
        return Patterns(np.maximum(masking, unsmeared), change / (1 + loudness / 0.3), loudness)

    def _smooth(self, patterns: Array) -> Array:
        by_frame = np.ascontiguousarray(np.moveaxis(patterns, -1, 0)) * (1 - self._decay)
        for frame in by_frame:
            frame += self._decay * self._smoothed
            self._smoothed = frame
        return np.ascontiguousarray(np.moveaxis(by_frame, 0, -1))


@functools.cache
def _window() -> Array:
    """Return a Hann window, scaled so that a full-scale sine at 1019.5 Hz peaks at 92 dB SPL."""
    hann, time = np.hanning(FRAME), np.arange(FRAME) / RATE
    peak = np.abs(np.fft.fft(hann * np.exp(2j * np.pi * 1019.5 * time))).max() / 2
    return np.asarray(hann * 10 ** (92 / 20) / peak, np.float32)


@functools.cache
def _grouping() -> sparse.csr_matrix:
    """Return the matrix that sums FFT bins into PEAQ's bands. It includes the gain of the outer and middle ear."""
    width = RATE / FRAME
    hertz = np.arange(np.ceil(_UPPER[-1] / width) + 1) * width
    khz = np.maximum(hertz, 1) / 1000
    ear_db = -2.184 * khz**-0.8 + 6.5 * np.exp(-0.6 * (khz - 3.3) ** 2) - 0.001 * khz**3.6
    overlap = np.minimum(_UPPER[:, None], hertz + width / 2) - np.maximum(_LOWER[:, None], hertz - width / 2)
    return sparse.csr_matrix(np.maximum(overlap, 0) / width * 10 ** (ear_db / 10), dtype=np.float32)


def _spread(energy: Array) -> Array:
    """Spread each band's energy to other bands. It falls by 27 dB a Bark downwards. Loud bands reach further up."""
    band = np.arange(BANDS, dtype=np.float32)[:, None, None]
    per_decibel = _BARK_STEP * float(np.log(10)) / 10  # from a slope in dB a Bark to the log of a ratio between bands
    log_down = -27 * per_decibel
    log_up = (-24 - 230 / _CENTRE.astype(np.float32)[:, None, None] + 2 * np.log10(energy)) * per_decibel
    log_up[log_up == 0] = 1e-9  # a flat slope, at about 120 dB SPL, would make its sum 0/0
    below = np.expm1((band + 1) * log_down) / float(np.expm1(log_down))  # these two are geometric sums
    above = np.expm1((BANDS - band) * log_up) / np.expm1(log_up)
    source = (energy / (below + above - 1)) ** _SPREADING_POWER
    down, up = float(np.exp(_SPREADING_POWER * log_down)), np.exp(_SPREADING_POWER * log_up)

    total = source.copy()
    for index in range(BANDS - 2, -1, -1):
        total[index] += down * total[index + 1]
    for distance in range(1, BANDS):
        source[:-distance] *= up[:-distance]
        total[distance:] += source[:-distance]
    return np.asarray(total ** (1 / _SPREADING_POWER))


@functools.cache
def _spread_of_unit_energy() -> Array:
    return _spread(np.ones((BANDS, 1, 1), np.float32))


SUITE = Suite(
    score,
    aligns=True,
    metrics={METRIC: "points"},
    variant="2f-model (Kastner and Herre 2019), whole track",
    together=False,
    cite=("kastner2019",),
    memory=0,
)
