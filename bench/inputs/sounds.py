"""What inner products alone cannot tell of a track's audio: phases, the nature of a leftover, and clips."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array, Audio, correlation, decibels, downmix, energy, thinned

_FRAMES, _FRAME = 128, 1024  # evenly spaced along the track, and the samples of each
_BANDS = np.unique(np.geomspace(2, _FRAME // 2, 17).astype(int))[:-1]  # the first bin of each half octave
_STRAY = 0.05  # radians beyond chance, in the mean over bands, from which two signals are not in phase
_CODEC = 10 ** (-15 / 10)  # of a mixture's energy, which a lossy codec may change
_UNEVEN_DB = 23  # Codecs, noise and reverb gave up to 18 dB on eleven real excerpts, and most lost stems 27 or more.
_FOLLOWS = 0.45  # of a leftover. Reverb gave 0.54 or more on real stems, and a lost stem up to 0.35.
_RELATED = 2  # times by which a standard error grows, since neighbouring samples are alike
_CLIP = 0.8  # the correlation of a clip, which may be faded and lossy, with the passage that it is of


class Sound(NamedTuple):
    """A small sample of a signal. The sum of two is that of the signals' sum."""

    thin: Array  # single samples
    frames: Array  # (frames, channels, samples)

    @classmethod
    def of(cls, audio: Audio) -> "Sound":
        starts = range(0, max(len(audio) - _FRAME, 0) + 1, max(len(audio) // _FRAMES, _FRAME // 2))
        frames = np.array([audio[start : start + _FRAME].T for start in starts])
        return cls(thinned(audio), frames)

    @classmethod
    def sum(cls, sounds: Sequence["Sound"]) -> "Sound":
        return cls(*(np.sum(parts, axis=0) for parts in zip(*sounds, strict=True)))

    def spectra(self) -> Array:
        return np.fft.rfft(self.frames * np.hanning(self.frames.shape[-1]), _FRAME)


class Gain(NamedTuple):
    value: float
    doubt: float  # five standard errors
    is_steady: bool  # it is the same in low and high bands, and in loud and quiet passages


def _by_band(values: Array) -> Array:
    return np.add.reduceat(values.sum(axis=1), _BANDS, axis=1)


def are_in_phase(first: Sound, second: Sound) -> bool:
    """Tell whether what two signals share has the same phase in both. In an estimate it has. At a microphone, not."""
    a, b = first.spectra(), second.spectra()
    tiles = _by_band(a * b.conj())
    cross = tiles.sum(axis=0)
    across = np.linalg.norm((tiles * np.exp(-1j * np.angle(cross))).imag, axis=0)  # what chance does to the phase
    is_shared = np.abs(cross) > 5 * across + 1e-7 * np.abs(cross).max()
    stray = np.abs(np.angle(cross[is_shared])) - 3 * across[is_shared] / np.abs(cross[is_shared])
    return bool(is_shared.any() and stray.clip(0).mean() < _STRAY)


def excess(part: Sound, whole: Sound) -> float:
    """Return the share of a signal that lies beyond twice another's energy, by time and band. No mask gives any."""
    ours, theirs = (_by_band(np.abs(each.spectra()) ** 2) for each in (part, whole))
    return float((ours - 2 * theirs).clip(0).sum() / (ours.sum() or 1))


def gain_in(part: Sound, whole: Sound) -> Gain:
    """Measure the gain of one signal within another. The times and bands in which little else sounds count most."""
    a, b = part.spectra(), whole.spectra()
    products, energies, gain = _by_band((b * a.conj()).real), _by_band(np.abs(a) ** 2), 1.0
    for _ in range(8):
        rest = _by_band(np.abs(b - gain * a) ** 2) + 1e-5 * (energies + energies.mean()) + 1e-30
        weights = 1 / (rest + np.roll(rest, 1, axis=1) + np.roll(rest, -1, axis=1))
        gain = float(np.vdot(weights, products) / (np.vdot(weights, energies) or 1))
    errors, amounts = weights * (products - gain * energies), weights * energies

    def differs(where: Array, by: float) -> bool:
        return bool(abs(np.sum(errors * where)) > by * np.sum(amounts * where) + 5 * np.linalg.norm(errors * where))

    is_low, is_loud = np.median(_BANDS) > _BANDS, (level := energies.sum(axis=1, keepdims=True)) > np.median(level)
    doubt = float(5 * np.linalg.norm(errors) / (amounts.sum() or np.inf))
    peaks = part.thin * (np.abs(part.thin) > np.percentile(np.abs(part.thin), 95))  # which a limiter turns down
    misfit = peaks * (whole.thin - gain * part.thin)
    is_limited = abs(misfit.sum()) > 0.02 * gain * energy(peaks) + 5 * np.linalg.norm(misfit) * _RELATED
    is_even = not any(differs(half, 0.02 * gain) for half in (is_low, ~is_low, is_loud, ~is_loud))
    return Gain(gain, doubt, is_even and not is_limited)


def lacks_a_source(stems: Sound, mixture: Sound, *, is_likely: bool, is_lossless: bool, is_export: bool) -> float:
    """Return the stems' gain in the mixture if what they leave of it is a source, and 0 if it is codec or mastering.

    `is_likely` says that, going by their names, a stem is missing. An export's names cannot say.
    """
    whole, known = mixture.thin, stems.thin
    gain = float(whole @ known / (known @ known)) if known.any() else 1.0
    rest, spectra, mixed = whole - gain * known, stems.spectra(), mixture.spectra()
    if gain < 0.1 or not (share := rest @ rest / (whole @ whole or 1)) > 1e-5:
        return 0
    # A limiter leaves the quiet samples alone, and an equaliser has one gain at each frequency.
    in_quiet = 2 * np.sum(rest[np.abs(known) <= np.median(np.abs(known))] ** 2) / (rest @ rest)
    response = (mixed * spectra.conj()).sum(axis=0) / ((np.abs(spectra) ** 2).sum(axis=0) + 1e-20)
    left, unfiltered = (np.sum(np.abs(mixed - each * spectra) ** 2) for each in (gain, response))
    if in_quiet < 0.1 or unfiltered < 0.5 * left:
        return 0
    # A codec's noise is everywhere. Beside a source, there are times and bands in which the stems add up exactly.
    exact, heard = gain_in(stems, mixture).value, _by_band(np.abs(spectra) ** 2)
    exact = 1.0 if abs(exact - 1) < 0.01 else exact
    ratios = _by_band(np.abs(mixed - exact * spectra) ** 2)[is_heard := heard > 1e-3 * heard.mean()] / heard[is_heard]
    uneven = float(decibels(share, np.percentile(ratios, 10) * exact**-2)) if ratios.size else 0
    is_unchanged = exact - gain < 0.2 * share + 4 * np.sqrt(share / len(whole))  # a codec also takes some away
    is_plain = is_lossless and is_unchanged and exact == 1
    if uneven > _UNEVEN_DB or (is_export and is_plain and in_quiet > 0.95 and share > _CODEC / 10):
        return exact
    if in_quiet < 0.5 or abs(1 - gain) > 0.1:
        is_held = in_quiet > 0.5 and abs(exact - gain) < gain / 3  # a live mix holds no stem as it is
        return gain if is_held and is_likely and is_lossless and share > _CODEC else 0
    if is_likely and (is_plain or share > _CODEC * (1 if is_lossless or is_unchanged else 4)):
        return exact if is_unchanged and not is_lossless else 1
    return exact if share > _CODEC and is_unchanged and (exact == 1 or (uneven > 15 and not is_lossless)) else 0


def is_mixing(stems: Sequence[Audio], files: Collection[Sound], mixture: Audio, rate: int, *, is_likely: bool) -> bool:
    """Tell whether a mixture has only gains, pans or fades; or, unless a stem `is_likely` lost, hiss or reverb."""
    whole, *parts = (x.reshape(-1, mixture.shape[1]) for x in (thinned(mixture), *(file.thin for file in files)))
    known, basis, blocks = sum(parts), np.hstack(parts), max(10 * len(mixture) // rate, 1)
    rest = whole - np.vdot(whole, known) / (np.vdot(known, known) or 1) * known
    repanned = energy(rest - basis @ np.linalg.lstsq(basis, rest, rcond=1e-6)[0])
    in_time = list(zip(np.array_split(rest, blocks), np.array_split(known, blocks), strict=True))
    faded = sum(energy(left) * (1 - correlation(left, heard) ** 2) for left, heard in in_time)
    levels = np.array([energy(left) for left, _ in in_time])
    if (is_level := min(repanned, faded) < energy(rest) / 2) or is_likely:
        return is_level
    size = 2 ** int(np.log2(min(len(mixture), 30 * rate)))
    start = min(max(int(levels.argmax()) * len(mixture) // blocks - size // 2, 0), len(mixture) - size)
    mixed, *spectra = (np.fft.rfft(audio[start : start + size], axis=0) for audio in (mixture, *stems))
    left, phases = mixed - sum(spectra), [np.exp(-1j * np.angle(stem)) for stem in spectra if stem.any()]
    powers = np.sort(np.abs(left) ** 2, axis=None)
    is_tonal = powers[-powers.size // 50 :].sum() > 0.85 * powers.sum()  # a pad is as steady as hiss
    if levels.std() < levels.mean() / 4 and energy(rest) < 0.02 * energy(whole) and not is_tonal:
        return True
    # Reverb follows its source and never leads it. A source of its own is as like a stem before as after.
    detuned = np.roll(left, 8 * size // rate + 1, axis=0)  # it rises and falls as the leftover does, but is no echo
    lags, chance = (np.sum([np.fft.irfft(x * phase, axis=0) ** 2 for phase in phases], axis=0) for x in (left, detuned))
    reach = min(size // 8, rate // 2)
    excess = lags[:reach].sum() - max(lags[-reach:].sum(), chance[:reach].sum())
    return bool(excess > _FOLLOWS * energy(np.fft.irfft(left, axis=0)))


def is_a_clip(clip: Audio, song: Audio, *stems: Audio) -> bool:
    """Tell whether a short signal is some passage of a song, or exactly one of a stem, which may have loops."""
    from scipy.signal import correlate

    step = len(song) // 2**20 + 1
    short, *signals = (
        np.add.reduceat(downmix(x)[:, 0], range(0, len(x), step), dtype=float) for x in (clip, song, *stems)
    )
    for long in signals:
        energies = (running := np.cumsum(np.r_[0, long**2]))[len(short) :] - running[: -len(short)]
        at = int(np.argmax(correlate(long, short, "valid") / np.sqrt(energies + 1e-6 * energies.max() + 1e-30)))
        if correlation(short, long[at : at + len(short)]) > (_CLIP if long is signals[0] else 0.95):
            return True
    return False
