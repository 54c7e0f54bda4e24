"""The main job on the excerpts and on a song, against the release; and how NNM grows with a song's length."""

import harness  # isort: split

import compileall
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np

import bench
from support import BENCH, ROOT, write

NOISE = """
import time, numpy as np
from bench.dsp.neighbours import nearest
frames = np.random.default_rng(0).random((6000, 2049), np.float32)
nearest(frames[:3000], 100)
start = time.perf_counter()
nearest(frames, 100)
print(time.perf_counter() - start)
"""

LOADING = """
import sys, timeit
try:
    from bench.inputs import dataset, loading
    from bench.core.console import Console
except ImportError:
    from bench import dataset
    from bench.tracks import loading
    from bench.system.console import Console
entry = dataset.find(sys.argv[1], Console()).entries[0]
print(min(timeit.repeat(lambda: loading.load(entry, [].append), number=1, repeat=4)))
"""


def job(what, dataset, repeats):
    harness.against_release(what, "run", "--algos", ",".join(harness.FOUR), "--dataset", dataset, repeats=repeats)
    if "release" in harness.programs():
        check = [*BENCH, "check", "results/ours", "--baseline", "results/release", "--tolerance", "0.005"]
        print(" ", subprocess.run(check, capture_output=True, encoding="utf-8", check=True).stdout.split("\n")[-2])


def excerpts():
    with harness.scratch():
        job("The main job on the excerpts", harness.DATA, 6)


def two_cores():
    """With no --jobs, as a user runs it. Each report is drawn anew."""
    job = ("run", "--algos", ",".join(harness.FOUR), "--dataset", harness.DATA, "--force")
    names = (f"run-{number}" for number in itertools.count())
    with harness.scratch():
        sides = [
            lambda p=each: harness.command(*job, "--name", next(names), program=p)
            for each in harness.programs().values()
        ]
        harness.in_turns("The main job on the excerpts, on two cores", *sides, "the release", 15)


def song():
    made = harness.song(240)
    with harness.scratch():
        write(Path("set/song"), {**made.stems, "mixture": made.mixture}, made.rate)
        job("The main job on 240 s", "set", 1)
    short, long = (
        harness.timed(bench.separate, made.mixture[: seconds * made.rate], made.rate, "NNM", repeats=repeats)[0]
        for seconds, repeats in ((24, 4), (240, 2))
    )
    print(f"NNM: {short:.2f} s for 24 s, {long:.1f} s for 240 s, {long / short:.1f} times as long")


def noise():
    pythons = [program[0] for program in harness.programs().values()]
    ours, theirs = (float(subprocess.check_output([python, "-I", "-c", NOISE])) for python in pythons)
    harness.ratio("The search on noise", ours, theirs, "the release")


def loading():
    """A producer's export with no mixture, four stems that add up, and four beside a mastered mixture."""
    made = harness.song(240)
    with harness.scratch():
        write(Path("exact/song"), {**made.stems, "mixture": made.mixture}, made.rate, subtype="PCM_16")
        write(Path("mastered/song"), {**made.stems, "mixture": np.tanh(2 * made.mixture)}, made.rate, subtype="PCM_16")
        for folder in (harness.SONGS, Path("exact"), Path("mastered")):
            pythons = [program[0] for program in harness.programs().values()] * 3
            times = [float(subprocess.check_output([python, "-I", "-c", LOADING, folder])) for python in pythons]
            harness.ratio(f"Loading a song of {folder.name}", min(times[::2]), min(times[1::2]), "the release")


for folder in ("bench", "algorithms", "datasets"):  # as an installed release has its bytecode
    compileall.compile_dir(ROOT / folder, quiet=1)
only_as_ratios = ("two_cores", "noise", "loading") if "release" in harness.programs() else ()
for part in sys.argv[1:] or ("excerpts", "song", *only_as_ratios):
    globals()[part]()
