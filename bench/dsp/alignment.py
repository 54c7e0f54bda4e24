"""Measuring a constant delay between an estimate and its reference, for `--align` and for pairing."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array, Audio, Stems, correlation, forget, thinned
from bench.core.track import Track
from bench.dsp import resynthesis, timing
from bench.dsp.timing import REACH

_UNLIKE = 0.5  # the correlation with the reference below which an estimate may be far out of time
_RELATED = 0.25  # and the one that it must then reach when shifted
_COARSE_SAMPLES = 1 << 19  # to which a track is reduced, to look for a delay of up to half its length
_NEAR_THE_PEAK = 0.8
_BAND_RATIO = 2 ** (1 / 4)
_SIGNIFICANT = 4  # standard errors
_STRAIGHT = np.radians(4)  # how far a pure delay's phase may stray, beyond its standard errors
_FILTER_PERIODS = 2.5  # of its cut-off, by which a steep low-pass can hold a signal back


def measured(estimate: Audio, reference: Audio, reach: int) -> int | None:
    """Return the samples by which the estimate is late, up to `reach` either way, or None if no lag is clear."""
    return _Spectra.of(estimate, reference, reach).lag(reach)


def is_delay(estimate: Audio, reference: Audio, lag: int, rate: int) -> bool:
    """Tell whether the estimate is really `lag` samples late. A low-pass filter can make it merely look late."""
    spectra = _Spectra.of(estimate, reference, _reach(rate))
    return spectra.fits_better_than_none(lag) and not 0 < lag <= spectra.filter_lag(lag)


def delays(estimates: Stems, track: Track) -> dict[str, int]:
    """Return each estimate's delay in samples. A resynthesised estimate, such as a vocoder's, gets 0.

    If a delay is unclear, use the estimates' most common one. Also use it if a low-pass filter explains the difference.
    """
    matches, lags, blur = resynthesis.judged(estimates, track), dict[str, int](), dict[str, int]()
    movable = {name: audio for name, audio in estimates.items() if not matches[name].is_resynthesised}
    for name, audio in movable.items():
        spectra = _Spectra.of(audio, track.targets.get(name, track.mixture), _reach(track.rate))
        if (lag := spectra.lag(_reach(track.rate))) is not None:
            lags[name], blur[name] = lag, spectra.filter_lag(lag)
    sure = {name: lag for name, lag in lags.items() if not 0 < lag <= blur[name]}
    votes = [lag for name, lag in sure.items() if not blur[name]] or list(sure.values()) or [0]
    usual = Counter(votes).most_common(1)[0][0]
    unusual = {name: sure.get(name, 0) for name, lag in lags.items() if abs(lag - usual) > blur[name]}
    return {name: unusual.get(name, usual) if name in movable else 0 for name in estimates}


def constant_delay(estimate: Audio, reference: Audio, rate: int) -> int:
    """Return the samples by which one estimate is late, by its waveform or, for a vocoder's, by its magnitudes."""
    windows = timing.clear_windows(estimate, reference, timing.FIRST_LOOK)
    if len(windows) > 1 and not any(window.best for window in windows):
        return 0
    lag = measured(estimate, reference, _reach(rate)) or 0
    if resynthesis.judge(*_overlap(estimate, reference, -lag), rate).keeps_the_waveform:
        return lag
    return resynthesis.magnitude_lag(estimate, reference, rate)


def on_time(reference: Audio, estimate: Audio, rate: int) -> tuple[Audio, Audio]:
    """Return both signals without the estimate's constant delay, cut to the time that both then cover."""
    return _overlap(reference, estimate, constant_delay(estimate, reference, rate))


def _overlap(first: Audio, second: Audio, lag: int) -> tuple[Audio, Audio]:
    """Return the parts of two signals that coincide if the second is `lag` samples late."""
    late, early = max(lag, 0), max(-lag, 0)
    return first[early : len(first) - late], second[late : len(second) - early]


def distant_delay(estimate: Audio, reference: Audio, rate: int, likeness: float) -> int:
    """Return an estimate's delay if that is clear, and too long for `timing` to see. Otherwise return 0.

    `likeness` is the size of the two signals' correlation as they stand.
    """

    def likeness_at(lag: int) -> float:
        return abs(correlation(*map(thinned, _overlap(reference, estimate, lag))))

    if likeness >= _UNLIKE:
        return 0
    lags = [constant_delay(estimate, reference, rate)]
    if likeness_at(lags[0]) < _UNLIKE:
        step = -(-len(reference) // _COARSE_SAMPLES)
        coarse, true = (np.add.reduceat(x.sum(axis=1), range(0, len(x), step))[:, None] for x in (estimate, reference))
        if far := step * (measured(coarse, true, len(true) // 2) or 0):
            lags.append(far + (measured(*_overlap(estimate, reference, -far), REACH) or 0))
    lag = max(lags, key=likeness_at)
    return lag if abs(lag) > REACH and likeness_at(lag) > max(_RELATED, 2 * likeness) else 0


def _reach(rate: int) -> int:
    return max(rate // 2, REACH)


def advanced(audio: Audio, lag: int) -> Audio:
    return audio[lag:] if lag >= 0 else np.pad(audio, ((-lag, 0), (0, 0)))


class _Spectra(NamedTuple):
    """The cross-spectrum and power spectra of an estimate and its reference, in loud passages."""

    cross: Array
    estimate_power: Array
    reference_power: Array

    @classmethod
    def of(cls, estimate: Audio, reference: Audio, reach: int) -> "_Spectra":
        size = 1 << (8 * reach).bit_length()
        length = size - 2 * reach
        starts = range(0, len(reference), length)
        starts_by_level = sorted(starts, key=lambda at: -np.abs(reference[at : at + length : 17]).sum())[:4]
        a, b = np.broadcast_arrays(
            *(
                [np.fft.rfft(audio[at : at + length].astype(np.float64), size, axis=0) for at in starts_by_level]
                for audio in (estimate, reference)
            )
        )
        forget(reference)
        return cls(*(product.sum(axis=(0, 2)) for product in (a * b.conj(), np.abs(a) ** 2, np.abs(b) ** 2)))

    def lag(self, reach: int) -> int | None:
        """Return the samples by which the estimate is late, up to `reach` either way, or None if no lag is clear."""
        bins = len(self.cross)
        plain = self._correlation(np.ones(bins), reach)
        sharp = self._correlation(np.sin(np.linspace(0, np.pi / 2, bins)) ** 2, reach)
        if sharp[best := int(sharp.argmax())] > 0.2:
            clear = sharp[best] > 1.1 * sharp[reach] and plain[best] > plain[reach]
        elif plain[best := int(plain.argmax())] > 0.5:  # a bass has little to difference
            clear = plain[best] > 1.25 * plain[reach]
        else:
            return None
        return best - reach if clear or best == reach else None

    def fits_better_than_none(self, lag: int) -> bool:
        plain = self._correlation(np.ones(len(self.cross)), REACH)
        return bool(plain[REACH + lag] > plain[REACH] and plain[REACH + lag] > _NEAR_THE_PEAK * plain.max())

    def filter_lag(self, lag: int) -> int:
        """Return the longest delay, in samples, that a low-pass filter on the estimate could account for.

        Return 0 if the estimate is not low-passed, or if its frequency bands agree on `lag`, as for a true delay.
        """
        frequency = np.linspace(0, 0.5, bins := len(self.cross))  # in cycles per sample
        edges = np.unique(np.geomspace(bins / 2000, bins, round(np.log(2000) / np.log(_BAND_RATIO))).astype(int))[:-1]
        shifted = self.cross * np.exp(2j * np.pi * frequency * lag)
        cross, noise, power, weighted = (
            np.add.reduceat(values, edges)
            for values in (shifted, np.abs(shifted) ** 2, self.reference_power, np.abs(shifted) * frequency)
        )
        if not (clear := np.abs(cross) > _SIGNIFICANT * np.sqrt(noise)).any():
            return 0
        centre = weighted[clear] / np.add.reduceat(np.abs(shifted), edges)[clear]
        cross, error = cross[clear], np.sqrt(noise[clear] / 2) / np.abs(cross[clear])
        gain = np.abs(cross) / power[clear]
        cutoff = centre[gain >= gain.max() / 2].max()
        fractions = np.exp(2j * np.pi * np.outer(np.linspace(-1, 1, 81), centre))  # a delay need not be whole samples
        stray = np.abs(np.angle(cross * fractions * np.sign(cross.sum().real))) - _STRAIGHT - 2 * error
        is_cut = cutoff < frequency[edges[-1]]
        return round(_FILTER_PERIODS / cutoff) if is_cut and ((stray > 0).sum(axis=1) > 1).all() else 0

    def _correlation(self, weight: Array, reach: int) -> Array:
        scale = np.sqrt((self.estimate_power @ weight) * (self.reference_power @ weight)) / (len(weight) - 1)
        return np.asarray(np.abs(np.roll(np.fft.irfft(self.cross * weight), reach)[: 2 * reach + 1]) / (scale or 1))
