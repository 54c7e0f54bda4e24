"""A constant delay between an estimate and its reference."""

from collections import Counter

import numpy as np

from bench.arrays import Array, Audio, Stems, energy, forget
from bench.track import Track, add

REACH = 8192  # samples either way

_SIZE = 1 << 16


def delay(estimate: Audio, reference: Audio) -> int:
    """Samples by which it is late, or 0 if that is not clear.

    The loudest stretch is cross-correlated, differenced so that the peak is sharp.
    """
    from scipy import fft

    length = _SIZE - REACH
    starts = range(0, max(len(reference) - length, 1), length)
    start = max(starts, key=lambda at: float(np.abs(reference[at : at + length : 251]).sum()))
    a, b = (np.diff(add(list(audio[start : start + length].T))).astype(np.float32) for audio in (estimate, reference))
    forget(reference)
    if min(len(a), len(b)) < 2048:
        return 0
    products = fft.irfft(fft.rfft(a, _SIZE) * fft.rfft(b, _SIZE).conj())
    around = np.abs(np.roll(products, REACH)[: 2 * REACH + 1])
    clear = around.max() > max(0.4 * np.sqrt(energy(a) * energy(b)), 1.1 * around[REACH])
    return int(around.argmax()) - REACH if clear else 0


def measured(estimate: Audio, reference: Audio, reach: int) -> int | None:
    """As `delay`, for `--align`: from more audio, up to `reach` either way, and None if nothing is clear.

    A lag must fit better than none both as the audio is and differenced, so that a filter's phase is not one.
    """
    size = 1 << (8 * reach).bit_length()
    length = size - 2 * reach
    starts = sorted(range(0, len(reference), length), key=lambda at: -np.abs(reference[at : at + length : 17]).sum())
    spectra = [
        np.array([np.fft.rfft(audio[at : at + length].astype(np.float64), size, axis=0) for at in starts[:4]])
        for audio in (estimate, reference)
    ]
    cross = (spectra[0] * spectra[1].conj()).sum(axis=(0, 2))
    powers = [np.broadcast_to(np.abs(own) ** 2, np.broadcast(*spectra).shape).sum(axis=(0, 2)) for own in spectra]

    def correlation(weight: Array) -> Array:
        scale = np.sqrt((powers[0] @ weight) * (powers[1] @ weight)) * 2 / size
        return np.asarray(np.abs(np.roll(np.fft.irfft(cross * weight), reach)[: 2 * reach + 1]) / (scale or 1))

    plain, sharp = correlation(np.ones(len(cross))), correlation(np.sin(np.linspace(0, np.pi / 2, len(cross))) ** 2)
    if sharp[best := int(sharp.argmax())] > 0.2:
        clear = sharp[best] > 1.1 * sharp[reach] and plain[best] > plain[reach]
    elif plain[best := int(plain.argmax())] > 0.5:  # a bass has little to difference
        clear = plain[best] > 1.25 * plain[reach]
    else:
        return None
    return best - reach if clear or best == reach else None


def delays(estimates: Stems, track: Track) -> dict[str, int]:
    """Each estimate's own if that is clear, and else the one that its fellows have."""
    found = {
        name: measured(audio, track.targets.get(name, track.mixture), max(track.rate // 2, REACH))
        for name, audio in estimates.items()
    }
    usual = Counter(lag for lag in found.values() if lag is not None).most_common(1)
    return {name: (usual[0][0] if usual else 0) if lag is None else lag for name, lag in found.items()}


def advanced(audio: Audio, lag: int) -> Audio:
    """`lag` samples earlier: its start is cut off or, for a negative lag, silence is put before it."""
    return audio[lag:] if lag >= 0 else np.pad(audio, ((-lag, 0), (0, 0)))
