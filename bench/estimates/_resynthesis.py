"""Whether an estimate was resynthesised, as by a vocoder: its magnitudes are the reference's, and its phases are not.

A late, drifting or filtered estimate has other phases too. But there some shift, or some phase for each frequency, puts
them right again. An estimate of another song has other magnitudes.
"""

import numpy as np

from bench.arrays import Array, Audio, Stems, correlation, forget, thinned
from bench.estimates import timing
from bench.pairing.references import References
from bench.track import Track, add

_STRETCHES, _STRETCH_FRAMES, _REACH_FRAMES = 6, 64, 24  # the loudest stretch of each sixth of the track is heard
_FRAME_SECONDS, _OVERLAP = 0.023, 2
_PLAINLY_ALIKE = 0.6  # the correlation of waveforms from which nothing more need be asked
# Correlations of how the magnitudes vary. Noise and other songs stay below 0.2, and another verse below 0.4. A vocoder
# reaches 0.55 or more, but only 0.3 on steady noise; the magnitudes themselves must then be close too.
_MAGNITUDES_AGREE, _STEADY_ONES_AGREE, _CLOSE = 0.45, 0.25, 0.8
# Mean cosines of the phase differences. For vocoders both stay below 0.6, and for late or drifting audio one is higher.
_FILTERED = 0.63  # once each frequency's usual difference is taken away
_SHIFTED = 0.6  # within a short window, at the lag that fits it best. Quiet partials count for more here.


def judged(outputs: Stems, track: Track) -> dict[str, bool | None]:
    """Judge each output against the stems that its name stands for. One that names none gets None."""
    references = References(list(track.stems), list(track.spare), track.absent)

    def judge(name: str) -> bool | None:
        if name in track.targets:
            return is_resynthesised(outputs[name], track.targets[name], track.rate)
        stems = [{**track.spare, **track.stems}[stem] for stem in references.called(name) or ()]
        return is_resynthesised(outputs[name], add(stems), track.rate) if stems else None

    return {name: judge(name) for name in outputs}


def is_resynthesised(estimate: Audio, reference: Audio, rate: int) -> bool | None:
    """Return False if it keeps the waveform, and None if it is too short or too unlike the reference to tell."""
    if estimate.shape == reference.shape and abs(correlation(thinned(estimate), thinned(reference))) > _PLAINLY_ALIKE:
        return False
    size = 2 ** round(np.log2(_FRAME_SECONDS * rate))
    estimated, true = _stretches(estimate, reference, size)
    if not (true.any() and estimated.any()):
        return None
    agreement = _magnitude_agreement(np.abs(estimated), np.abs(true))
    estimated = estimated[:, agreement.argmax() :][:, : true.shape[1]]
    are_close = correlation(np.abs(estimated), np.abs(true)) > _CLOSE
    if agreement.max() < (_STEADY_ONES_AGREE if are_close else _MAGNITUDES_AGREE):
        return None
    cross = estimated * true.conj()
    if np.abs(cross.sum(axis=(0, 1))).sum() > _FILTERED * np.abs(cross).sum():
        return False
    return _agreement_at_the_best_lags(estimate, reference, size) < _SHIFTED


def _stretches(estimate: Audio, reference: Audio, size: int) -> tuple[Array, Array]:
    """Return the spectra of both, as `(stretches, frames, bins)`. The estimate's have more frames on either side."""
    hop = size // _OVERLAP
    length, reach = min(_STRETCH_FRAMES * hop, len(reference)), _REACH_FRAMES * hop
    if length < _STRETCH_FRAMES * hop // 4:
        return np.empty(0), np.empty(0)
    starts = timing._loudest(reference, length, _STRETCHES)
    estimated = [_spectra(_part(estimate, start - reach, length + 2 * reach), size) for start in starts]
    true = [_spectra(_part(reference, start, length), size) for start in starts]
    forget(estimate)
    forget(reference)
    return np.array(estimated), np.array(true)


def _magnitude_agreement(estimated: Array, true: Array) -> Array:
    """Return the correlation at each shift, of how the magnitudes vary. Any two songs have a like mean spectrum."""
    true, frames = true - true.mean(axis=1, keepdims=True), true.shape[1]
    shifted = (estimated[:, at : at + frames] for at in range(2 * _REACH_FRAMES + 1))
    return np.array([correlation(each - each.mean(axis=1, keepdims=True), true) for each in shifted])


def _agreement_at_the_best_lags(estimate: Audio, reference: Audio, size: int) -> float:
    """Return the median over short windows of how well the phases agree, when each window may have its own lag."""
    found = []
    for window in timing._all_windows(estimate, reference, 2 * _STRETCHES):
        parts = (_part(estimate, window.start + window.best, 4 * size), _part(reference, window.start, 4 * size))
        estimated, true = (_spectra(part, size) for part in parts)
        weights = np.sqrt(np.abs(cross := estimated * true.conj()))
        if weights.any():  # the lag is refined here, to a quarter of a sample
            by_lag = np.fft.irfft((cross / np.maximum(weights, 1e-30)).sum(axis=0), 4 * size) * 2 * size
            found.append(np.abs(by_lag).max() / weights.sum())
    return float(np.median(found)) if found else 1.0


def _part(audio: Audio, start: int, length: int) -> Array:
    """Return the sum of the channels from `start`, with silence where that is outside the audio."""
    part = audio[max(start, 0) : max(start + length, 0)].sum(axis=1, dtype=np.float64)
    before = min(max(-start, 0), length)
    return np.pad(part, (before, length - before - len(part)))


def _spectra(signal: Array, size: int) -> Array:
    return np.fft.rfft(np.lib.stride_tricks.sliding_window_view(signal, size)[:: size // _OVERLAP] * np.hanning(size))
