"""These suites are SDR and SI-SDR, which compare an estimate with its own reference and fit no filter."""

from collections.abc import Callable, Iterator, Sequence

from bench.arrays import Array, Stems
from bench.metrics import ratios
from bench.suite import Score, Suite
from bench.track import Track


def plain(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    """Yield each estimate's SDR. Unlike the challenges, we add no 1e-7 to the energies, so perfection is infinite."""
    return _scores(track, estimates, "SDR", ratios.sdr)


def scale_invariant(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    """Yield each estimate's SI-SDR, keeping the mean. All channels share one scale, so a wrong balance is error."""
    return _scores(track, estimates, "SI-SDR", ratios.si_sdr)


def _scores(
    track: Track, estimates: Sequence[Stems], metric: str, measure: Callable[[ratios.Sums, int], Array]
) -> Iterator[list[Score]]:
    for stems in estimates:
        yield [Score(t, metric, measure(ratios.of_track(track.targets[t], stems[t]), 1).item()) for t in stems]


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
