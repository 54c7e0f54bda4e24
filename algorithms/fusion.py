"""Our own system, which is in no paper. docs/algorithms.md says how it was chosen, and what each part adds."""

from typing import Annotated

import numpy as np

from bench.arrays import Array, Audio, Stems
from bench.audio.io import fit, resample
from bench.declare import Range, adapter
from bench.dsp import spatial, voice
from bench.dsp.median import neighbour_median
from bench.dsp.neighbours import nearest
from bench.dsp.stft import Cutoff, Stft

from . import ft2d, mmf, nnm, repet_sim

_SECONDS = 4096 / 44100  # of a window
_NARROW = Stft(1536, 384)  # the same window at a lower rate: the analysis hears up to about 8 kHz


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
    """Our training-free separator: four baselines vote, and guide a source/filter model of the sung line."""
    from scipy import fft
    from scipy.special import expit

    hop = fft.next_fast_len(max(round(_SECONDS * rate / 4), 4), real=True)
    stft, low_rate = Stft(4 * hop, hop), rate * _NARROW.hop / hop
    X = stft.forward(mixture)
    low = fit(
        resample(np.divide(mixture, abs(mixture).max() or 1, dtype=np.float32), rate, low_rate),
        (X.shape[1] - 1) * _NARROW.hop + 1,
    )
    V, hertz = abs(_NARROW.forward(low)), _NARROW.frequencies(low_rate).astype(np.float32)

    # Each cue is a share of a bin, and the log-odds of the voice are their weighted sum.
    votes, unrepeated = _votes(low, low_rate, V)
    octaves = np.log2(np.maximum(hertz, 50) / 290)
    odds = 1.5 * np.minimum(octaves, 0) + activity * 8 * _activity(unrepeated, V, hertz)
    mask = expit(10 * votes - 4.5 - 0.5 * octaves + 1.5 * np.minimum(octaves, 0))
    shares = np.zeros_like(V)
    for done in range(passes):
        f0 = voice.pitch((mask**0.6 * V * (hertz > cutoff)).mean(axis=0), hertz)
        shares += voice.share(V, f0, mask, hertz, seed=done)
        mask = expit(5 * shares / (done + 1) + 5 * votes - 4 + odds)
        if backing:
            mask = expit(4 * shares / (done + 1) + 2.5 * votes + 3.5 * _above_backing(V, mask) - 4.8 + odds)

    bins, both = min(X.shape[2], np.searchsorted(hertz, 0.45 * low_rate)), mask.mean(axis=0) * (hertz > cutoff)
    X[..., bins:] *= both[:, bins // 2 : bins].mean(axis=1, keepdims=True)  # above the analysis, as in its top octave
    heard = X[..., :bins]
    heard[:] = spatial.wiener(heard, both[:, :bins]) if stereo and len(X) == 2 else heard * both[:, :bins]
    return stft.split(mixture, X)


def _votes(audio: Audio, rate: float, V: Array) -> tuple[Array, Array]:
    """The mean share of each bin that four baselines give to the vocals, and the share that 2DFT gives."""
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
    """The share of each bin above the median of the backing's nearest frames, with the voice taken out of them."""
    rest = (1 - mask) * V
    similar = nearest(np.sqrt(rest.mean(axis=0)), 15)
    return np.maximum(1 - np.array([neighbour_median(own, similar) for own in rest]) / (V + np.float32(1e-9)), 0)


def _activity(shares: Array, V: Array, hertz: Array) -> Array:
    """`(frames, 1)`: the share of each 0.8 s that does not repeat, less its usual high in the 20 s around."""
    from scipy.ndimage import percentile_filter

    own, whole = (voice.smoothed(np.sum(x[..., hertz > 150] ** 2, axis=(0, 2)), 35) for x in (shares * V, V))
    level = np.minimum(np.sqrt(own / (whole + np.float32(1e-9))), 1)
    usual = percentile_filter(level, 80, 900) if len(level) > 900 else np.percentile(level, 80)
    return np.asarray(level - usual)[:, None]
