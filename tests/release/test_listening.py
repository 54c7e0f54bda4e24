"""A blind test's key, stored ratings and listener's file that f220f11 wrote are still read.

They are in f220f11-listening/. The audio was the noise that is made again here, and the ratings are scripted.
"""

import shutil
from pathlib import Path

import bench
from support import bench as run_bench
from support import stems, write

OLD = Path(__file__).with_name("f220f11-listening")


def test_an_old_key_joins_a_listeners_file_to_the_old_ratings():
    for seed, name in enumerate(("one", "two")):
        made = stems(seed, 2, names=("vocals", "drums"))
        write(Path("songs", name), made, subtype="PCM_16")  # a float WAV holds a date, which changes its checksum
        for system, leak in (("good", 0.1), ("poor", 0.6)):
            write(Path(system, name), {"vocals": made["vocals"] + leak * made["drums"]})
    options = ["--dataset", "songs", "--metrics", "sdr", "--name", "x", "--scheduler", "inline"]
    run_bench("score", "good", "poor", *options)
    shutil.copytree(OLD, "results/x/listening")
    run_bench("ratings", "x", OLD / "listener.csv")
    rows = bench.load("x").query("suite == 'listeners'")
    # The stored listener gave "good" 80, and the one in the file gave it 70.
    assert sorted(zip(rows.algorithm, rows.value, rows.status, strict=True)) == [
        *[("good", 75, "ok")] * 2,
        *[("poor", 30, "ok")] * 2,
    ]
