"""Time and memory of the report of a whole song with saved audio."""

import harness  # isort: split

import shutil
from pathlib import Path

from support import separated, write

SYSTEMS = 2

made = harness.song(240)
with harness.scratch():
    write(Path("set/song"), {**made.stems, "mixture": made.mixture}, made.rate)
    folders = [write(Path(f"s{seed}/song"), separated(made.stems, seed), made.rate).parent for seed in range(SYSTEMS)]
    harness.command("score", *folders, "--dataset", "set", "--metrics", "sdr", "--save-audio", "--name", "x")
    for what in ("The first time", "Again"):
        if what != "Again":
            shutil.rmtree("results/x/player")
        measured = [
            harness.command("report", "results/x", "--name", name, program=program, one_core=True, watch=True)
            for name, program in harness.programs().items()
        ]
        harness.time_and_memory(what, *measured)
