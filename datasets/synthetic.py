"""Seeded synthetic songs: a repeating band under a sung line that never repeats.

An edit that changes the audio needs new names for it in demo.py, and new baselines for `demo`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import RandomState  # its stream is frozen across NumPy versions

from bench.core.arrays import Array, Audio
from bench.core.track import Track

RATE = 44100
_MINOR = np.array([0, 2, 3, 5, 7, 8, 10, 12, 14, 15, 17, 19])
_VOWELS = np.array([[800, 1150, 2900], [400, 2000, 2550], [300, 2300, 3000], [450, 800, 2830], [325, 700, 2530]])


@dataclass(frozen=True)
class Song:
    name: str
    seed: int
    seconds: float
    tempo: float
    key: int  # MIDI note of the voice's lowest tone
    centre_synth: bool = False

    def __call__(self) -> Track:
        random = RandomState(self.seed)
        samples, beat = round(self.seconds * RATE), round(60 / self.tempo * RATE)
        chords = _MINOR[[0, *random.choice([2, 3, 4, 5], 1)]] + self.key
        other = _level(_chords(random, beat, chords, samples), 0.05)
        if self.centre_synth:
            other += _level(_synth(beat, chords, samples), 0.04)
        stems = {
            "vocals": _level(_reverb(random, _voice(random, beat, self.key, samples)), 0.065),
            "drums": _level(np.resize(_drums(random, beat), (samples, 2)), 0.04),
            "bass": _level(_bass(beat, chords, samples), 0.045),
            "other": other,
        }
        # Like a released recording: 16 bits, over a faint noise floor.
        for name, audio in stems.items():
            stems[name] = (np.rint(audio * 32768 + random.normal(0, 1, audio.shape)) / 32768).astype(np.float32)
        return Track(self.name, RATE, np.sum(list(stems.values()), axis=0), stems, summed=True)


def _hertz(note: Array | float) -> Array:
    return np.asarray(440 * 2 ** ((note - 69) / 12))


def _level(audio: Audio, rms: float) -> Audio:
    return np.asarray(audio * rms / np.sqrt(np.mean(audio**2)))


def _pan(signal: Array, position: float) -> Audio:
    angle = (position + 1) * np.pi / 4
    return np.outer(signal, [np.cos(angle), np.sin(angle)])


def _pluck(note: float, length: int, decay: float, partials: int, slope: float) -> Array:
    time = np.arange(length) / RATE
    k = np.arange(1, partials + 1)[:, None]
    tones = np.sin(2 * np.pi * _hertz(note) * k * time) * np.exp(-decay * np.sqrt(k) * time) / k**slope
    return np.asarray(tones.sum(axis=0) * np.minimum(1, np.minimum(time, time[::-1]) / 0.005))


def _drums(random: RandomState, beat: int) -> Audio:
    time = np.arange(beat) / RATE
    kick = np.sin(2 * np.pi * (50 * time + 3 * (1 - np.exp(-30 * time)))) * np.exp(-14 * time)
    snare = (0.5 * random.randn(beat) + 0.5 * np.sin(2 * np.pi * 190 * time)) * np.exp(-22 * time)
    hat = 0.12 * np.diff(random.randn(beat + 1)) * np.exp(-60 * (time % (time[-1] / 2 + 1 / RATE)))
    return _pan(np.concatenate([kick, snare]), 0) + _pan(np.tile(hat, 2), 0.5)


def _bass(beat: int, chords: Array, samples: int) -> Audio:
    notes = [_pluck(28 + (root - 28) % 12 + step, beat, 2.5, 8, 1.3) for root in chords for step in (0, 7)]
    return _pan(np.resize(np.concatenate(notes), samples), 0)


def _chords(random: RandomState, beat: int, chords: Array, samples: int) -> Audio:
    total = np.zeros((samples, 2))
    for side, octave, length in ((-1, 0, beat), (1, 12, 2 * beat)):
        strums = [sum(_pluck(root + octave + step, length, 1.5, 10, 1.1) for step in (-5, 0, 7)) for root in chords]
        loop = np.concatenate([np.tile(strum, 2 * beat // length) for strum in strums])
        total += _pan(np.resize(loop, samples), side * random.uniform(0.45, 0.85))
    return total


def _synth(beat: int, chords: Array, samples: int) -> Audio:
    notes = [_pluck(root + step, beat // 2, 1, 14, 1) for root in chords for step in (12, 19, 24, 19)]
    return _pan(np.resize(np.concatenate(notes), samples), 0)


def _voice(random: RandomState, beat: int, key: int, samples: int) -> Array:
    """Harmonics of a gliding pitch with vibrato, shaped by three moving formants."""
    step = 64  # samples between control points
    points = samples // step + 2
    control = np.zeros((points, 5))  # pitch, loudness, formants
    at, degree = 0, 4
    while at < points:
        length = int(beat / step * random.choice([0.5, 0.75, 1, 1.5]))
        degree = int(np.clip(degree + random.choice([-3, -2, -1, 1, 2, 3]), 0, len(_MINOR) - 1))
        level = random.uniform(0.6, 1) * (random.rand() > 0.18)
        note = key + _MINOR[degree] + random.normal(0, 0.1)
        control[at : at + length] = [note, level, *_VOWELS[random.randint(len(_VOWELS))]]
        at += length
    glide = np.hanning(49) / np.hanning(49).sum()
    pitch, loudness, *formants = (np.convolve(np.pad(row, 24, "edge"), glide, "valid") for row in control.T)
    time = np.arange(points) * step / RATE
    f0 = _hertz(pitch + 0.35 * np.sin(2 * np.pi * 5.5 * time + np.sin(1.3 * time)))

    def smooth(values: Array) -> Array:
        return np.asarray(np.interp(np.arange(samples), np.arange(points) * step, values))

    turn = np.exp(2j * np.pi * np.cumsum(smooth(f0)) / RATE)
    harmonic, voice = np.ones(samples, complex), np.zeros(samples)
    for k in range(1, 25):
        harmonic *= turn
        peaks = sum(1 / (1 + ((k * f0 - formant) / (90 + 0.04 * formant)) ** 2) for formant in formants)
        voice += smooth(loudness * (0.08 + peaks) * (k * f0 < 16000) / k**0.8) * harmonic.imag
    return np.asarray(voice + 0.004 * smooth(loudness) * random.randn(samples))


def _reverb(random: RandomState, dry: Array) -> Audio:
    from scipy import fft

    tail = random.randn(RATE // 2, 2) * np.exp(-12 * np.arange(RATE // 2) / RATE)[:, None]
    tail[: RATE // 50] = 0
    response = 0.22 * tail / np.sqrt(np.sum(tail**2, axis=0))
    response[0] = 1
    size = fft.next_fast_len(len(dry) + len(response), real=True)
    spectrum = fft.rfft(dry, size)[:, None] * fft.rfft(response, size, axis=0)
    return np.asarray(fft.irfft(spectrum, size, axis=0)[: len(dry)])
