"""One system's row is never of two models, and a file that changes harmlessly fails nothing."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import bench as api
from bench.runner import nearby
from support import bench, script, stems, write

# It trains, by overwriting its weights in place, after it has separated a track of `after` samples.
MODEL = """
    import functools, os, subprocess, sys, time, numpy as np, soundfile

    def read(path="best.npy"): return np.load(path)
    def read_from_c(path="best.wav"): return soundfile.read(path)[0][0]
    once, once_from_c = functools.cache(read), functools.cache(read_from_c)
    mapped = functools.cache(lambda: np.load("best.npy", mmap_mode="r"))
    def chance(): return np.random.default_rng().uniform(1, 2, (400, 1))

    def train():
        if os.path.exists("training"):
            overwrite = "f = open('best.npy', 'r+b'); f.seek(-8, 2); f.write(__import__('struct').pack('d', 0.9))"
            subprocess.run([sys.executable, "-Ic", overwrite + "; f.close()"], check=True)
            soundfile.write("best.wav", [0.9], 8000, "DOUBLE")
            os.remove("training")

    def f(x, rate, weights=""):
        estimate = x * np.resize({gain}, (len(x), 1))
        if len(x) == {after}:
            train()
        return {{"vocals": estimate}}

    if __name__ == "__main__":
        x, rate = soundfile.read(sys.argv[1])
        soundfile.write(sys.argv[2] + "/vocals.wav", f(x, rate)["vocals"], rate, "FLOAT")
"""


@pytest.fixture(autouse=True)
def songs_and_weights():
    for seed, name in enumerate("abc"):
        write(Path("songs", name), stems(seed, 0.1 * (seed + 1)))
    np.save("best.npy", 0.25)
    soundfile.write("best.wav", [0.25], 8000, "DOUBLE")
    Path("training").touch()


def run(gain, algo="my.py:f", after=800, arguments=(), **options):
    script("my.py", MODEL.format(gain=gain, after=after))
    script("bench.toml", f"[programs.tool]\ncommand = {[sys.executable, 'my.py', '{input}', '{output}', *arguments]}")
    return api.run(algo, "songs", **{"metrics": "sdr", "targets": "vocals", **options})


def make_it_a_long_run():
    for seed in range(3, 10):
        write(Path("songs", f"more{seed}"), stems(seed, 0.11))


@pytest.fixture
def unmentioned(tmp_path_factory):
    """Return a file of weights far from the model, and code that works out its path without mentioning it."""
    soundfile.write(path := tmp_path_factory.mktemp("far") / "w.wav", [0.25], 8000, "DOUBLE")
    return path, f"bytes.fromhex({str(path).encode().hex()!r}).decode()"


def assert_failed_for(name, scores, tracks=3):
    assert set(scores.status) == {"failed"} and scores.value.isna().all() and len(scores) == tracks
    assert all(name in reason and "copy" in reason for reason in scores.reason)


@pytest.mark.parametrize(
    ("gain", "algo", "file"),
    [
        ("read()", "my.py:f", "best.npy"),
        ("mapped()", "my.py:f", "best.npy"),
        ("read() * chance()", "my.py:f", "best.npy"),
        ("read_from_c()", "my.py:f", "best.wav"),
        ("read_from_c(weights) * chance()", "my.py:f[weights=best.wav]", "best.wav"),
        ("read()", "tool", "best.npy"),
    ],
)
def test_weights_that_are_overwritten_between_tracks_fail_the_system(gain, algo, file):
    assert_failed_for(file, run(gain, algo))


def test_the_command_fails_that_system_alone_and_the_next_run_has_none_of_its_scores():
    script("my.py", MODEL.format(gain="read_from_c()", after=800))
    bench("run", "--algos", "my.py:f,Mix", "--dataset", "songs", "--metrics", "sdr", "--name", "r", status=1)
    assert set(api.load("results/r").query("status == 'ok'").algorithm) == {"Mix"}
    assert run("read_from_c()", trust_cache=True).equals(run("read_from_c()", force=True))


def test_weights_that_only_long_tracks_use():
    assert_failed_for("best.wav", run("read_from_c() if len(x) > 800 else 1", "my.py:f[weights=best.wav]", after=1600))


def test_a_function_object_is_checked_too():
    def f(x, rate):
        gain = np.load("best.npy")
        np.save("best.npy", 0.9)
        return {"vocals": x * gain}

    assert_failed_for("best.npy", run("1", f))


@pytest.mark.parametrize("gain", ["read()", "read_from_c()"])
def test_cached_cells_of_one_model_do_not_join_fresh_cells_of_another(gain):
    Path("training").unlink()
    write(Path("songs/b"), stems(1, 0.1))  # or the spot check would take it too, as the longest
    run(gain, tracks=["a", "b"])
    Path("training").touch()  # so it trains once the spot check has passed
    assert_failed_for("best.", run(gain))


def test_workers_that_loaded_other_weights():
    wait = "[time.sleep(0.02) for _ in iter(lambda: os.path.exists('{}'), {})]".format
    late = f"({wait('training', False)}, once(), open('loaded', 'w'))[1]"
    gain = f"(once(), train(), {wait('loaded', True)})[0] if len(x) == 800 else {late}"
    assert_failed_for("best.npy", run(gain, jobs=2))


@pytest.mark.parametrize("factor", ["1", "chance() ** 0.1"])
def test_weights_that_lie_elsewhere_and_are_read_unseen(unmentioned, factor):
    make_it_a_long_run()
    read_and_train = f"(read_from_c(path := {unmentioned[1]}), soundfile.write(path, [0.9], 8000, 'DOUBLE'))[0]"
    assert_failed_for("something", run(f"{read_and_train} * {factor}", after=0), tracks=10)


@pytest.mark.parametrize("case", ["near the model", "far, for the longest track of a long run"])
def test_a_file_that_one_track_reads_unseen_gives_no_stale_score(unmentioned, case):
    (file, spelt), samples = ("best.wav", ""), 1600
    if case != "near the model":
        (file, spelt), samples = unmentioned, 2400
        make_it_a_long_run()
    gain = f"read_from_c({spelt}) if len(x) == {samples} else 1"
    old = run(gain, after=0)
    soundfile.write(file, [0.9], 8000, "DOUBLE")
    new = run(gain, after=0)
    assert not new.equals(old) and new.equals(run(gain, after=0, force=True))


@pytest.mark.parametrize(
    ("algo", "spelt"),
    [
        ("my.py:f", "{far!r}"),
        ("tool", "os.path.expanduser('~/my models/w.wav')"),
        ("tool", "os.path.join(os.environ['MODELS'], 'w.wav')"),
        ("tool", "__import__('pathlib').Path.home() / 'my models' / 'w.wav'"),
        ("tool", "os.path.expandvars(open('settings.yaml').read()[6:-1])"),
        ("my.py:f", "__import__('json').load(open('settings.json'))['long']"),
    ],
)
def test_weights_that_lie_elsewhere_and_that_one_track_reads_unseen(tmp_path_factory, monkeypatch, algo, spelt):
    (folder := tmp_path_factory.mktemp("home") / "my models").mkdir()
    for name, value in {"HOME": folder.parent, "USERPROFILE": folder.parent, "MODELS": folder}.items():
        monkeypatch.setenv(name, str(value))
    script("settings.json", json.dumps({"long": (far := (folder / "w.wav").as_posix())}))
    script("settings.yaml", "long: ${HOME}/my models/w.wav\n")
    found = []
    for weight in (0.25, 0.9):
        soundfile.write(far, [weight], 8000, "DOUBLE")
        found.append(run(f"read_from_c({spelt.format(far=far)}) if len(x) == 1600 else 1", algo, after=0))
    assert set(found[1].status) == {"ok"} and not found[0].equals(found[1])


@pytest.mark.parametrize("place", [".ckpt/w.txt", "results/exp/w.txt"])
def test_a_program_s_weights_in_a_hidden_folder_or_beside_the_runs(place):
    Path(place).parent.mkdir(parents=True)
    found = []
    for weight in ("0.25", "0.9"):
        script(place, weight)
        found.append(run(f"float(open({place!r}).read()) if len(x) == 1600 else 1", "tool", after=0))
    assert not found[0].equals(found[1])


@pytest.mark.parametrize("gain", ["read() if len(x) == 1600 else 1", "read() * chance() ** 9"])
def test_a_replaced_file_that_the_first_and_longest_tracks_do_not_show(gain):
    assert_failed_for("best.", run(gain, "tool", after=1600))


def test_a_model_that_tosses_a_coin_is_not_failed():
    make_it_a_long_run()
    Path("training").unlink()
    tosses = "([1] * 10 + [2, 2, 2, 1])[open('tosses', 'a').write('x') and os.path.getsize('tosses') - 1]"
    script("tosses", "")
    assert set(run(f"(os.system(''), {tosses})[1]", after=0).status) == {"ok"}
    assert Path("tosses").stat().st_size == 14  # so the check saw three equal repeats, and went on


def test_a_newer_checkpoint_counts_unless_a_parameter_names_the_model_s(capsys):
    newest = "(os.system(''), read(weights or max(__import__('glob').glob('*.npy'))))[1] if len(x) == 1600 else 1"
    algos = ("my.py:f", "my.py:f[weights=best.npy]")
    old = [run(newest, algo, after=0) for algo in algos]
    np.save("later.npy", 0.9)
    assert not run(newest, algos[0], after=0).equals(old[0])
    assert run(newest, algos[1], after=0).equals(old[1]) and "is unchanged" in capsys.readouterr().err


def test_documents_other_code_and_a_models_own_log_do_not_empty_the_cache():
    gain = "(os.system('echo x > last.txt'), open('calls', 'a').write(f'{len(x)} '), 0.5)[-1]"
    for text in ("# one", "# two"):
        for name in ("last.txt", "paper.tex", "train.py", "calls"):
            script(name, text + "\n")
        run(gain, after=0)
    assert sorted(Path("calls").read_text(encoding="utf-8").split()[2:]) == ["800"]


@pytest.mark.parametrize(
    ("gain", "algo"), [("once()", "my.py:f"), ("once_from_c(weights)", "my.py:f[weights=best.wav]")]
)
def test_weights_that_were_loaded_before_they_changed_are_one_model_but_not_the_next_runs(gain, algo):
    old, new = (run(gain, algo, trust_cache=True) for _ in range(2))
    assert old.value.equals(run("0.25").value) and new.value.equals(run("0.9").value)


HARMLESS = {
    "a log": "print(len(x), file=open('log.txt', 'a+'), flush=True)",
    "a scratch file": "soundfile.write('scratch.wav', x, rate), open('scratch.wav', 'rb').read()",
    "a download": "os.path.exists('models/net.npy') or np.save('models/net.npy', 1), read('models/net.npy')",
}


@pytest.mark.parametrize("algo", ["my.py:f[weights=models]", "tool"])
@pytest.mark.parametrize("factor", ["0.5", "chance()"])
def test_a_models_own_files_fail_nothing(algo, factor):
    script("log.txt", "an earlier run's\n")
    Path("models").mkdir()
    gain = f"({', '.join(HARMLESS.values())}, {factor})[-1]"
    assert set(run(gain, algo, after=0, arguments=["log.txt", "models"]).status) == {"ok"}


def test_a_suite_whose_weights_change_fails_alone():
    source = """
        import bench, numpy as np
        def score(track, batch):
            value = float(np.load("best.npy"))
            np.save("best.npy", 0.9)
            return [[bench.Score("vocals", "X", value)] for _ in batch]
        S = bench.Suite(score, {"X": ""}, "x")
    """
    scores = run("1", "Mix", metrics=["sdr", script("s.py", source) + ":S"], jobs=1)
    assert_failed_for("best.npy", scores[scores.suite == "S"])
    assert set(scores[scores.suite == "sdr"].status) == {"ok"}


def test_any_source_can_be_searched_for_places_and_comments_mention_none(tmp_path_factory):
    far = tmp_path_factory.mktemp("far")
    Path("net").mkdir()
    script("net/conf.py", f"W = '{(far / 'w').as_posix()}_{{}}.bin'  # was {(far / 'old').as_posix()}")
    script(
        "main.py",
        "from net import conf\nhop = 8 // 4, '/', '//', '~', '..', '', '~nobody/x', '/dev/stdin', '/*', '/**'",
    )
    for name in ("w_1.bin", "old"):
        (far / name).touch()
    assert set(map(Path, nearby.mentioned_places([str(Path("main.py").absolute())]))) == {
        Path.cwd() / "net",
        far / "w_1.bin",
    }
