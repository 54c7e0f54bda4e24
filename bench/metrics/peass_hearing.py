"""PEASS's four perceptual scores (Vincent 2012) from an estimate's target and error parts.

Signals are compared by PEMO-Q (Huber and Kollmeier 2006) on the ear model of Dau et al. (1996), with PEASS 2's
settings. The model must step through time, so SIMD runs many bands and signals side by side instead.
Audio is fed in pieces. Only the model's output is kept, at 100 frames a second.
"""

import functools
import itertools
import math

import numpy as np
from scipy import special

from bench.core.arrays import Array, Audio
from bench.core.machine import package_file
from bench.dsp.compiled import kernel
from bench.metrics.peass_decomposition import Parts, gammatones

RATE = 100  # of the internal representation

_LOWEST, _HIGHEST = 235, 14500
_SCALE, _FLOOR, _HAIR_CELL = 10, 1e-5, 1000
_LOOPS = (0.005, 0.05, 0.129, 0.253, 0.5)  # the adaptation loops' time constants
_MODULATION = math.exp(-math.pi * 15.92 / RATE)
_LANES = 112  # that the kernel steps through time together; their state stays in the first-level cache
_REACH = 10  # zero crossings on each side of the sinc that resamples to RATE
_FRAME = RATE // 10
_NETWORKS = {"OPS": 1, "TPS": 2, "APS": 4, "IPS": 3}  # the listening task that each was trained on
_CLIP = 5.5


class PerceptualScorer:
    """PEASS's four perceptual scores, by an ear model.

    It compares the estimate with the clean target, and with three copies that each have one kind of error removed.
    """

    def __init__(self, channels: int, rate: int) -> None:
        self._channels, self._ear = channels, Ear(5 * channels, rate)

    def add(self, parts: Parts) -> None:
        for start in range(0, len(parts.target), 1 << 17):
            target, *errors = (part[start : start + (1 << 17)].T for part in parts)
            estimate = target + sum(errors)
            self._ear.feed(np.concatenate([estimate, target, *(estimate - error for error in errors)]).T)

    def scores(self) -> dict[str, float]:
        test, *references = np.split(self._ear.finish(), 5, axis=1)
        q = np.array([min(similarity(ref[:, c], test[:, c]) for c in range(self._channels)) for ref in references])
        features = 2 * np.arctanh(np.clip(q, -np.tanh(_CLIP / 2), np.tanh(_CLIP / 2)))
        return {name: _network_score(features, _weights(task)) for name, task in _NETWORKS.items()}


class Ear:
    """Dau's auditory model, run on several signals. `feed` it audio, then `finish` gives the model's output."""

    def __init__(self, signals: int, rate: int) -> None:
        import soxr

        highest = min(_HIGHEST, rate / 2)
        fast = 1.5 * rate if rate < 3 * highest else rate
        self._resampler = soxr.ResampleStream(rate, fast, signals) if fast != rate else None
        _, poles = gammatones(_LOWEST, highest, fast)
        self._shape, self._rate, self._samples = (signals, len(poles)), rate, 0
        lanes = np.resize(np.arange(signals * len(poles)), (-(-signals * len(poles) // _LANES), _LANES))
        self._inputs, pole = (lanes // len(poles)).astype(np.uint32), poles[lanes % len(poles)]
        self._filters = np.stack([pole.real, pole.imag, 2 * _SCALE * (1 - abs(pole)) ** 4], axis=1).astype(np.float32)
        self._speeds = -np.expm1(-1 / (np.array([1 / (2 * np.pi * _HAIR_CELL), *_LOOPS]) * fast)).astype(np.float32)
        self._state = np.zeros((len(lanes), 15, _LANES), np.float32)
        self._state[:, 9:14] = (_FLOOR**0.5 ** np.arange(1, 6))[:, None]
        self._step = max(int(fast) // 4000, 1) * 4  # samples to each of the kernel's outputs
        self._spacing = fast / self._step / RATE  # of RATE's samples, among those outputs
        self._waiting = np.zeros((0, signals), np.float32)
        self._coarse, self._first = np.zeros((0, lanes.size), np.float32), 0
        self._done: list[Array] = []
        self._count = 0

    def feed(self, audio: Audio) -> None:
        self._samples += len(audio)
        for start in range(0, len(audio), self._rate // 2):
            self._hear(np.ascontiguousarray(audio[start : start + self._rate // 2], np.float32))
            self._resample(math.floor((self._first + len(self._coarse)) / self._spacing) - _REACH)

    def finish(self) -> Array:
        """Return the ear model's output for all the audio that was fed, as `[frame, signal, band]` at 100 Hz."""
        self._hear(self._waiting[:0], last=True)
        self._resample(math.ceil(self._samples * RATE / self._rate))
        frames = np.concatenate(self._done)
        self._done = []
        for before, now in itertools.pairwise(frames):
            now += _MODULATION * before
        return frames.reshape(-1, *self._shape)

    def _hear(self, audio: Audio, *, last: bool = False) -> None:
        audio = self._resampler.resample_chunk(audio, last) if self._resampler else audio
        audio = np.concatenate([self._waiting, audio])
        whole = len(audio) // self._step * self._step
        out = np.empty((whole // self._step, *self._inputs.shape), np.float32)
        _model(audio[:whole], self._inputs, self._filters, self._speeds, self._state, out)
        self._waiting = audio[whole:]
        self._coarse = np.concatenate([self._coarse, out.reshape(len(out), self._inputs.size)])

    def _resample(self, stop: int) -> None:
        """Resample the model's output to 100 Hz up to frame `stop`, by a sinc under a Kaiser window."""
        if stop <= self._count:
            return
        times = (self._first + np.arange(len(self._coarse))) / self._spacing - np.arange(self._count, stop)[:, None]
        weights = np.interp(np.abs(times), *_SINC, right=0).astype(np.float32)
        self._done.append((weights @ self._coarse)[:, : math.prod(self._shape)] / np.float32(self._spacing))
        needed = max(math.floor((stop - _REACH) * self._spacing), self._first)
        self._coarse, self._first, self._count = self._coarse[needed - self._first :], needed, stop


_GRID = np.linspace(0, _REACH, 4001)
_SINC = _GRID, np.sinc(_GRID) * special.i0(5 * np.sqrt(1 - (_GRID / _REACH) ** 2)) / special.i0(5)


@kernel
def _model(audio: Array, inputs: Array, filters: Array, speeds: Array, states: Array, out: Array) -> None:
    """Run Dau's ear model on each band of each signal. Fill `out` with its output, averaged over short windows.

    Each band's state holds four complex gammatone stages, a hair cell, five adaptation loops and an unfinished average.
    """
    step = len(audio) // max(len(out), 1)
    floor, rest, tiny = np.float32(_FLOOR), np.float32(_FLOOR ** (1 / 32)), np.float32(1e-20)
    speed = (speeds[0], speeds[1], speeds[2], speeds[3], speeds[4], speeds[5])
    s = np.zeros((20, _LANES), np.float32)  # a fixed shape, so that the compiler sees that its rows do not overlap
    for group in range(len(states)):
        s[:15], s[15:18] = states[group], filters[group]
        for block in range(len(out)):
            s[18], s[14] = s[14], 0
            for t in range(step):
                for lane in range(_LANES):
                    s[19, lane] = audio[block * step + t, inputs[group, lane]] + tiny  # no denormals in silence
                rising, falling = np.float32(t / step**2), np.float32((step - t) / step**2)
                for lane in range(_LANES):
                    re, im = s[19, lane], np.float32(0)
                    for stage in range(4):
                        a, b = s[2 * stage, lane], s[2 * stage + 1, lane]
                        re, im = re + s[15, lane] * a - s[16, lane] * b, im + s[15, lane] * b + s[16, lane] * a
                        s[2 * stage, lane], s[2 * stage + 1, lane] = re, im
                    s[8, lane] += speed[0] * (max(re * s[17, lane], tiny) - s[8, lane])
                    y = max(s[8, lane], floor)
                    for loop in range(5):
                        y /= s[9 + loop, lane]
                        s[9 + loop, lane] += speed[1 + loop] * (y - s[9 + loop, lane])
                    s[18, lane] += falling * (y - rest)
                    s[14, lane] += rising * (y - rest)
            out[block, group] = s[18]
        states[group] = s[:15]


def similarity(reference: Array, test: Array) -> float:
    """Return PEMO-Q's similarity of two outputs of the ear model, each `[frame, band]`.

    It is a weighted median of their correlations per 100 ms. A weight is `test`'s energy in the surrounding second.
    """
    frame = min(_FRAME, len(test))
    reference, test = (signal[: len(signal) // frame * frame].astype(np.float64) for signal in (reference, test))
    test = np.where(np.abs(test) < np.abs(reference), 0.25 * reference + 0.75 * test, test)
    total = np.concatenate([[0], np.cumsum(np.sum(test**2, axis=1))])
    centres = np.arange(0, len(test), frame) + frame // 2
    first, last = np.maximum(centres - RATE // 2, 0), np.minimum(centres + RATE // 2, len(test))
    weights = (total[last] - total[first]) / (last - first)
    a, b = (
        rows - rows.mean(axis=1, keepdims=True) for rows in (x.reshape(len(centres), -1) for x in (reference, test))
    )
    correlations = np.sum(a * b, axis=1) / (np.sqrt(np.sum(a * a, axis=1) * np.sum(b * b, axis=1)) + 1e-20)
    order = np.argsort(correlations)
    reached = np.cumsum(weights[order])
    return float(correlations[order[np.searchsorted(reached, reached[-1] / 2)]])


def _network_score(features: Array, weights: dict[str, Array]) -> float:
    hidden = special.expit(weights["W"] @ features[weights["selec"], None] + weights["b"])
    return float(100 * special.expit(weights["v"].T @ hidden + weights["a"]).item())


@functools.cache
def _weights(task: int) -> dict[str, Array]:
    """Return the weights of PEASS's neural network for one score. They are GPL, so they stay in python-peass."""
    with np.load(package_file("peass", f"parameters/paramTask{task}.npz")) as file:
        return dict(file)
