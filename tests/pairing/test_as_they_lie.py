"""Estimates as tools leave them, through the command and the API."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import bench as api
from bench.core.errors import BenchError
from support import (
    HALF,
    bench,
    bench_as_process,
    dataset,
    plain_sdr,
    script,
    separated,
    stems,
    track,
    values,
    warnings_of,
    write,
)


def test_labelled_folders_with_decorated_names_are_scored_and_the_guess_is_kept():
    dataset()
    for seed, name in enumerate("ab"):
        out = separated(stems(seed))
        write(Path("uvr"), {f"{seed}_{name}_({stem.title()})": out[stem] for stem in ("vocals", "bass")})
        write(Path("lr=0.1", "vocals"), {name: out["vocals"] / 2})
    done = bench("score", "Ours (large)=uvr", "lr=0.1", "--dataset", "songs", "--metrics", "sdr")
    scores, made = api.load("results/songs"), stems(1)
    assert values(scores)["b", "Ours (large)", "bass", "SDR"] == pytest.approx(
        plain_sdr(made["bass"], out["bass"]), abs=1e-3
    )
    assert values(scores)["b", "lr=0.1", "vocals", "SDR"] == pytest.approx(
        plain_sdr(made["vocals"], out["vocals"] / 2), abs=1e-3
    )
    assert done.stderr.count("*_{track}_({stem})") == 1
    assert scores.attrs["run"]["guesses"][0]["files"]["bass"] == "0_a_(Bass).wav"


def test_the_cache_tells_files_of_one_name_apart():
    dataset(names="a")
    out = separated(made := stems())
    for gain in (1, 0.5):
        write(Path("est/bass"), {"a": gain * out["bass"]})
        write(Path("est/vocals"), {"a": out["vocals"]})
        found = values(api.score("est", "songs", metrics="sdr"))["a", "est", "bass", "SDR"]
        assert found == pytest.approx(plain_sdr(made["bass"], gain * out["bass"]), abs=1e-3)


@pytest.mark.parametrize(("lag", "tail"), [(1105, 700), (-300, 0), (2, 0), (0, 0)])
def test_align_removes_a_delay_and_nothing_else(lag, tail):
    made = {name: np.pad(audio, ((400, 0), (0, 0))) for name, audio in stems(seconds=2).items()}
    made["bass"] = signal.lfilter(*signal.butter(4, 0.03), made["bass"], axis=0)
    out = {name: 0.8 * made[name] + 0.05 * made["drums"] for name in ("vocals", "bass")}
    late = {name: np.pad(audio, ((max(lag, 0), tail), (0, 0)))[max(-lag, 0) :] for name, audio in out.items()}
    scores = api.score(late, track(made=made), metrics="sdr", align=True)
    for name, audio in out.items():
        assert values(scores)["song0", "estimates", name, "SDR"] == pytest.approx(
            plain_sdr(made[name], audio), abs=1e-4
        )
    assert (f"{lag:+d} samples" in str(scores.attrs["run"]["guesses"])) == bool(lag)


def test_align_with_an_excerpt_is_told_in_captions_and_to_the_gate():
    dataset(seconds=3)
    for seed, name in enumerate("ab"):
        out = separated(made := stems(seed, seconds=3))["vocals"]
        write(Path("est"), {f"{name}_vocals": np.pad(out, ((100, 0), (0, 0)))})
    common = ("score", "est", "--dataset", "songs", "--metrics", "sdr", "--excerpt", "1:1")
    assert bench(*common, "--name", "plain").stderr.count("--align") == 1
    assert "(--align)" in bench(*common, "--align").stdout
    right = plain_sdr(made["vocals"][8000:16000], out[8000:16000])
    assert values(api.load("results/songs"))["b", "est", "vocals", "SDR"] == pytest.approx(right, abs=1e-3)
    assert "only one side" in bench("check", "results/songs", "--baseline", "results/plain", status=1).stdout


def test_one_song_needs_no_folders():
    out = separated(made := stems())
    write(Path(), {"drums": made["drums"], "out": out["drums"], "mix": sum(made.values())})
    files = ("score", "--reference", "drums.wav", "--estimate", "out.wav", "--name", "one")
    assert "needs the other references" in bench(*files, "--metrics", "bss4", status=2).stderr
    bench(*files)
    assert api.load("results/one").value[0] == pytest.approx(plain_sdr(made["drums"], out["drums"]), abs=1e-3)
    bench(*files, "--mixture", "mix.wav")
    two = track(made={"drums": made["drums"], "rest": sum(made.values()) - made["drums"]})
    right = api.score({"drums": out["drums"]}, two)
    assert list(api.load("results/one").value) == pytest.approx(list(right.value), abs=1e-3)


def test_one_songs_estimate_is_scored_as_what_its_name_says():
    out = separated(made := stems(names=("vocals", "accompaniment")))
    write(Path(), {"vocals": made["vocals"], "x_(Instrumental)": out["accompaniment"], "mix": sum(made.values())})
    files = ("--reference", "vocals.wav", "--estimate", "x_(Instrumental).wav", "--mixture", "mix.wav")
    bench("score", *files, "--targets", "accompaniment", "--metrics", "sdr", "--name", "one")
    right = plain_sdr(made["accompaniment"], out["accompaniment"])
    assert list(api.load("results/one").value) == pytest.approx([right], abs=1e-3)


def test_labels_name_columns_and_sweeps():
    dataset(names="a")
    script("my.py", HALF)
    algos = "Ours (a, b)=my.py:separate[level=0.2],Same=my.py:separate[level=0.2],Sweep=Mix[gain=0.5|1]"
    scores = api.run(algos, "songs", metrics="sdr")
    assert list(dict.fromkeys(scores.algorithm)) == ["Ours (a, b)", "Same", "Sweep[gain=0.5]", "Sweep[gain=1]"]
    with pytest.raises(BenchError, match="both be labelled"):
        api.run("X=Mix[gain=2],X=Mix", "songs")


def test_inspect_and_a_run_find_the_same_problems_first():
    dataset(names="abc")
    out = separated(stems())
    write(
        Path("est"),
        {"a_vocals": out["vocals"], "a_bass": out["bass"][:4000], "b_vocals": out["vocals"], "x": out["bass"]},
    )
    shown = bench("inspect", "--dataset", "songs", "est", status=1).stdout
    said = bench("score", "est", "--dataset", "songs", "--metrics", "sdr", status=1).stderr
    for problem in ("a_bass.wav is 4000 samples shorter", "no bass file", "no estimates for c"):
        assert problem in shown and said.index(problem) < said.index("failed")
    assert "8000 Hz" in shown and "x.wav names no track" in shown


def test_a_name_that_is_not_ascii_under_an_ascii_locale():
    dataset(names=["é"])
    environment = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = ("run", "--algos", "Mix", "--dataset", "songs", "--metrics", "sdr", "--name", "résumé")
    bench_as_process(*command, env=environment)
    assert json.loads(Path("results/résumé/run.json").read_bytes())["name"] == "résumé"
    assert not warnings_of(api.load("results/résumé"))
