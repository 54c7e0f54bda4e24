"""Measuring an estimate's lag in short windows along the track, which shows whether the lag varies."""

import itertools
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array, Audio, forget
from bench.core.track import add

REACH = 8192  # the largest lag that is looked for, in samples either way

FIRST_LOOK, CLOSE_LOOK = 4, 16  # windows. They are shortened so that a brief track has room for a close look.
_WINDOW, _SHORTEST_WINDOW = 8192, 512  # samples
_FFT_SIZE = _WINDOW + 2 * REACH
_CLEAR = 0.4  # the least correlation at which a window says anything
_AS_GOOD, _AS_GOOD_AS_DISTANT = 0.9, 0.6  # of a window's best correlation, at which another lag fits it too
_NEARBY = 32  # samples


class Window(NamedTuple):
    start: int
    correlation: Array  # for each lag, from -REACH to REACH

    @property
    def best(self) -> int:
        return int(self.correlation.argmax()) - REACH

    def fits(self, lag: int) -> bool:
        """Tell whether `lag` fits this window about as well as its best lag. Notes repeat, so far lags get leeway."""
        share = _AS_GOOD if abs(lag - self.best) <= _NEARBY else _AS_GOOD_AS_DISTANT
        return bool(self.correlation[lag + REACH] >= share * self.correlation.max())


def clear_windows(estimate: Audio, reference: Audio, parts: int) -> list[Window]:
    """Take a loud window from each of `parts` sections. Return those where the estimate matches at some lag."""
    return [window for window in all_windows(estimate, reference, parts) if window.correlation.max() > _CLEAR]


def all_windows(estimate: Audio, reference: Audio, parts: int) -> list[Window]:
    length = max(min(_WINDOW, len(reference) // CLOSE_LOOK), _SHORTEST_WINDOW)
    starts = loudest_starts(reference, length, parts)
    windows = [Window(start, _correlation(estimate, reference[start : start + length], start)) for start in starts]
    forget(reference)
    forget(estimate)
    return windows


def loudest_starts(audio: Audio, length: int, parts: int) -> list[int]:
    """Split the audio into at most `parts` sections. Return the start of a loud `length`-sample window in each."""
    parts, loudest = max(min(parts, len(audio) // length), 1), []
    for begin, end in itertools.pairwise(len(audio) * part // parts for part in range(parts + 1)):
        if starts := range(begin, end - length + 1, max(length, (end - begin) // 16)):
            loudest.append(max(starts, key=lambda at: float(np.abs(audio[at : at + length : 61]).sum())))
    return loudest


def _correlation(estimate: Audio, window: Audio, start: int) -> Array:
    """Correlate the estimate with a `window` of the reference at each lag. Difference both, for a sharper peak."""
    around = estimate[max(start - REACH, 0) : start + len(window) + REACH]
    a, b = (np.diff(add(list(audio.T)).astype(np.float64)) for audio in (around, window))
    before = max(REACH - start, 0)
    a = np.pad(a, (before, len(b) + 2 * REACH - before - len(a)))
    products = np.fft.irfft(np.fft.rfft(a, _FFT_SIZE) * np.fft.rfft(b, _FFT_SIZE).conj())[: 2 * REACH + 1]
    running = np.concatenate([[0], np.cumsum(a * a)])
    energies = np.maximum(running[len(b) :] - running[: -len(b)], 1e-6 * running[-1])  # silence fits nothing
    return np.asarray(np.abs(products) / np.sqrt(energies * (b @ b) + 1e-300))
