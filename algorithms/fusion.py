"""Fusion, which is in no paper and was tuned on a few songs. See docs/algorithms.md."""

from typing import Annotated, NamedTuple

import numpy as np

from bench.core.arrays import Array, Audio, Stems
from bench.core.audio import fit, resample
from bench.core.declare import Range, adapter
from bench.dsp.median import neighbour_median
from bench.dsp.melody import pitch, share, smoothed
from bench.dsp.neighbours import nearest
from bench.dsp.stereo import wiener
from bench.dsp.stft import Cutoff, Stft
from bench.dsp.threads import imported

from . import ft2d, mmf, nnm, repet_sim

_SECONDS = 4096 / 44100  # of a window
_NARROW = Stft(1536, 384)  # the same window at a lower rate: the analysis reaches about 8 kHz


class _Weights(NamedTuple):
    """The weights that turn cues, each from 0 to 1, into the log-odds that a time-frequency bin is voice."""

    bias: float
    votes: float  # the mean share that the four baselines give to the vocals
    melody: float = 0  # the share that the model of the sung line explains
    above_backing: float = 0  # the share that stands above the repeating backing


# The tuned constants. They were chosen on the 50 development clips of tests/speed/remixes.py: the demo, excerpts of
# two electronic songs, and remixes of them. So Fusion's scores on the demo are inflated. Those clips hold nothing of
# the SiSEC excerpts. tests/speed/fusion.py measures the mean vocal SDR on both. How the values were searched for, and
# which others were tried, is not recorded.
_FROM_VOTES = _Weights(bias=-4.5, votes=10)
_WITH_MELODY = _Weights(bias=-4, votes=5, melody=5)
_WITH_BACKING = _Weights(bias=-4.8, votes=2.5, melody=4, above_backing=3.5)
_PIVOT_HZ = 290  # octaves are counted from here
_FLOOR_HZ = 50  # lower bins count as this one
_BASS_PENALTY = 1.5  # log-odds lost for each octave below the pivot
_FIRST_TILT = 0.5  # log-odds lost for each octave upwards, in the first mask alone
_ACTIVITY_WEIGHT = 8  # of `_activity`, in log-odds
_PITCH_EXPONENT = 0.6  # softens the mask through which the melody is tracked
_BACKING_NEIGHBOURS = 15  # frames
_ACTIVITY_ABOVE_HZ = 150
_ACTIVITY_FRAMES = 35  # 0.8 s
_USUAL_FRAMES = 900  # about 20 s
_USUAL_PERCENTILE = 80


@adapter(cite=("fitzgerald2013", "fitzgerald2010", "rafii2012", "seetharaman2017", "durrieu2009"), memory=90)
def separate(
    mixture: Audio,
    rate: int,
    *,
    passes: Annotated[int, Range(0, 10, "of tracking the melody and modelling the voice")] = 2,
    backing: Annotated[bool, Range(help="seek repetition again in what each pass leaves")] = True,
    activity: Annotated[bool, Range(help="turn down the times at which the voice seems absent")] = True,
    stereo: Annotated[bool, Range(help="end with a multichannel Wiener filter")] = True,
    cutoff: Cutoff = 90.0,
) -> Stems:
    """Ours, with tuned weights: four baselines vote, and guide a source/filter model of the sung line.

    The weights were tuned on clips that include the demo dataset, so its scores there are inflated.
    """
    fft = imported("scipy.fft")
    from scipy.special import expit

    hop = fft.next_fast_len(max(round(_SECONDS * rate / 4), 4), real=True)
    stft, low_rate = Stft(4 * hop, hop), rate * _NARROW.hop / hop
    X = stft.forward(mixture)
    low = fit(
        resample(np.divide(mixture, abs(mixture).max() or 1, dtype=np.float32), rate, low_rate),
        (X.shape[1] - 1) * _NARROW.hop + 1,
    )
    V, hertz = abs(_NARROW.forward(low)), _NARROW.frequencies(low_rate).astype(np.float32)

    votes, unrepeated = _votes(low, low_rate, V)
    octaves = np.log2(np.maximum(hertz, _FLOOR_HZ) / _PIVOT_HZ)
    bass = _BASS_PENALTY * np.minimum(octaves, 0)
    prior = bass + activity * _ACTIVITY_WEIGHT * _activity(unrepeated, V, hertz)  # log-odds, by frequency and time
    mask = expit(_FROM_VOTES.votes * votes + _FROM_VOTES.bias - _FIRST_TILT * octaves + bass)
    melody = np.zeros_like(V)  # summed over the passes
    for done in range(1, passes + 1):
        f0 = pitch((mask**_PITCH_EXPONENT * V * (hertz > cutoff)).mean(axis=0), hertz)
        melody += share(V, f0, mask, hertz, seed=done - 1)
        w = _WITH_MELODY
        mask = expit(w.melody * melody / done + w.votes * votes + w.bias + prior)
        if backing:
            w = _WITH_BACKING
            mask = expit(
                w.melody * melody / done + w.votes * votes + w.above_backing * _above_backing(V, mask) + w.bias + prior
            )

    bins, both = min(X.shape[2], np.searchsorted(hertz, 0.45 * low_rate)), mask.mean(axis=0) * (hertz > cutoff)
    X[..., bins:] *= both[:, bins // 2 : bins].mean(axis=1, keepdims=True)  # above the analysis, as in its top octave
    analysed = X[..., :bins]
    analysed[:] = wiener(analysed, both[:, :bins]) if stereo and len(X) == 2 else analysed * both[:, :bins]
    return stft.split(mixture, X)


def _votes(audio: Audio, rate: float, V: Array) -> tuple[Array, Array]:
    """Run four separators. Return the vocals' share of each bin of `V`: the mean of all four, and then 2DFT's."""
    short = {"window": 768, "hop": 384}
    systems = {
        nnm: {"window": 1536, "hop": 384},
        mmf: {"fine_window": 6144, "fine_hop": 768, "coarse_window": 384, "coarse_hop": 96},
        repet_sim: short,
        ft2d: short,
    }
    total = np.zeros_like(V)
    for system, settings in systems.items():
        vocals = system.separate(audio, round(rate), **settings)["vocals"]
        total += (last := np.minimum(abs(_NARROW.forward(vocals)) / (V + np.float32(1e-9)), 1))
    return total / len(systems), last


def _above_backing(V: Array, mask: Array) -> Array:
    """Estimate the backing from similar frames, with the voice masked out. Return each bin's share above it."""
    rest = (1 - mask) * V
    similar = nearest(np.sqrt(rest.mean(axis=0)), _BACKING_NEIGHBOURS)
    backing = np.array([neighbour_median(channel, similar) for channel in rest])
    return np.maximum(1 - backing / (V + np.float32(1e-9)), 0)


def _activity(shares: Array, V: Array, hertz: Array) -> Array:
    """Return a score for each frame, as `(frames, 1)`, that is low where the voice seems absent.

    `shares` says how much of each bin of the spectrogram `V` does not repeat. The score is that share over 0.8 s,
    minus its 80th percentile in the surrounding 20 s.
    """
    from scipy.ndimage import percentile_filter

    band = hertz > _ACTIVITY_ABOVE_HZ
    novel, whole = (smoothed(np.sum(x[..., band] ** 2, axis=(0, 2)), _ACTIVITY_FRAMES) for x in (shares * V, V))
    level = np.minimum(np.sqrt(novel / (whole + np.float32(1e-9))), 1)
    if len(level) > _USUAL_FRAMES:
        usual = percentile_filter(level, _USUAL_PERCENTILE, _USUAL_FRAMES)
    else:
        usual = np.percentile(level, _USUAL_PERCENTILE)
    return np.asarray(level - usual)[:, None]
