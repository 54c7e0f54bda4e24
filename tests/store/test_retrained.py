"""`bench check --retrained` fails when the lead score is worse by more than chance."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import bench as api
import scores
from bench.core.arrays import frame_median
from bench.store import folder
from support import bench, dataset, write

SONGS = list(scores.SONGS)


def check(change, *options, status, songs=scores.SONGS, label="net[epoch=2]"):
    """`change` takes a score of the baseline and its song's number, and returns the run's."""
    scores.stored("old", {"net[epoch=1]": 6}, songs)
    run = folder.load(Path("results/old")).relabelled({"net[epoch=1]": label})
    run.rows = [change(row, SONGS.index(row.track)) for row in run.rows]
    folder.save(run, Path("results/new"))
    return bench("check", "new", "--baseline", "old", "--retrained", *options, status=status).stdout


def moved(by, targets=None, metrics=("SDR",), noise=0.3):
    random = np.random.default_rng(1)

    def change(row, song):
        applies = row.metric in metrics and row.target in (targets or [row.target])
        return row._replace(value=row.value + random.normal(0, noise) + applies * (by(song) if callable(by) else by))

    return change


@pytest.mark.parametrize(
    ("change", "status"),
    [
        (moved(0.37), 0),
        (moved(0), 0),
        (moved(-0.02, noise=0), 0),
        (moved(-3, metrics=["SIR"]), 0),
        (moved(-0.3), 1),
        (moved(-0.4, ["vocals"]), 1),
        (moved(-2, ["drums"]), 1),
        (moved(lambda song: -4 if song < 5 else 0.3, noise=0), 1),
        (moved(lambda song: -25 * (song < 2)), 1),
        (moved(lambda song: -np.inf if song < 1 else 0), 1),
        (lambda row, song: row._replace(value=np.nan, status="failed") if song == 3 else row, 1),
    ],
)
def test_verdicts(change, status):
    assert ("failed" if status else "passed") in check(change, status=status).splitlines()[0]


def test_other_scores_can_be_chosen():
    check(moved(-3, ["bass"], ["SIR"]), "--metrics", "SIR", "--targets", "bass", status=1)
    check(moved(-3, ["bass"]), "--targets", "vocals", status=0)


def test_too_few_songs_cannot_pass():
    assert "Not checked" in check(moved(1), status=1, songs=dict(list(scores.SONGS.items())[:5]))


@pytest.mark.parametrize(("loss", "status"), [(0, 0), (1, 1)])
def test_frames_that_only_the_run_drops_gain_it_nothing(loss, status):
    for name, frames in {
        "old": np.arange(40.0),
        "new": np.where(np.arange(40) < 6, np.nan, np.arange(40.0) - loss),
    }.items():
        run = folder.load(Path("results", scores.stored(name, {"net": 6}, dict.fromkeys(SONGS[:8], 40), ["vocals"])))
        run.rows = [
            row._replace(value=frame_median(frames), dropped_frames=int(np.isnan(frames).sum())) for row in run.rows
        ]
        run.frames = {row.key: frames.tolist() for row in run.rows}
        folder.save(run, run.folder)
    bench("check", "new", "--baseline", "old", "--retrained", status=status)


def test_a_song_that_is_newly_silent_fails():
    songs = dataset(names="abcdefg", seconds=3)
    for name, silent in {"old": 0, "new": 16000}.items():
        for song in songs.iterdir():
            vocals = 0.9 * soundfile.read(song / "vocals.wav")[0] + 0.001
            vocals[: silent * (song.name == "c")] = 0
            write(Path(name, song.name), {"vocals": vocals})
        api.score(name, songs, metrics="bss4", name=f"run-{name}", scheduler="inline")
    assert "now silent" in bench("check", "run-new", "--baseline", "run-old", "--retrained", status=1).stdout


def test_a_chosen_target_with_no_scores_fails():
    run = folder.load(Path("results", scores.stored("old", {"net": 6})))
    run.rows = [row._replace(value=np.nan, status="failed") if row.target == "bass" else row for row in run.rows]
    for name in ("old", "new"):
        folder.save(run, Path("results", name))
    bench("check", "new", "--baseline", "old", "--retrained", status=0)
    bench("check", "new", "--baseline", "old", "--retrained", "--targets", "vocals,bass", status=1)
