"""A constant delay between an estimate and its reference."""

import numpy as np

from bench.arrays import Audio

REACH = 8192  # samples either way

_SIZE = 1 << 16


def delay(estimate: Audio, reference: Audio) -> int:
    """Samples by which it is late, or 0 if that is not clear.

    The loudest stretch is cross-correlated, differenced so that the peak is sharp.
    """
    length = _SIZE - REACH
    starts = range(0, max(len(reference) - length, 1), length)
    start = max(starts, key=lambda at: float(np.abs(reference[at : at + length : 17]).sum()))
    a, b = (np.diff(audio[start : start + length].T.astype(np.float64).sum(axis=0)) for audio in (estimate, reference))
    if min(len(a), len(b)) < 2048:
        return 0
    products = np.fft.irfft(np.fft.rfft(a, _SIZE) * np.fft.rfft(b, _SIZE).conj())
    around = np.abs(np.roll(products, REACH)[: 2 * REACH + 1])
    clear = around.max() > max(0.4 * np.sqrt(np.vdot(a, a) * np.vdot(b, b)), 1.1 * around[REACH])
    return int(around.argmax()) - REACH if clear else 0


def advanced(audio: Audio, lag: int) -> Audio:
    """`lag` samples earlier: its start is cut off or, for a negative lag, silence is put before it."""
    return audio[lag:] if lag >= 0 else np.pad(audio, ((-lag, 0), (0, 0)))
