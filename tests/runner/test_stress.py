"""`--stress`: systems under conditions, from the run to the table and the gate."""

import os
import re
from pathlib import Path

import numpy as np
import pytest

import bench as api
from support import bench, dataset, example, plain_sdr, script, stems, track

MODELS = """
import numpy as np

def gain(mixture, rate, level=0.3):
    return {"vocals": level * mixture}

def gate(mixture, rate):
    return {"vocals": 0.3 * mixture * (np.abs(mixture).max() > 0.03)}

def fixed(mixture, rate):
    spectrum = np.fft.rfft(mixture, axis=0) * (np.fft.rfftfreq(len(mixture), 1 / 32000) > 3000)[:, None]
    return {"vocals": np.fft.irfft(spectrum, len(mixture), axis=0)}

def strict(mixture, rate):
    assert rate == 8000, "SECRET rate"
    return {"vocals": 0.3 * mixture}
"""


def run(algos, stress, *options, status=0):
    script("m.py", MODELS)
    return bench(
        "run", "--algos", algos, "--dataset", "songs", "--metrics", "sdr", "--stress", stress, *options, status=status
    )


def changes(scores):
    table = scores.query("target == 'vocals'").pivot(index=["algorithm", "track"], columns="condition", values="value")
    return table.sub(table["clean"], axis=0)


def test_all_conditions_leave_the_clean_scores_alone_and_fit_one_screen(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("FORCE_COLOR", "1")
    dataset()
    screen = re.sub(r"\x1b\[[\d;]*m", "", run("m.py:gain,Ad", "all").stdout)
    assert len(screen.splitlines()) <= 37 and max(map(len, screen.splitlines())) <= 80
    scores = api.load("songs")
    assert scores.condition.nunique() == 9
    assert np.abs(changes(scores).loc["gain"][["quiet", "swap", "shift"]]).max(axis=None) < 1e-4
    assert set(scores.query("algorithm == 'Ad' and condition == 'mono'").status) == {"skipped"}
    assert "mono for Ad" not in " ".join(screen.split()) and re.search(r"mono .* skipped", screen)

    true = stems(0)
    remixed = true | {"vocals": 10 ** (-6 / 20) * true["vocals"]}
    value = scores.query("algorithm == 'gain' and condition == 'vocals' and target == 'vocals'").value.iloc[0]
    assert value == pytest.approx(plain_sdr(remixed["vocals"], 0.3 * sum(remixed.values())), abs=1e-4)

    plain = api.run("m.py:gain,Ad", "songs", metrics="sdr")
    assert (
        "condition" not in plain
        and api.table(plain).equals(api.table(scores))
        and api.table(plain).equals(api.table("songs"))
    )
    with pytest.raises(api.BenchError, match="clean"):
        api.table(scores.drop(columns="condition"))
    assert not list(Path("results").rglob("*.wav"))


def test_a_level_threshold_and_a_fixed_rate_are_each_caught():
    time, songs = np.arange(32000)[:, None] / 32000 * [1, 1], []
    for seed in range(3):
        made = {"vocals": 0.1 * np.sin(2 * np.pi * (4000 + seed) * time), "bass": 0.1 * np.sin(2 * np.pi * 2000 * time)}
        made = {name: audio + 0.003 * stems(seed, rate=32000)[name] for name, audio in made.items()}
        songs.append(track(seed, rate=32000, made=made))
    script("m.py", MODELS)
    api.run("m.py:gate,m.py:fixed", songs, metrics="sdr", stress="quiet,rate,swap,shift", name="x")
    worst = bench("report", "x").stdout
    assert "quiet for gate (it goes silent)" in worst and "rate for fixed (-" in worst


def test_the_test_marks_a_change_that_the_songs_agree_on():
    dataset(names=[f"s{n}" for n in range(8)], seconds=0.2)
    screen = run("Mix", "vocals,swap").stdout
    assert re.search(r"vocals\[db=-6] +-6.00↓", screen) and re.search(r"swap +0.00\n", screen)


def test_the_cache_and_the_gate():
    dataset()
    run("m.py:gain", "swap,mp3[kbps=32]")
    bench("check", "songs", "--baseline", "base", "--update")
    assert "8 cells: 6 from the cache" in run("m.py:gain", "swap,mp3[kbps=32],quiet[db=30]").stderr
    assert "4 new" in bench("check", "songs", "--baseline", "base").stdout

    scores = Path("results/songs/scores.csv")
    scores.write_text(re.sub(r"(?m)SDR,[\d.]+(,.*,swap)$", r"SDR,-1\1", scores.read_text("utf-8")), "utf-8")
    assert "gain under swap" in bench("check", "songs", "--baseline", "base", "--algos", "gain", status=1).stdout
    run("m.py:gain", "swap")
    assert "4 missing" in bench("check", "songs", "--baseline", "base", status=1).stdout


def test_a_failure_under_a_condition_is_a_finding_and_its_words_stay_at_home():
    dataset()
    screen = run("m.py:strict", "rate,swap", status=1)
    assert "rate for strict (no score on 2 tracks)" in screen.stdout and "SECRET" not in screen.stderr
    bench("check", "songs", "--baseline", "base", "--update", status=2)
    bench("check", "songs", "--baseline", "base", "--update", "--allow-failures")
    bench("check", "songs", "--baseline", "base")
    bench("share", "songs", "--out", "page", "--no-audio")
    sent = b"".join(path.read_bytes() for top in ("base", "page") for path in Path(top).rglob("*") if path.is_file())
    assert b"SECRET" not in sent and b"rate for strict" in sent


def test_a_users_condition_is_cached_by_the_audio_that_it_makes():
    dataset(names=["a"])
    script("c.py", "def louder(track, file='SECRET.txt'):\n    return track.map(lambda x: x ** int(open(file).read()))")
    found = []
    for power in (1, 1, 3):
        script("SECRET.txt", str(power))
        cached = re.search(r"(\d) from the cache", run("Mix", "c.py:louder[file=SECRET.txt]").stderr)[1]
        found.append((cached, abs(changes(api.load("songs")).iloc[0, 1]) > 0.1))
    assert found == [("0", False), ("2", False), ("1", True)]
    bench("share", "songs", "--out", "page", "--no-audio")
    assert "SECRET" not in Path("page/index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("changing", ["loud", "quiet"])
def test_a_model_that_changed_unseen_at_one_level_alone_is_separated_again(changing):
    dataset()
    setting = os.memfd_create("gain") if hasattr(os, "memfd_create") else pytest.skip("no file here goes unwatched")
    script(
        "hidden.py",
        f"""
        def f(mixture, rate):
            gain = float(open("/proc/{os.getpid()}/fd/{setting}").read())
            return {{"vocals": mixture * (gain if (mixture.max() > 0.03) == {changing == "loud"} else 0.3)}}
        """,
    )
    for gain in (b"0.0" if changing == "quiet" else b"0.9", b"0.3"):
        os.pwrite(setting, gain, 0)
        run("hidden.py:f", "quiet")
    os.close(setting)
    assert np.abs(changes(api.load("songs")).quiet).max() < 1e-4


def test_another_stem_that_goes_silent_is_named():
    dataset()
    script("two.py", "def f(x, rate):\n    return {'vocals': x / 4, 'bass': x / 4 * (rate == 8000)}")
    assert "rate for f (it goes silent in bass)" in run("two.py:f", "rate,vocals").stdout


def test_two_functions_of_one_name_are_two_conditions():
    dataset(names=["a"])
    for name, power in (("one", 1), ("two", 3)):
        script("c.py", f"def bent(track):\n    return track.map(lambda x: x ** {power})")
        run("Mix", "c.py:bent", "--name", name)
    assert re.search(r"bent \(one\) .*\n bent \(two\)", bench("report", "one", "two").stdout)
    assert "2 not comparable" in bench("check", "two", "--baseline", "one", status=1).stdout


def test_the_manuals_condition():
    dataset(names=["a"])
    run("Mix", script("hiss.py", example("cost.md", "hiss.py")) + ":hiss[db=-10]")
    assert changes(api.load("songs")).iloc[0, 1] < 0


@pytest.mark.parametrize(
    ("stress", "said"),
    [
        ("qiet", "quiet"),
        ("mp3[kbps=100]", "kbps must be"),
        ("quiet[dB=3]", "parameter"),
        ("c.py:broken", "failed on a"),
        ("c.py:ragged", "must share one"),
        ("c.py:clean", "called clean"),
    ],
)
def test_a_bad_condition_is_refused_before_any_work(stress, said):
    dataset(names=["a"])
    script(
        "c.py",
        """
        import dataclasses
        def broken(track): return track.mixture
        def ragged(track): return dataclasses.replace(track, mixture=track.mixture[1:])
        def clean(track): return track
        """,
    )
    assert said in run("Mix", stress, status=2).stderr and not Path("results/songs/scores.csv").exists()


def test_runs_side_by_side_and_narrowed_keep_their_conditions():
    dataset()
    for name, algorithm in (("one", "Mix"), ("two", "Mix[gain=0.5]")):
        bench(
            "run", "--algos", algorithm, "--dataset", "songs", "--metrics", "bss4", "--stress", "vocals", "--name", name
        )
    change = changes(api.load("two").query("metric == 'SDR'")).loc[("Mix[gain=0.5]", "b"), "vocals"]
    assert re.search(rf"vocals\[db=-6] .*{change:.2f}", bench("report", "one", "two", "--tracks", "b").stdout)
    bench("export", "two", "--out", "json")
    bench("import", "json", "--name", "back")
    assert api.table("back")["vocals SDR"].item() == pytest.approx(api.table("two")["vocals SDR"].item())
