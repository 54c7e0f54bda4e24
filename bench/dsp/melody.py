"""A singer's pitch: the source/filter model's dictionaries, a path through their activations, and a mask from it."""

import functools
import math

import numpy as np

from bench.core.arrays import Array
from bench.dsp.compiled import kernel
from bench.dsp.stft import Stft

_FLOOR = 1e-10  # keeps float32 products clear of denormals

_SILENT_DB = 20  # a frame this far below the solo's loud ones is reported as unvoiced


def pitches(lowest: float, highest: float, per_octave: int) -> Array:
    return np.asarray(lowest * 2 ** (np.arange(math.ceil(per_octave * math.log2(highest / lowest)) + 1) / per_octave))


@functools.lru_cache(maxsize=2)
def glottal_combs(stft: Stft, rate: int, f0s: tuple[float, ...], open_quotient: float) -> Array:
    """Return W_F0: the KLGLOTT88 glottal source's power spectrum at each pitch, averaged over its phase in a frame.

    The glottal flow is x^2 - x^3 over the open part of a period, and the source is its derivative.
    A comb is the transform of that source's autocorrelation times the window's.
    """
    lags = np.arange(stft.window)
    window = np.correlate(stft.taper.astype(float), stft.taper, "full")[stft.window - 1 :] * np.where(lags, 2, 1)
    combs = np.empty((len(f0s), stft.size // 2 + 1))
    for comb, f0 in zip(combs, f0s, strict=True):
        s = 2j * np.pi * open_quotient * np.arange(1, max(int(rate / 2 / f0), 1) + 1)
        first = ((1 - np.exp(-s)) / s - np.exp(-s)) / s  # the integrals of x and x^2 times exp(-s x)
        second = (2 * first - np.exp(-s)) / s
        harmonics = np.append(0, abs(2 * first - 3 * second) ** 2)
        source = np.polynomial.polynomial.polyval(np.exp(2j * np.pi * f0 * lags / rate), harmonics).real
        comb[:] = np.fft.rfft(source * window, stft.size).real
    return _normalised(combs)


def smooth_atoms(count: int, bins: int) -> Array:
    """Return W_Gamma, the filters' building blocks: Hann functions that overlap by 75% and span the bins evenly."""
    distance = np.linspace(0, count - 3, bins) - (np.arange(count)[:, None] - 1)
    return _normalised(np.cos(np.pi / 4 * distance.clip(-2, 2)) ** 2)


def _normalised(rows: Array) -> Array:
    rows = rows.clip(1e-30)
    return np.asarray((rows / rows.sum(axis=1, keepdims=True)).clip(_FLOOR), np.float32)


def track(activations: Array, cost: float) -> Array:
    return best_path(np.log(activations, dtype=np.float64), cost)


def contour(hertz: Array, energies: Array, hop_seconds: float) -> Array:
    """Return `(frames, 2)` of time and pitch, as mir_eval wants a melody. Pitch is 0 Hz where the solo is silent."""
    voiced = energies > np.percentile(energies, 90) * 10 ** (-_SILENT_DB / 10)
    return np.column_stack([np.arange(len(hertz)) * hop_seconds, hertz * voiced])


@kernel
def best_path(gains: Array, cost: float) -> Array:
    """Return one state for each frame, maximising the sum of `gains[frame, state]` minus the cost of the leaps.

    A leap from state i to state j costs `cost * abs(i - j)`. As that is linear, two sweeps a frame find the best leaps.
    """
    frames, states = gains.shape
    origins = np.empty((frames, states), np.int32)
    best = np.zeros(states)
    for frame in range(frames):
        origin = origins[frame]
        origin[:] = np.arange(states)
        for state in range(1, states):
            if best[state - 1] - cost > best[state]:
                best[state], origin[state] = best[state - 1] - cost, origin[state - 1]
        for state in range(states - 2, -1, -1):
            if best[state + 1] - cost > best[state]:
                best[state], origin[state] = best[state + 1] - cost, origin[state + 1]
        best += gains[frame]
    path = np.empty(frames, np.int64)
    path[-1] = best.argmax()
    for frame in range(frames - 1, 0, -1):
        path[frame - 1] = origins[frame, path[frame]]
    return path


_PITCHES = pitches(90, 900, 60)
_LEAP = 0.05  # the cost of moving one step, against a salience of about 1
_COMPONENTS, _ITERATIONS, _FRAMES = 30, 20, 1000  # of each NMF, and the most frames that one covers
_TINY = np.float32(1e-9)


def smoothed(values: Array, length: int, axis: int = 0) -> Array:
    from scipy.ndimage import uniform_filter1d

    return np.asarray(np.maximum(uniform_filter1d(values, length, axis), 0))


def pitch(magnitudes: Array, hertz: Array) -> Array:
    """Return the melody's pitch in Hz for each frame. Favour strong harmonics, small leaps and one register."""
    peaks = magnitudes**0.7
    peaks -= smoothed(peaks, 15, axis=1)
    harmonic = np.maximum(np.round(hertz / _PITCHES[:, None]), 1)
    combs = _comb(_PITCHES, hertz, 0.004, 0.8) * (harmonic <= 20) / harmonic**0.5
    sums = np.maximum(peaks @ (combs / np.linalg.norm(combs, axis=1, keepdims=True)).T, 0).astype(float) + _TINY
    tops = sums.max(axis=1, keepdims=True)
    salience, octaves = sums / tops**0.7 / tops.mean() ** 0.3, np.log2(_PITCHES)
    path = best_path(salience, _LEAP)
    register = np.average(octaves[path], weights=sums[np.arange(len(path)), path] ** 2)
    return np.asarray(_PITCHES[best_path(salience * np.exp(-0.75 * (octaves - register) ** 2), _LEAP)])


def share(magnitudes: Array, f0: Array, prior: Array, hertz: Array, seed: int) -> Array:
    """Return the voice's soft mask, `(channels, frames, bins)`. `f0` is its pitch, and `prior` is a rough mask."""
    edges = np.linspace(0, len(f0), -(-len(f0) // _FRAMES) + 1).astype(int)
    blocks = map(slice, edges, edges[1:])
    return np.concatenate([_fit(magnitudes[:, at], f0[at], prior[:, at], hertz, seed) for at in blocks], axis=1)


def _fit(magnitudes: Array, f0: Array, prior: Array, hertz: Array, seed: int) -> Array:
    """Return the voice's soft mask, by fitting harmonics of `f0` for the voice plus an NMF for the backing.

    The fit uses multiplicative Kullback-Leibler updates. The NMF gives most weight to bins with little voice in them.
    """
    channels, random = len(magnitudes), np.random.RandomState(seed)
    Y = np.hstack(list(magnitudes)) / (magnitudes.mean() + _TINY) + np.float32(1e-5)
    glide = np.exp(0.6 * np.gradient(np.log(f0)).clip(-0.03, 0.03)) if len(f0) > 1 else 1  # within a window
    comb = np.mean([_comb(f0 * ratio, hertz, 0.004, 1.1) for ratio in (1 / glide, 1, glide)], axis=0) + np.float32(0.04)
    at = np.log(hertz + 300)
    atoms = np.exp(-8 * np.minimum((at - np.linspace(at[0], at[-1], 12)[:, None]) ** 2, 2)).astype(np.float32)
    free = np.hstack(list((1 - prior) * np.maximum(1 - 1.5 * _comb(f0, hertz, 0.012, 2.2), 0))) + np.float32(0.01)
    H = (random.rand(len(Y), _COMPONENTS) + 0.5).astype(np.float32)
    W = ((random.rand(_COMPONENTS, Y.shape[1]) + 0.5) * Y.mean(axis=0) / _COMPONENTS).astype(np.float32)
    for _ in range(_ITERATIONS // 4):
        H *= (free * Y / (H @ W + _TINY)) @ W.T / (free @ W.T)
        W *= H.T @ (free * Y / (H @ W + _TINY)) / (H.T @ free)

    def by_channel(values: Array) -> Array:
        return values.reshape(len(Y), channels, -1)

    def ratios(voice: Array) -> Array:
        return np.asarray(by_channel(Y) / (by_channel(H @ W) + voice[:, None]))

    reach, trust = comb @ atoms.T, free + np.float32(0.3)
    envelope = (by_channel(Y) * prior.transpose(1, 0, 2)).mean(axis=1) @ atoms.T / reach / 2
    for _ in range(_ITERATIONS):
        Q = ratios(voice := comb * (envelope @ atoms) + _TINY)
        envelope = smoothed(envelope * ((Q.mean(axis=1) * comb) @ atoms.T) / reach, 3) + _TINY
        H = H * ((trust * Q.reshape(Y.shape)) @ W.T) / (trust @ W.T) + _TINY
        W = W * (H.T @ (trust * ratios(voice).reshape(Y.shape))) / (H.T @ trust) + _TINY
    return np.asarray(voice / (voice + by_channel(H @ W).transpose(1, 0, 2)))


def _comb(f0: Array, hertz: Array, spread: float, bins: float) -> Array:
    """Return a spectrum for each `f0`, with Gaussian peaks at its harmonics. `bins` and `spread` set their width."""
    away = hertz - np.maximum(np.round(hertz / f0[:, None]), 1) * f0[:, None]
    return np.asarray(
        np.exp(-0.5 * np.minimum((away / np.hypot(bins * hertz[1], spread * hertz)) ** 2, 40)), np.float32
    )
