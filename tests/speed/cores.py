"""One whole song on one core, against the same command on every core. About five minutes."""

import harness  # isort: split

import itertools
from pathlib import Path

from bench.core import machine
from bench.core.track import FOUR_STEMS
from support import estimates_for, write

song, names = harness.song(240), itertools.count()
JOBS = {
    "The main job": ("run", "--algos", ",".join(harness.FOUR)),
    "bss4,mvsep,2f on four stems": ("score", "model", "--metrics", "bss4,mvsep,2f"),
}
with harness.scratch():
    write(Path("set/song"), {**song.stems, "mixture": song.mixture}, song.rate)
    write(Path("model/song"), estimates_for(song, FOUR_STEMS), song.rate)
    for what, job in JOBS.items():
        sides = (
            lambda job=job, one=one: harness.command(
                *job, "--dataset", "set", "--force", "--name", next(names), one_core=one
            )
            for one in (False, True)
        )
        harness.in_turns(f"{what}, on {machine.cores()} cores", *sides, "one core", 3)
