"""Using the zimtohrli package to predict listeners' opinion, from 1 to 5. It compares mono at 48 kHz."""

import importlib.util
import math
from collections.abc import Iterator, Sequence

import numpy as np

from bench.core.arrays import Array, Audio, Stems, downmix
from bench.core.audio import resample
from bench.core.declare import Score, Suite
from bench.core.errors import BenchError
from bench.core.track import Track
from bench.dsp import alignment

_RATE = 48000
_SHORTEST = 0.25  # seconds; the package corrupts memory on a few thousand samples
_LONGEST = 60


def score(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    for stems in estimates:
        if len(track.mixture) < _SHORTEST * track.rate:
            yield [Score(target, "MOS", math.nan, f"Zimtohrli needs at least {_SHORTEST} s") for target in stems]
        else:
            yield [Score(t, "MOS", _opinion(track.targets[t], stems[t], track.rate)) for t in stems]


def _opinion(reference: Audio, estimate: Audio, rate: int) -> float:
    """Return Zimtohrli's opinion score, from 1 to 5. Compare at most 60 s at a time, to limit the memory."""
    import zimtohrli

    def parts(audio: Audio) -> list[Array]:
        mono = downmix(audio)[:, 0]
        return np.array_split(
            mono if rate == _RATE else resample(mono, rate, _RATE), math.ceil(len(mono) / rate / _LONGEST)
        )

    if len((aligned := alignment.on_time(reference, estimate, rate))[0]) >= _SHORTEST * rate:
        reference, estimate = aligned
    distances = list(map(zimtohrli.Pyohrli().distance, parts(reference), parts(estimate)))
    return float(zimtohrli.mos_from_zimtohrli(sum(distances) / len(distances)))


def _check(engine: str) -> None:
    if importlib.util.find_spec("zimtohrli") is None:
        raise BenchError(
            'the zimtohrli suite needs its extra. In a clone of sepbench, run: pip install -e ".[zimtohrli]"'
        )


SUITE = Suite(
    score,
    metrics={"MOS": "MOS"},
    variant="Zimtohrli's opinion score, in parts of up to 60 s, on the mean of the channels at 48 kHz",
    check=_check,
    together=False,
    cite=("alakuijala2025",),
    aligns=True,
)
