"""SI-SDR, SI-SIR and SI-SAR (Le Roux et al. 2019): BSS Eval with one gain in place of each filter."""

from collections.abc import Iterator, Sequence

import numpy as np

from bench.arrays import Array, Audio, Stems, decibels, forget
from bench.metrics.passes import passes
from bench.suite import Score, Suite
from bench.track import Track

_METRICS = ("SI-SDR", "SI-SIR", "SI-SAR")
_BLOCK = 1 << 13


def score(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    for stems in estimates:
        yield [
            Score(target, metric, float(value), references=one.label)
            for one in passes(track, stems)
            for target, (j, estimate) in zip(one.reported, one.indexed(), strict=True)
            for metric, value in zip(_METRICS, _ratios(list(one.references.values()), j, estimate), strict=True)
        ]


def _ratios(references: list[Audio], j: int, estimate: Audio) -> Array:
    """A signal's channels are one vector, as in `si-sdr`. The mean is not removed."""

    def blocks() -> Iterator[Array]:
        for at in range(0, len(estimate), _BLOCK):
            yield np.array([audio[at : at + _BLOCK].ravel() for audio in (*references, estimate)], np.float64)
        forget(estimate)

    gram = np.sum([block @ block.T for block in blocks()], axis=0)
    unit, norms = np.eye(len(gram)), np.sqrt(gram.diagonal()[:-1])
    target = unit[j] * gram[j, -1] / gram[j, j]
    error = unit[-1] - target
    gains = np.linalg.lstsq(gram[:-1, :-1] / np.outer(norms, norms), gram[:-1] @ error / norms, rcond=1e-13)[0] / norms
    interference = np.append(gains, 0)
    parts = np.array([target, error, interference, error - interference])
    energies = np.sum([np.square(parts @ block).sum(axis=1) for block in blocks()], axis=0)
    return decibels(energies[0], energies[1:])


SUITE = Suite(
    score,
    metrics=dict.fromkeys(_METRICS, "dB"),
    variant="scale-invariant BSS Eval, whole track, one scale for all channels",
    together=False,
    needs_others=True,
    cite=("leroux2019",),
)
