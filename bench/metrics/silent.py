"""Silence as museval and mir_eval test for it: the channels are summed first, so left = -right is silent."""

import numpy as np

from bench.arrays import Array, Audio, forget

_CHUNK = 1 << 16


def is_silent(audio: Audio) -> bool:
    chunks = (audio[at : at + _CHUNK] for at in range(0, len(audio), _CHUNK))
    return not (audio[:64].sum(axis=1).any() or any(part.any() and part.sum(axis=1).any() for part in chunks))


def silent_frames(audio: Audio, window: int) -> Array:
    found = np.array([is_silent(audio[at : at + window]) for at in range(0, len(audio) - window + 1, window)])
    forget(audio)
    return found
