"""The two ratios that need no projection."""

from collections.abc import Iterator, Sequence

from bench.arrays import Stems, decibels, energy, error_energy, inner
from bench.suite import Score, Suite
from bench.track import Track


def plain(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    """The challenges add 1e-7 to both energies. We do not, so a perfect estimate scores infinity."""
    true = track.targets
    for stems in estimates:
        yield [Score(t, "SDR", float(decibels(energy(true[t]), error_energy(stems[t], true[t])))) for t in stems]


def scale_invariant(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    """One scale for all channels, so that a wrong balance counts as error. The mean is not removed."""
    for stems in estimates:
        scores = []
        for target, estimate in stems.items():
            reference = track.targets[target]
            scale = inner(estimate, reference) / (size := energy(reference))
            scores.append(
                Score(target, "SI-SDR", float(decibels(scale**2 * size, error_energy(estimate, reference, scale))))
            )
        yield scores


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
