"""Whether an estimate is late or drifts, in words. Short windows along the track each say which lag fits them."""

import itertools
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Audio, forget
from bench.estimates import alignment
from bench.estimates.alignment import REACH
from bench.system._wording import notice
from bench.track import add

_FIRST_LOOK, _CLOSE_LOOK = 4, 16  # windows
_FEWEST = 6  # clear windows, below which a held note can pass for drift
_WINDOW, _SHORTEST_WINDOW = 8192, 512  # samples
_CLEAR = 0.4  # the least correlation at which a window says anything
_AS_GOOD, _AS_GOOD_AS_DISTANT = 0.9, 0.6  # of a window's best correlation, at which another lag fits it too
_NEARBY = 32  # samples


class _Window(NamedTuple):
    start: int
    correlation: Array  # for each lag, from -REACH to REACH

    @property
    def best(self) -> int:
        return int(self.correlation.argmax()) - REACH

    def fits(self, lag: int) -> bool:
        """A distant peak must be much higher to count, since a held note fits itself a period later."""
        share = _AS_GOOD if abs(lag - self.best) <= _NEARBY else _AS_GOOD_AS_DISTANT
        return bool(self.correlation[lag + REACH] >= share * self.correlation.max())


def finding(estimate: Audio, reference: Audio, rate: int, *, aligned: bool = False) -> str:
    """Empty if it is on time. `aligned` says that --align has had its chance."""
    if all(window.fits(0) for window in _windows(estimate, reference, _FIRST_LOOK)):
        return ""
    if not (windows := _windows(estimate, reference, _CLOSE_LOOK)):
        return ""
    usual = _Window(0, np.sum([window.correlation for window in windows], axis=0))
    lag = 0 if usual.fits(0) else usual.best
    if _drifts(windows, usual.best):
        extremes = _extremes(windows)
        return notice("drifting", lags=[w.best for w in extremes], starts=[w.start for w in extremes], rate=int(rate))
    if not lag or not alignment.is_delay(estimate, reference, lag, rate):
        return ""
    return notice("delayed", lag=lag, rate=int(rate), aligned=aligned)


def _drifts(windows: list[_Window], usual: int) -> bool:
    """Half of the windows need another lag than the usual one, or a few do and the lag only ever moves one way.

    One odd window proves nothing: a drum loop fits itself a beat later.
    """
    unfitted = sum(not window.fits(usual) for window in windows)
    steps = np.diff(list(itertools.accumulate(windows, _next_lag, initial=windows[0].best)))
    one_way = bool((steps >= 0).all() or (steps <= 0).all())
    return len(windows) >= _FEWEST and unfitted > 1 and (one_way or 2 * unfitted >= len(windows))


def _next_lag(lag: int, window: _Window) -> int:
    return lag if window.fits(lag) else window.best


def _extremes(windows: list[_Window]) -> list[_Window]:
    by_lag = sorted(windows, key=lambda window: window.best)
    return sorted([by_lag[0], by_lag[-1]], key=lambda window: window.start)


def _windows(estimate: Audio, reference: Audio, parts: int) -> list[_Window]:
    """The loudest window of each part of the track, if some lag clearly fits it."""
    return [window for window in _all_windows(estimate, reference, parts) if window.correlation.max() > _CLEAR]


def _all_windows(estimate: Audio, reference: Audio, parts: int) -> list[_Window]:
    length = max(min(_WINDOW, len(reference) // _CLOSE_LOOK), _SHORTEST_WINDOW)
    starts = _loudest(reference, length, parts)
    found = [_Window(start, _correlation(estimate, reference[start : start + length], start)) for start in starts]
    forget(reference)
    forget(estimate)
    return found


def _loudest(audio: Audio, length: int, parts: int) -> list[int]:
    """Return where the loudest stretch of that length begins, in each of up to so many parts of the audio."""
    parts, found = max(min(parts, len(audio) // length), 1), []
    for begin, end in itertools.pairwise(len(audio) * part // parts for part in range(parts + 1)):
        if starts := range(begin, end - length + 1, max(length, (end - begin) // 16)):
            found.append(max(starts, key=lambda at: float(np.abs(audio[at : at + length : 61]).sum())))
    return found


def _correlation(estimate: Audio, window: Audio, start: int) -> Array:
    """Normalised, and of the differenced signals, so that its peak is sharp."""
    from scipy import fft

    around = estimate[max(start - REACH, 0) : start + len(window) + REACH]
    a, b = (np.diff(add(list(audio.T)).astype(np.float64)) for audio in (around, window))
    before = max(REACH - start, 0)
    a = np.pad(a, (before, len(b) + 2 * REACH - before - len(a)))
    size = fft.next_fast_len(len(a), real=True)
    products = fft.irfft(fft.rfft(a, size) * fft.rfft(b, size).conj(), size)[: 2 * REACH + 1]
    running = np.concatenate([[0], np.cumsum(a * a)])
    energies = np.maximum(running[len(b) :] - running[: -len(b)], 1e-6 * running[-1])  # silence fits nothing
    return np.asarray(np.abs(products) / np.sqrt(energies * (b @ b) + 1e-300))
