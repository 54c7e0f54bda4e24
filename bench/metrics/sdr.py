"""The suites that fit no filter: SDR, and SI-SDR, SI-SIR and SI-SAR (Le Roux et al. 2019), which fit one gain."""

from collections.abc import Iterator, Sequence

import numpy as np

from bench.core.arrays import Array, Audio, Stems, forget
from bench.core.declare import Score, Suite
from bench.core.track import Track
from bench.metrics import ratios
from bench.metrics.bss import passes
from bench.metrics.projection import Estimates
from bench.metrics.ratios import Energies

_METRICS = ("SI-SDR", "SI-SIR", "SI-SAR")
_BLOCK = 1 << 13


def plain(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    """Yield each system's SDR scores. The demixing challenges add 1e-7 to both energies, but we add nothing."""
    return _scores(track, estimates, "SDR", ratios.sdr)


def scale_invariant(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    """Yield each system's SI-SDR scores. The signals' means are not removed, and all channels share one scale."""
    return _scores(track, estimates, "SI-SDR", ratios.si_sdr)


def _scores(track: Track, estimates: Sequence[Stems], metric: str, measure: ratios.Measure) -> Iterator[list[Score]]:
    for stems in estimates:
        yield [Score(t, metric, measure(ratios.of_track(track.targets[t], stems[t]))[0].item()) for t in stems]


SDR = Suite(
    plain, {"SDR": "dB"}, "plain SDR of the demixing challenges, whole track", together=False, cite=("mitsufuji2022",)
)
SI_SDR = Suite(
    scale_invariant,
    {"SI-SDR": "dB"},
    "scale-invariant SDR, whole track, one scale for all channels",
    together=False,
    cite=("leroux2019",),
)


def with_one_gain(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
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
    if count > 1:  # or it would be rounding alone
        interference[:, :count] = (np.linalg.lstsq(scaled, gram[:count] @ error.T / norms, rcond=1e-13)[0] / norms).T
    parts = np.concatenate([target, error, interference, error - interference])
    sums = np.sum([np.square(parts @ block).sum(axis=1) for block in blocks()], axis=0).reshape(4, -1, 1)
    found = dict(zip(("target", "distortion", "interference", "artefacts"), sums, strict=True))
    return Energies._make(found.get(field, np.nan * sums[0]) for field in Energies._fields)


SI_BSS = Suite(
    with_one_gain,
    metrics=dict.fromkeys(_METRICS, "dB"),
    variant="scale-invariant BSS Eval, whole track, one scale for all channels",
    together=False,
    needs_others=True,
    cite=("leroux2019",),
)
