"""The suite `cost`. Its values come from running a system, and not from its audio: see `runner/cost.py`."""

from collections.abc import Sequence
from typing import NoReturn

from bench.core.arrays import Stems
from bench.core.declare import Suite
from bench.core.errors import BenchError
from bench.core.track import Track

_UNITS = {"RTF": "", "load": "s", "memory": "MB", "VRAM": "MB", "parameters": "", "lookahead": "ms"}


def _refuse(track: Track, estimates: Sequence[Stems]) -> NoReturn:
    raise BenchError("finished audio does not show what it cost. Give the separator itself to 'bench run'.")


SUITE = Suite(_refuse, _UNITS, "running each system alone", lower=tuple(_UNITS))
