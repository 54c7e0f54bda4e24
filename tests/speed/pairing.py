"""What the audio's check of the pairs adds to `bench score --metrics bss4` on a whole song."""

import harness  # isort: split

from pathlib import Path

import numpy as np

from bench.core.track import FOUR_STEMS, Entry
from bench.inputs.truth import settled
from bench.pairing.pairs import pair
from bench.pairing.vote import Decisions
from support import estimates_for, write

song = harness.song(240)
outputs = {name: audio.astype(np.float32) for name, audio in estimates_for(song, FOUR_STEMS).items()}


def paired():
    song.memo.clear()
    return settled(Entry("song"), song.rate, song.stems, song.mixture, print), pair(
        outputs, song, (), Decisions(), derive=False
    )


with harness.scratch():
    write(Path("set/song"), {**song.stems, "mixture": song.mixture}, song.rate)
    write(Path("model/song"), outputs, song.rate)
    command = ("score", "model", "--dataset", "set", "--metrics", "bss4")
    harness.against_release("bench score", *command, repeats=4)
    whole = min(harness.command(*command, "--force", one_core=True)[0] for _ in range(2))
    seconds = harness.timed(paired, repeats=3)[0]
    print(f"All five steps of pairing: {seconds:.2f} s, which is {seconds / whole:.1%} of the command")
