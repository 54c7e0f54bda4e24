"""Detecting resynthesised estimates, such as a vocoder's, which have the right magnitudes but new phases.

A late, drifting or filtered estimate has wrong phases too, but a shift in time or a phase offset for each frequency
corrects them. An estimate of another song has the wrong magnitudes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench.core import tree
from bench.core.arrays import Array, Audio, Stems, correlation, forget, thinned
from bench.core.track import Track, add
from bench.core.tree import DATA, References
from bench.dsp import timing

_STRETCHES, _STRETCH_FRAMES, _REACH_FRAMES = 6, 64, 24  # the loudest stretch of each sixth of the track is measured
_FRAME_SECONDS, _OVERLAP = 0.023, 2
_CHANGES_AGREE = 0.05  # the least correlation of the magnitudes' changes that gives a lag. Another song's is 0.02.
_CLEARLY_BETTER = 1.5  # times the correlation with no lag
_ON_TIME_SECONDS = 0.0005  # a smaller lag of the magnitudes is within the error of measuring it
_PLAINLY_ALIKE = 0.6  # the correlation of waveforms from which nothing more need be asked
# The least correlations of the magnitudes, and of their detail. Another song with the same notes may pass the second,
# and other noise of the same colour passes the first.
_MAGNITUDES_AGREE, _DETAILS_AGREE = 0.75, 0.25
# Mean cosines of the phase differences. For vocoders both stay below 0.6, and for late or drifting audio one is higher.
_FILTERED = 0.63  # once each frequency's usual difference is taken away
_SHIFTED = 0.6  # within a short window, at the lag that fits it best. Quiet partials count for more here.
_STEADY = 0.95  # the correlation of the magnitudes' lag with time, from which it is drift
_LATE_SECONDS = 0.003  # the least lag of the magnitudes that counts. Twice this can halve a score of 2f.


class WaveformMatch(NamedTuple):
    """Whether an estimate keeps the true waveform, is resynthesised, or could not be judged."""

    keeps_the_waveform: bool = False
    is_resynthesised: bool = False
    late_seconds: float = 0  # by which a resynthesised one's magnitudes are clearly late, or early if negative


def judged(outputs: Stems, track: Track) -> dict[str, WaveformMatch]:
    """Judge whether each output keeps the waveform of its true stem, or has new phases, as from a vocoder."""

    def first(name: str) -> WaveformMatch:
        matches = (judge(outputs[name], reference, track.rate) for reference in _references_for(name, outputs, track))
        return next((match for match in matches if match != WaveformMatch()), WaveformMatch())

    return {name: first(name) for name in outputs}


def is_the_rest(name: str, outputs: Stems, track: Track) -> bool | None:
    """Tell whether a catch-all output, such as `other`, holds everything that the system's other outputs leave out.

    Compare its magnitude spectra with two references: the track's stem called `name`, and the sum of the stems that no
    other output is named after. Return True if the sum matches better, and None if there are not two to compare.
    """
    size, likeness = _frame(track.rate), []
    for reference in _references_for(name, outputs, track):
        estimated, true = _stretches(outputs[name], reference, size)
        if true.any():
            likeness.append(_agreement_of_detail(np.abs(estimated), np.abs(true)).max())
    return bool(likeness[1] > likeness[0]) if len(likeness) == 2 else None


def _references_for(name: str, outputs: Stems, track: Track) -> Iterator[Audio]:
    """Yield the stem called `name`. For a catch-all like `other`, also yield all that the other outputs leave out."""
    references, audio = References(list(track.stems), list(track.spare), track.absent), {**track.spare, **track.stems}
    if named := references.called(name):
        yield track.targets[name] if name in track.targets else add([audio[stem] for stem in named])
    if tree.is_rest(name) or name in DATA["kinds"]["residual"]:
        taken = [stem for other in outputs if other != name for stem in references.called(other) or ()]
        rest = references.all_but(taken)
        if rest and rest != named and len(outputs) > 1:
            yield add([audio[stem] for stem in rest])


def _frame(rate: int) -> int:
    return int(2 ** round(np.log2(_FRAME_SECONDS * rate)))


@np.errstate(invalid="ignore")  # an estimate with NaN in it is refused later
def judge(estimate: Audio, reference: Audio, rate: int) -> WaveformMatch:
    """Judge whether an estimate keeps its reference's waveform or has new phases. The two may differ in shape."""
    sample = thinned(reference)
    if estimate.shape == reference.shape:
        alike = abs(correlation(ours := thinned(estimate), sample))
        is_a_piece = alike > _PLAINLY_ALIKE / 2 and ours @ sample > 0.8 * (ours @ ours)  # the reference holds all of it
        if alike > _PLAINLY_ALIKE or is_a_piece:
            return WaveformMatch(keeps_the_waveform=True)
    of_the_mean = _judge_mono(estimate, reference, rate)
    if of_the_mean.keeps_the_waveform or reference.shape[1] == 1:
        return of_the_mean
    # The louder channel is asked too, since the mean loses the centre if one channel is inverted.
    louder = int(np.square(sample.reshape(-1, reference.shape[1])).sum(axis=0).argmax())
    alone = _judge_mono(estimate[:, min(louder, estimate.shape[1] - 1), None], reference[:, louder, None], rate)
    return alone if alone.keeps_the_waveform else of_the_mean


def _judge_mono(estimate: Audio, reference: Audio, rate: int) -> WaveformMatch:
    estimated, true = _stretches(estimate, reference, size := _frame(rate))
    if not (true.any() and estimated.any() and np.isfinite(estimated).all()):
        return WaveformMatch()
    if _is_filtered(estimated[:, _REACH_FRAMES:-_REACH_FRAMES], true):  # so a weak mask needs no search for a shift
        return WaveformMatch(keeps_the_waveform=True)
    magnitudes, true_magnitudes = np.abs(estimated), np.abs(true)
    agreement = _agreement_of_detail(magnitudes, true_magnitudes)
    shifted = estimated[:, agreement.argmax() :][:, : true.shape[1]]
    if agreement.max() < _DETAILS_AGREE or correlation(np.abs(shifted), true_magnitudes) < _MAGNITUDES_AGREE:
        return WaveformMatch()
    if _is_filtered(shifted, true) or _is_shifted(estimate, reference, size):
        return WaveformMatch(keeps_the_waveform=True)
    by_stretch = zip(magnitudes[:, None], true_magnitudes[:, None], strict=True)
    lags = size / _OVERLAP / rate * np.array([_peak(_agreement_of_detail(*stretch)) for stretch in by_stretch])
    if len(lags) > 2 and np.ptp(lags) > _LATE_SECONDS and abs(np.corrcoef(lags, np.arange(len(lags)))[0, 1]) > _STEADY:
        return WaveformMatch(keeps_the_waveform=True)  # it runs at another speed
    lag = float(np.median(lags))
    return WaveformMatch(is_resynthesised=True, late_seconds=lag if abs(lag) > _LATE_SECONDS else 0)


def _peak(agreement: Array) -> float:
    """Return the shift, in fractional frames, with the highest `agreement`. The array's middle is a shift of 0."""
    best = int(agreement[1:-1].argmax()) + 1
    before, top, after = agreement[best - 1 : best + 2]
    bend = before - 2 * top + after
    return float(best - len(agreement) // 2 + (np.clip((before - after) / (2 * bend), -1, 1) if bend < 0 else 0))


def magnitude_lag(estimate: Audio, reference: Audio, rate: int) -> int:
    """Return the samples by which an estimate's magnitudes are late, whatever its phases. 0 if that is not clear.

    It looks up to half a second either way, first in steps of 6 ms, and then in quarters of those.
    """
    size = _frame(rate)
    length, step = min(_STRETCH_FRAMES * size // _OVERLAP, len(reference)), size // 4
    starts, lag = timing.loudest_starts(reference, length, _STRETCHES) if length > 4 * size else [], 0

    def changes(audio: Audio, start: int, samples: int, hop: int) -> Array:
        """Return how the compressed magnitudes change within a step, which is sharpest at onsets."""
        roots = np.sqrt(np.abs(_spectra(_part(audio, start, samples), size, hop)[:, : size // 4]))
        return np.asarray(roots[step // hop :] - roots[: -(step // hop)])

    for hop, reach in ((step, rate // 2 // step + 1), (step // 4, 4)):
        products, energies = np.zeros(2 * reach + 1), np.zeros((2, 2 * reach + 1))
        for start in starts:
            true = changes(reference, start, length, hop)
            around = changes(estimate, start + lag - reach * hop, length + 2 * reach * hop, hop)
            products += [np.vdot(around[at : at + len(true)], true) for at in range(2 * reach + 1)]
            energies[0] += np.convolve(np.square(around).sum(axis=1), np.ones(len(true)), "valid")
            energies[1] += np.vdot(true, true)
        agreement = products / np.sqrt(energies.prod(axis=0) + 1e-300)
        if not agreement.max() > _CHANGES_AGREE:
            return 0
        if hop < step or agreement.max() > _CLEARLY_BETTER * agreement[reach - 1 : reach + 2].max():  # loops repeat
            lag += round(_peak(agreement) * hop)
    return lag if abs(lag) > _ON_TIME_SECONDS * rate else 0


def _stretches(estimate: Audio, reference: Audio, size: int) -> tuple[Array, Array]:
    """Return both signals' spectrograms in the reference's loudest passages, each as `(passages, frames, bins)`.

    The estimate gets `_REACH_FRAMES` extra frames at each end. Both arrays are empty if the reference is too short.
    """
    hop = size // _OVERLAP
    length, reach = min(_STRETCH_FRAMES * hop, len(reference)), _REACH_FRAMES * hop
    if length < _STRETCH_FRAMES * hop // 4:
        return np.empty(0), np.empty(0)
    starts = timing.loudest_starts(reference, length, _STRETCHES)
    estimated = [_spectra(_part(estimate, start - reach, length + 2 * reach), size) for start in starts]
    true = [_spectra(_part(reference, start, length), size) for start in starts]
    forget(estimate)
    forget(reference)
    return np.array(estimated), np.array(true)


def _agreement_of_detail(estimated: Array, true: Array) -> Array:
    """Correlate two magnitude spectrograms at each time shift, after removing the average spectrum from each."""
    true, frames = _detail(true), true.shape[1]
    return np.array([correlation(_detail(estimated[:, at : at + frames]), true) for at in range(2 * _REACH_FRAMES + 1)])


def _detail(magnitudes: Array) -> Array:
    """Subtract the average spectrum, scaled to each frame's level. Even unrelated songs may have similar averages."""
    loudness, spectrum = magnitudes.sum(axis=2, keepdims=True), magnitudes.sum(axis=1, keepdims=True)
    return np.asarray(magnitudes - loudness * spectrum / np.maximum(spectrum.sum(axis=2, keepdims=True), 1e-30))


def _is_filtered(estimated: Array, true: Array) -> bool:
    """Tell whether two spectrograms have the same phases, apart from a constant offset at each frequency."""
    cross = estimated * true.conj()
    return bool(np.abs(cross.sum(axis=(0, 1))).sum() > _FILTERED * np.abs(cross).sum())


def _is_shifted(estimate: Audio, reference: Audio, size: int) -> bool:
    """Tell whether the estimate's phases match the reference's once each short window is aligned in time."""
    agreements = []
    for window in timing.all_windows(estimate, reference, 2 * _STRETCHES):
        parts = (_part(estimate, window.start + window.best, 4 * size), _part(reference, window.start, 4 * size))
        estimated, true = (_spectra(part, size) for part in parts)
        weights = np.sqrt(np.abs(cross := estimated * true.conj()))
        if weights.any():
            # This is the weighted sum of the phases' cosines at each further lag, in quarters of a sample.
            by_lag = np.fft.fft((cross / np.maximum(weights, 1e-30)).sum(axis=0), 4 * size).real
            agreements.append(np.abs(by_lag).max() / weights.sum())
    return bool(not agreements or np.median(agreements) >= _SHIFTED)


def _part(audio: Audio, start: int, length: int) -> Array:
    part = audio[max(start, 0) : max(start + length, 0)].mean(axis=1, dtype=np.float64)
    before = min(max(-start, 0), length)
    return np.pad(part, (before, length - before - len(part)))


def _spectra(signal: Array, size: int, hop: int = 0) -> Array:
    frames = np.lib.stride_tricks.sliding_window_view(signal, size)[:: hop or size // _OVERLAP]
    return np.fft.rfft(frames * np.hanning(size))
