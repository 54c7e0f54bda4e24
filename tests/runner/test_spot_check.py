"""The cache asks the model, so a changed one never gets an old score, however it was changed."""

import os
import random
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import bench as api
from bench.dsp.fingerprint import agree, sketch
from support import link, plain_sdr, script, stems, values, write

SECONDS = {"a": 0.4, "b": 0.2, "c": 0.3}

# Its gain is a product of five factors. Only the variable shows in Python's audit events or os.environ.
MODEL = """
    import os, subprocess, sys, soundfile

    def gain():
        found = 0.5 if os.path.exists("flag") else 1.0
        found *= os.path.getmtime("stamp") / 1000
        found *= float(os.readlink("latest"))
        found *= soundfile.read("weights.wav")[0][0]
        return found * float(os.environ.get("LEVEL", 1))

    def f(x, rate):
        os.system(f"echo {len(x)} >> calls")
        return {"vocals": x * gain()}

    if __name__ == "__main__":
        x, rate = soundfile.read(sys.argv[1])
        soundfile.write(sys.argv[2] + "/vocals.wav", f(x, rate)["vocals"], rate, "FLOAT")
"""


@pytest.fixture(autouse=True)
def factors(monkeypatch):
    """Return the five factors of the model's gain. Assign to one to change the model."""

    class Factors(dict):
        def __setitem__(self, name, value):
            if name == "flag":
                Path("flag").touch() if (value := 0.5 if self.get(name) == 1 else 1) < 1 else Path("flag").unlink(True)
            elif name == "stamp":
                Path("stamp").touch()
                os.utime("stamp", (0, 1000 * value))
            elif name == "latest":
                Path("latest").unlink(True)
                link(Path("latest"), str(value))
            elif name == "weights":
                soundfile.write("weights.wav", [float(value)], 8000, "DOUBLE")
            else:
                monkeypatch.setenv("LEVEL", str(value))
            super().__setitem__(name, value)

    for seed, (name, seconds) in enumerate(SECONDS.items()):
        write(Path("songs", name), stems(seed, seconds))
    script("my.py", MODEL)
    script("bench.toml", f"[programs.tool]\ncommand = {[sys.executable, 'my.py', '{input}', '{output}']!r}")
    made = Factors()
    for name in ("flag", "stamp", "latest", "weights", "variable"):
        made[name] = 1
    return made


def run(algo="my.py:f", **options):
    """Return the vocals' scores by track, and the tracks that were separated, in order."""
    Path("calls").write_text("", encoding="utf-8")
    scores = api.run(algo, "songs", **{"metrics": "sdr", "targets": "vocals", **options})
    names = {str(round(8000 * seconds)): name for name, seconds in SECONDS.items()}
    found = {key[0]: value for key, value in values(scores).items() if key[3] == "SDR"}
    return found, "".join(names[length] for length in Path("calls").read_text(encoding="utf-8").split())


def right(gain, tracks="abc"):
    made = {name: stems(seed, seconds) for seed, (name, seconds) in enumerate(SECONDS.items())}
    return pytest.approx({t: plain_sdr(made[t]["vocals"], gain * sum(made[t].values())) for t in tracks}, abs=1e-4)


@pytest.mark.parametrize(("algo", "runs"), [("my.py:f", 6), ("tool", 10)])
def test_a_model_that_changes_at_random_never_gets_an_old_score(factors, algo, runs, effort):
    chance, saved = random.Random(0), 0
    for number in range(runs * effort):
        for name in chance.sample(sorted(factors), chance.choice([0, 0, 1, 2])):
            factors[name] = chance.choice([0.5, 0.99, 1, 1.5])
        tracks = chance.sample("abc", chance.choice([1, 2, 3, 3]))
        metrics = chance.choice(["sdr", "sdr", "sdr,si-sdr"])
        workers = chance.choice([1, 2])  # most runs are inline, which is quicker, and shares the same cache
        found, calls = run(algo, tracks=tracks, metrics=metrics, jobs=workers if number % 8 == 1 else None)
        assert found == right(np.prod(list(factors.values())), tracks)
        saved += len(calls) < len(tracks)
    assert saved  # so the cache was in use


@pytest.mark.parametrize("algo", ["my.py:f", "tool"])
def test_an_unchanged_model_costs_its_shortest_track_and_the_run_says_what_it_found(factors, capsys, algo):
    assert run(algo)[1] == "bca" and run(algo) == (right(1), "b")
    assert "is unchanged" in capsys.readouterr().err
    factors["weights"] = 0.5
    assert run(algo, trust_cache=True) == (right(1), "") and "not checked" in capsys.readouterr().err
    assert run(algo, tracks=["c"]) == (right(0.5, "c"), "c") and "has changed" in capsys.readouterr().err
    assert run(algo, trust_cache=True) == (right(0.5), "ba")  # what is known to be stale is not trusted


def test_runs_on_other_tracks_become_one_model_version():
    assert [run(tracks=list(tracks))[1] for tracks in ("a", "c", "abc", "abc")] == ["a", "c", "cab", "a"]


def test_a_random_model_is_named_and_never_cached(capsys):
    script("my.py", MODEL.replace("x * gain()", "x * (1 + int.from_bytes(os.urandom(2)) / 1000)"))
    first, second = run()[0], run()[0]
    assert all(first[name] != second[name] for name in "abc") and "f is random" in capsys.readouterr().err
    assert run()[1] == "bbca" and "f is random" in capsys.readouterr().err
    assert run(trust_cache=True)[1] == "bca"


def test_weights_that_are_replaced_during_a_run():
    replace = "soundfile.write('weights.wav', [0.5], 8000, 'DOUBLE') if len(x) == 2400 else None"
    script("my.py", MODEL.replace('        return {"vocals"', f'        {replace}\n        return {{"vocals"'))
    run()
    assert run()[0] == right(0.5)


def test_a_silent_track_does_not_vouch_for_a_model(factors):
    script("my.py", MODEL.replace("x * gain()", "x * gain(), 'bass': 0 * x"))
    made = stems(1, 0.2)
    write(Path("songs/b"), {name: 0 * audio for name, audio in made.items()})
    run()
    factors["weights"] = 0.5
    found = run()[0]
    assert {name: found[name] for name in "ac"} == right(0.5, "ac")


def test_saved_audio_is_of_the_model_as_it_is_now(factors):
    saving = {"name": "r", "save_audio": True, "tracks": ["a"]}
    assert [run(**saving)[1], run(**saving)[1]] == ["a", "a"]
    factors["weights"] = 0.5
    run(tracks=["a"])
    run(**saving)
    assert np.allclose(soundfile.read("results/r/audio/f/a/vocals.wav")[0], sum(stems(0, 0.4).values()) / 2)


def test_a_fingerprint_allows_rounding_and_no_more():
    noise = np.random.default_rng(0)
    loud, quiet = noise.normal(size=(2, 300_000, 2)) * [[[1]], [[1e-4]]]
    first = sketch({"loud": loud, "quiet": quiet})
    assert agree(first, sketch({"loud": loud * (1 + 1e-4 * noise.normal(size=loud.shape)), "quiet": quiet}))
    assert not agree(first, sketch({"loud": loud, "quiet": 1.003 * quiet}))
    assert not agree(first, sketch({"loud": loud}))
    assert not agree(first, sketch({"loud": np.roll(loud, 2048, axis=0), "quiet": quiet}))
    for start in (0, 123_456, 299_900):
        (changed := loud.copy())[start : start + 100] = 0
        assert not agree(first, sketch({"loud": changed, "quiet": quiet}))


def test_a_changed_suite_is_noticed_and_the_model_is_not_blamed(capsys):
    source = "lambda track, all: [[bench.Score('vocals', 'SDR', len(os.listdir('refs')))] for _ in all]"
    script("s.py", f"import bench, os\nS = bench.Suite({source}, {{'SDR': ''}}, 'x')")
    for files, said in ((1, ""), (1, "f is unchanged"), (2, "suite S has changed")):
        Path("refs", str(files)).mkdir(parents=True, exist_ok=True)
        scores = api.run("Mix,my.py:f", "songs", metrics="s.py:S", targets="vocals", jobs=1)
        cached = {cell["cached"] for cell in scores.attrs["run"]["cells"]}
        assert set(scores.value) == {files} and cached == {"unchanged" in said}
        assert said in (told := capsys.readouterr().err) and "f has changed" not in told


def test_a_suite_is_not_blamed_for_scoring_unlike_another_suite(capsys):
    source = "lambda track, all: [[bench.Score('vocals', 'SDR', 99)] for _ in all]"
    script("s.py", f"import bench\nS = bench.Suite({source}, {{'SDR': ''}}, 'x')")
    for metrics in ("s.py:S", "s.py:S,sdr"):
        scores = api.run("Mix", "songs", metrics=metrics, targets="vocals", jobs=1)
    assert {(cell["suite"], cell["cached"]) for cell in scores.attrs["run"]["cells"]} == {("S", True), ("sdr", False)}
    assert "has changed" not in capsys.readouterr().err


@pytest.mark.parametrize("reason", [{"metrics": "sdr,si-sdr"}, {"save_audio": True, "name": "r"}])
def test_any_track_that_is_separated_anyway_checks_the_cache_too(factors, reason):
    script("my.py", MODEL.replace("x * gain()", "x * (gain() if len(x) > 1600 else 1)"))
    run()
    factors["weights"] = 0.5
    found = run(**reason)[0]
    assert {name: found[name] for name in "ac"} == right(0.5, "ac")


def test_what_a_forced_run_disproved_is_not_trusted(factors):
    run()
    factors["weights"] = 0.5
    run(force=True, tracks=["a"])
    assert run(trust_cache=True) == (right(0.5), "bc")


def test_a_model_that_is_seeded_on_import_is_not_called_random(factors, capsys):
    script(
        "my.py",
        MODEL.replace("x * gain()", "x * gain() * draws.random()") + "    import random; draws = random.Random(0)",
    )
    run()
    factors["weights"] = 0.5
    assert run()[0] == run(force=True)[0] and "random" not in capsys.readouterr().err


@pytest.mark.parametrize("garbage", [b"", b"null", b"[" * 100_000], ids=len)
def test_a_damaged_record_does_not_revive_a_model_that_was_disproved(factors, garbage):
    run()
    factors["weights"] = 0.5
    run(tracks=["a"])
    for path in Path("cache/generations").rglob("*.json"):
        path.write_bytes(garbage)
    assert run(trust_cache=True)[0] == right(0.5)
