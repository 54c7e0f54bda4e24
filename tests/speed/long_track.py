"""A 240 s four-stem song: bss4 against museval (which needs 7 GB), and NNAd end to end. About five minutes."""

import harness  # isort: split

import cProfile
import pstats
from pathlib import Path

import numpy as np

import bench
from bench.datasets.synthetic import Song
from bench.metrics import bss, bss4
from bench.track import FOUR_STEMS
from support import estimates_for, write


def song(seconds):
    return Song("long", seed=5, seconds=seconds, tempo=110, key=57)()


def stages(track):
    """Seconds in the neighbour search, and in everything else."""
    profile = cProfile.Profile()
    profile.runcall(lambda: list(bss.score(track, [bench.separate(track.mixture, track.rate, "NNAd")])))
    times = pstats.Stats(profile).get_stats_profile()
    search, median = (times.func_profiles[name].cumtime for name in ("nearest", "neighbour_median"))
    return np.array([search, median, times.total_tt - search - median])


def main():
    long = song(240)
    estimates = {name: audio.astype(np.float32) for name, audio in estimates_for(long, FOUR_STEMS).items()}
    with harness.scratch():
        write(Path("set/long"), {**long.stems, "mixture": long.mixture}, long.rate, subtype="PCM_16")
        write(Path("model/long"), estimates, long.rate)
        seconds, peak = harness.command(
            "score", "--dataset", "set", "--estimates", "model", "--metrics", "bss4", watch=True
        )
        print(f"bench score with bss4, the whole command: {seconds:.1f} s, {peak:.2f} GB")
        seconds, peak = harness.command("run", "--algos", "NNAd", "--dataset", "set", one_core=True, watch=True)
        print(f"NNAd with bss, the whole command on one core: {240 / seconds:.1f} times real time, {peak:.2f} GB")
    short, tenfold = (np.min([stages(song(seconds)) for _ in range(3)], axis=0) for seconds in (18, 180))
    for name, before, after in zip(("neighbour search", "median", "the rest"), short, tenfold, strict=True):
        print(f"From 18 s to 180 s, {name}: {before:.3f} s to {after:.2f} s, {after / before:.1f} times")
    ours, (scores,) = harness.timed(lambda: list(bss4.score(long, [estimates])))
    peer, (wanted,) = harness.timed(lambda: list(bss4.SUITE.engines["museval"](long, [estimates])))
    harness.ratio("bss4", ours, peer, "museval")
    worst = np.nanmax(np.abs(np.subtract(*([score.frames for score in each] for each in (scores, wanted)))))
    print(f"Worst difference on any frame: {worst:.1e} dB")


if __name__ == "__main__":
    main()
