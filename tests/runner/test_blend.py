"""`--blend`: the weighted mean of a run's systems, with each song's weights fitted on the other songs."""

from pathlib import Path

import numpy as np
import pytest

import bench as api
from bench.runner.blend import Errors, fit
from support import bench, dataset, plain_sdr, script, stems, write

GRID = np.linspace(0, 1, 1001)


def noisy(levels):
    """Two systems with independent noise, at these levels on each song. Returns each song's vocals and estimates."""
    made = []
    for seed, pair in enumerate(levels):
        true = stems(seed, names=("vocals", "drums"))
        write(Path("songs", f"s{seed}"), true)
        made.append([true["vocals"]])
        for system, level in zip("ab", pair, strict=True):
            made[-1].append(true["vocals"] + level * np.random.default_rng([seed, ord(system)]).normal(size=(8000, 2)))
            write(Path(system, f"s{seed}"), {"vocals": made[-1][-1]})
    return made


def blended(*options):
    bench("score", "a", "b", "--metrics", "sdr", "--blend", "--name", "x", "--scheduler", "inline", *options)
    scores = api.load("x")
    return scores.query("algorithm == 'Blend'").value.to_numpy(), scores.attrs["run"]["algorithms"]["Blend"]["blend"]


def on_the_grid(made):
    return np.array([[plain_sdr(true, w * a + (1 - w) * b) for w in GRID] for true, a, b in made])


def test_each_songs_weights_are_fitted_on_the_others():
    curves = on_the_grid(noisy([(0.002, 0.004), (0.003, 0.003), (0.006, 0.002), (0.002, 0.003)]))
    scores, record = blended("--dataset", "songs")
    assert scores == pytest.approx([own[(curves.sum(axis=0) - own).argmax()] for own in curves], abs=0.02)
    assert record["vocals"]["weights"]["a"] == pytest.approx(GRID[curves.sum(axis=0).argmax()], abs=0.002)
    best = curves[:, {"a": -1, "b": 0}[record["vocals"]["best"]]]
    assert list(record["vocals"]["gains"].values()) == pytest.approx(scores - best, abs=1e-4)


def test_clips_of_one_song_are_held_out_together():
    curves = on_the_grid(noisy([(0.001, 0.004), (0.001, 0.004), (0.004, 0.001)]))
    rows = (f"s{n},songs/s{n}/vocals.wav,songs/s{n}/drums.wav,{song}" for n, song in enumerate("ppq"))
    script("songs.csv", "\n".join(["track,vocals,drums,song", *rows]))
    assert blended("--dataset", "songs.csv")[0][0] == pytest.approx(curves[0, curves[2].argmax()], abs=0.02)


def test_a_song_that_one_system_lacks_is_blended_from_the_rest():
    made = noisy([(0.002, 0.004)] * 5)
    Path("a/s4/vocals.wav").write_bytes(b"")
    bench("score", "a", "b", "--dataset", "songs", "--metrics", "sdr", "--blend", "--name", "x", status=1)
    assert api.load("x").value.iloc[-1] == pytest.approx(plain_sdr(made[4][0], made[4][2]), abs=1e-4)
    assert len(api.load("x").attrs["run"]["algorithms"]["Blend"]["blend"]["vocals"]["gains"]) == 5


@pytest.mark.parametrize("seed", range(5))
def test_no_weights_on_a_grid_are_better(seed):
    random = np.random.default_rng(seed)
    errors = [
        Errors(("a", "b", "c"), x @ x.T) for x in random.normal(size=(4, 3, 6)) * random.lognormal(size=(4, 3, 1))
    ]
    weights, steps = fit(errors, "abc"), np.linspace(0, 1, 21)
    tried = [dict(zip("abc", (a, b, 1 - a - b), strict=True)) for a in steps for b in steps if a + b <= 1]
    assert min(weights.values()) >= 0 and sum(weights.values()) == pytest.approx(1)
    assert sum(each.sdr(weights) for each in errors) >= max(sum(each.sdr(w) for each in errors) for w in tried) - 1e-6


def test_models_are_blended_without_oracles_and_no_audio_stays():
    script("my.py", "def f(mixture, rate, *, k=0.1):\n    return {'vocals': k * mixture}\n")
    for _ in ("computed", "cached"):
        scores = api.run("my.py:f[k=0.05|0.9],IRM,Mix", dataset(), metrics="sdr", blend=True, name="x")
        vocals = scores.query("target == 'vocals'").groupby("algorithm").value.mean()
        assert vocals["IRM"] > vocals["Blend"] > max(vocals["f[k=0.05]"], vocals["f[k=0.9]"])
        assert list(scores.attrs["run"]["algorithms"]["Blend"]["blend"]["vocals"]["weights"]) == [
            "f[k=0.05]",
            "f[k=0.9]",
        ]
    assert not list(Path("results").rglob("*.wav"))


@pytest.mark.parametrize(
    ("algos", "songs", "cause"),
    [("NNM,IRM,Mix", "ab", "two systems"), ("NNM,Ad", "a", "two songs"), ("NNM,Blend=Ad", "ab", "label")],
)
def test_what_cannot_be_blended_is_refused_at_once(algos, songs, cause):
    assert cause in bench("run", "--algos", algos, "--dataset", dataset(names=songs), "--blend", status=2).stderr
