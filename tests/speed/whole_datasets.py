"""Two jobs against one, a repeated run against the first, and 500 tracks against 50. About five minutes."""

import harness  # isort: split

import shutil
from pathlib import Path

import numpy as np

from support import dataset, write


def twenty_excerpts():
    """The SiSEC excerpts, each rotated in time so that no two are the same audio."""
    songs = list(harness.excerpts().values())
    for index in range(20):
        song = songs[index % len(songs)]
        pair = {name: np.roll(song.targets[name], 1000 * index, axis=0) for name in ("vocals", "accompaniment")}
        write(Path("twenty", f"{index}-{song.name}"), pair, song.rate)
    job = ("run", "--algos", ",".join(harness.FOUR), "--dataset", "twenty")
    harness.command(*job, "--tracks", "0-*", "--name", "warm")

    def afresh(jobs):
        shutil.rmtree("cache/cells")
        return harness.command(*job, "--jobs", jobs)[0]

    one, two = np.min([[afresh(1), afresh(2)] for _ in range(2)], axis=0)
    harness.ratio("Twenty excerpts with two jobs", two, one, "one job")
    for what, more in (("The same command again", []), ("Again, with its report drawn anew", ["--name", "other"])):
        again, _ = harness.command(*job, "--jobs", 2, *more)
        print(f"{what}: {again:.2f} s, {again / two:.3f} of the first run with two jobs")


def many_tracks():
    for count in (50, 500):
        root = dataset(f"many{count}", [f"{n:03d}x" for n in range(count)], seconds=1, rate=44100)
        seconds, peak = harness.command("run", "--algos", "NNM,Ad", "--dataset", root, "--force", watch=True)
        print(f"{count} tracks of 1 s: {seconds / count:.3f} s a track, {peak:.2f} GB")


if __name__ == "__main__":
    with harness.scratch():
        twenty_excerpts()
        many_tracks()
