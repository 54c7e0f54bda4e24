"""Mel filters as librosa makes them by default: Slaney's scale, each triangle of unit area."""

import functools
from typing import Any

import numpy as np

_KNEE, _PER_MEL, _LOG_STEP = 15, 200 / 3, np.log(6.4) / 27  # linear up to 15 mel, which is 1 kHz


@functools.cache
def filters(rate: int, size: int, bands: int) -> Any:
    """A sparse `(bands, bins)`, up to half the rate."""
    from scipy import sparse

    mels = np.linspace(0, _KNEE + np.log(rate / 2 / 1000) / _LOG_STEP, bands + 2)
    edges = np.where(mels < _KNEE, mels * _PER_MEL, 1000 * np.exp((mels - _KNEE) * _LOG_STEP))
    bins = np.fft.rfftfreq(size, 1 / rate)
    triangles = [np.interp(bins, own := edges[at : at + 3], [0, 2 / (own[2] - own[0]), 0]) for at in range(bands)]
    return sparse.csr_array(np.array(triangles, np.float32))
