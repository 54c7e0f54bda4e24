"""Whether an estimate was resynthesised, as by a vocoder: its magnitudes are the reference's, and its phases are not.

A late, drifting or filtered estimate has other phases too. But there some shift, or some phase for each frequency, puts
them right again. An estimate of another song has other magnitudes.
"""

from collections.abc import Iterator

import numpy as np

from bench.arrays import Array, Audio, Stems, correlation, forget, thinned
from bench.estimates import timing
from bench.pairing import tree
from bench.pairing.references import References
from bench.pairing.words import DATA
from bench.track import Track, add

_STRETCHES, _STRETCH_FRAMES, _REACH_FRAMES = 6, 64, 24  # the loudest stretch of each sixth of the track is heard
_FRAME_SECONDS, _OVERLAP = 0.023, 2
_PLAINLY_ALIKE = 0.6  # the correlation of waveforms from which nothing more need be asked
# The least correlations of the magnitudes, and of their detail. Another song with the same notes may pass the second,
# and other noise of the same colour passes the first.
_MAGNITUDES_AGREE, _DETAILS_AGREE = 0.75, 0.25
# Mean cosines of the phase differences. For vocoders both stay below 0.6, and for late or drifting audio one is higher.
_FILTERED = 0.63  # once each frequency's usual difference is taken away
_SHIFTED = 0.6  # within a short window, at the lag that fits it best. Quiet partials count for more here.


def judged(outputs: Stems, track: Track) -> dict[str, bool | None]:
    """Judge each output against what its name may stand for. One that is like none of those gets None."""

    def judge(name: str) -> bool | None:
        verdicts = (is_resynthesised(outputs[name], each, track.rate) for each in _meanings(name, outputs, track))
        return next((verdict for verdict in verdicts if verdict is not None), None)

    return {name: judge(name) for name in outputs}


def is_the_rest(name: str, outputs: Stems, track: Track) -> bool | None:
    """Tell by its magnitudes whether an `other` or an `instrumental` is all that the other outputs leave.

    Return None if that is the same thing as the stem of its name.
    """
    size, likeness = _frame(track.rate), []
    for reference in _meanings(name, outputs, track):
        estimated, true = _stretches(outputs[name], reference, size)
        likeness += [_agreement_of_detail(np.abs(estimated), np.abs(true)).max()] if true.any() else []
    return bool(likeness[1] > likeness[0]) if len(likeness) == 2 else None


def _meanings(name: str, outputs: Stems, track: Track) -> Iterator[Audio]:
    """Yield the stems of that name and then, for a word such as `other`, all that no other output names."""
    references, audio = References(list(track.stems), list(track.spare), track.absent), {**track.spare, **track.stems}
    if named := references.called(name):
        yield track.targets[name] if name in track.targets else add([audio[stem] for stem in named])
    if tree.is_rest(name) or name in DATA["kinds"]["residual"]:
        rest = references.all_but(
            [stem for other in outputs if other != name for stem in references.called(other) or ()]
        )
        if rest and rest != named and len(outputs) > 1:
            yield add([audio[stem] for stem in rest])


def _frame(rate: int) -> int:
    return int(2 ** round(np.log2(_FRAME_SECONDS * rate)))


def is_resynthesised(estimate: Audio, reference: Audio, rate: int) -> bool | None:
    """Return False if it keeps the waveform, and None if it is too short or too unlike the reference to tell."""
    if estimate.shape == reference.shape and abs(correlation(thinned(estimate), thinned(reference))) > _PLAINLY_ALIKE:
        return False
    size = _frame(rate)
    estimated, true = _stretches(estimate, reference, size)
    if not (true.any() and estimated.any()):
        return None
    agreement = _agreement_of_detail(np.abs(estimated), np.abs(true))
    estimated = estimated[:, agreement.argmax() :][:, : true.shape[1]]
    if agreement.max() < _DETAILS_AGREE or correlation(np.abs(estimated), np.abs(true)) < _MAGNITUDES_AGREE:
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


def _agreement_of_detail(estimated: Array, true: Array) -> Array:
    """Return the correlation of the magnitudes' detail, at each shift."""
    true, frames = _detail(true), true.shape[1]
    return np.array([correlation(_detail(estimated[:, at : at + frames]), true) for at in range(2 * _REACH_FRAMES + 1)])


def _detail(magnitudes: Array) -> Array:
    """Take away what one spectrum that swells and fades would explain. Two songs may share that much."""
    loudness, spectrum = magnitudes.sum(axis=2, keepdims=True), magnitudes.sum(axis=1, keepdims=True)
    return np.asarray(magnitudes - loudness * spectrum / np.maximum(spectrum.sum(axis=2, keepdims=True), 1e-30))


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
