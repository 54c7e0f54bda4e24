"""SI-SDR, SI-SIR and SI-SAR (Le Roux et al. 2019): BSS Eval with one gain in place of each filter."""

from collections.abc import Iterator, Sequence

import numpy as np

from bench.core.arrays import Array, Audio, Stems, forget
from bench.core.suite import Score, Suite
from bench.core.track import Track
from bench.metrics.energies import Energies
from bench.metrics.passes import passes
from bench.metrics.projection import Estimates

_METRICS = ("SI-SDR", "SI-SIR", "SI-SAR")
_BLOCK = 1 << 13


def score(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    for stems in estimates:
        yield [
            Score(target, metric, float(value), references=one.label)
            for one in passes(track, stems)
            for ratios in [energies(list(one.references.values()), one.indexed()).of_gains()[..., 0]]
            for target, values in zip(one.reported, ratios.T, strict=True)
            for metric, value in zip(_METRICS, values, strict=True)
        ]


def energies(references: Sequence[Audio], estimates: Estimates) -> Energies:
    """Return the energies that SI-SDR, SI-SIR and SI-SAR compare. The others are NaN.

    All channels share one scale, and the signals' means are not removed. The audio is read twice, in blocks.
    """
    signals = [*references, *{id(audio): audio for _, audio in estimates}.values()]
    places = {id(audio): index for index, audio in enumerate(signals)}

    def blocks() -> Iterator[Array]:
        for at in range(0, len(signals[0]), _BLOCK):
            yield np.array([audio[at : at + _BLOCK] for audio in signals], np.float64).reshape(len(signals), -1)
        for audio in signals:
            forget(audio)

    count, gram = len(references), np.sum([block @ block.T for block in blocks()], axis=0)
    owners, rows = [j for j, _ in estimates], [places[id(audio)] for _, audio in estimates]
    unit, norms = np.eye(len(gram)), np.sqrt(gram.diagonal()[:count, None])
    target = unit[owners] * (gram[owners, rows] / gram[owners, owners])[:, None]
    error, interference = unit[rows] - target, np.zeros(target.shape)
    scaled = gram[:count, :count] / (norms * norms.T)
    interference[:, :count] = (np.linalg.lstsq(scaled, gram[:count] @ error.T / norms, rcond=1e-13)[0] / norms).T
    parts = np.concatenate([target, error, interference, error - interference])
    sums = np.sum([np.square(parts @ block).sum(axis=1) for block in blocks()], axis=0).reshape(4, -1, 1)
    found = dict(zip(("target", "distortion", "interference", "artefacts"), sums, strict=True))
    return Energies._make(found.get(field, np.nan * sums[0]) for field in Energies._fields)


SUITE = Suite(
    score,
    metrics=dict.fromkeys(_METRICS, "dB"),
    variant="scale-invariant BSS Eval, whole track, one scale for all channels",
    together=False,
    needs_others=True,
    cite=("leroux2019",),
)
