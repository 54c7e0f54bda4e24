"""These suites are SDR and SI-SDR, which compare an estimate with its own reference and fit no filter."""

from collections.abc import Iterator, Sequence

from bench.core.arrays import Stems
from bench.core.suite import Score, Suite
from bench.core.track import Track
from bench.metrics import ratios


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
