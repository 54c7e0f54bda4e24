"""Zimtohrli's opinion score, from 1 to 5, through its own package. It hears mono at 48 kHz."""

import importlib.util
from collections.abc import Iterator, Sequence

from bench.arrays import Array, Audio, Stems, downmix
from bench.audio.io import resample
from bench.errors import BenchError
from bench.suite import Score, Suite
from bench.track import Track

_RATE = 48000


def score(track: Track, estimates: Sequence[Stems]) -> Iterator[list[Score]]:
    from zimtohrli import mos_from_signals

    def heard(audio: Audio) -> Array:
        mono = downmix(audio)[:, 0]
        return mono if track.rate == _RATE else resample(mono, track.rate, _RATE)

    for stems in estimates:
        yield [Score(t, "MOS", mos_from_signals(heard(track.targets[t]), heard(stems[t]))) for t in stems]


def _check(engine: str) -> None:
    if importlib.util.find_spec("zimtohrli") is None:
        raise BenchError(
            'the zimtohrli suite needs its extra. In a clone of sepbench, run: pip install -e ".[zimtohrli]"'
        )


SUITE = Suite(
    score,
    metrics={"MOS": "MOS"},
    variant="Zimtohrli's opinion score, whole track, on the mean of the channels at 48 kHz",
    check=_check,
    together=False,
)
