"""`bss4` on real music: a clip and a song against museval (which needs 7 GB), and the command against the release."""

import harness  # isort: split

import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import bench
from bench.compat import museval
from bench.core.track import FOUR_STEMS, PAIR
from bench.metrics import bss
from bench.metrics.errors import SUITE as ERRORS
from support import estimates_for, track, write


def estimated(song, targets):
    return {name: audio.astype(np.float32) for name, audio in estimates_for(song, targets).items()}


def clip():
    song = harness.song(7, start=60)
    for targets in (PAIR, FOUR_STEMS):
        estimates = estimated(song, targets)
        arrays = np.array([song.targets[name] for name in targets]), np.array(list(estimates.values()))
        peer = partial(bss.museval_metrics().bss_eval, *arrays, song.rate, song.rate)
        sides = {
            "functional.bss4": partial(
                bench.functional.bss4, *(each.swapaxes(1, 2).copy() for each in arrays), song.rate
            ),
            "compat's evaluate": partial(museval.evaluate, *arrays, song.rate, song.rate),
            "bench.score": partial(bench.score, estimates, song, metrics="bss4"),
        }
        for name, ours in sides.items():
            harness.in_turns(f"{name} on 7 s, {len(targets)} stems", ours, peer, "museval", 9 if targets is PAIR else 2)


def engine():
    song = harness.song(240)
    estimates = [estimated(song, FOUR_STEMS)]
    ours, (scores,) = harness.timed(lambda: song.memo.clear() or list(bss.framewise(song, estimates)), repeats=2)
    peer, (wanted,) = harness.timed(lambda: list(bss.BSS4.engines["museval"](song, estimates)))
    harness.ratio("The engine on four stems of 240 s", ours, peer, "museval")
    gaps = np.abs(np.subtract(*([score.frames for score in each] for each in (scores, wanted))))
    print(f"  worst of the {np.isfinite(gaps[0]).sum()} frames that are kept: {np.nanmax(gaps):.1e} dB")


def errors():
    """The suite `errors` against `bss4`, and its memory for ten times the audio."""
    song = harness.song(240)
    estimates = [estimated(song, FOUR_STEMS)]
    sides = (lambda s=suite: song.memo.clear() or list(s.score(song, estimates)) for suite in (ERRORS, bss.BSS4))
    harness.in_turns("errors on four stems of 240 s", *sides, "bss4", 3)
    for seconds in (24, 240):
        part = track(made={name: x[: seconds * song.rate] for name, x in song.stems.items()}, rate=song.rate)
        cut = {name: estimates[0][name][: len(part.targets[name])] for name in FOUR_STEMS}
        tracemalloc.start()
        list(ERRORS.score(part, [cut]))
        print(f"  {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB besides the audio, for {seconds} s")
        tracemalloc.stop()


def command():
    song = harness.song(240)
    with harness.scratch():
        write(Path("set/song"), {**song.stems, "mixture": song.mixture}, song.rate)
        write(Path("model/song"), estimated(song, FOUR_STEMS), song.rate)
        harness.against_release("bench score", "score", "--dataset", "set", "--estimates", "model", "--metrics", "bss4")


for part in sys.argv[1:] or ("clip", "command", "errors", "engine"):
    globals()[part]()
