"""The examples of docs/your-model.md and docs/extending.md, run as written."""

import os
import re
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import bench as api
from bench.core import shell
from bench.runner.experiment import read_config
from support import ROOT, bench, bench_as_process, dataset, example, script, write

PAGE = "your-model.md"


def copy(name, page=PAGE):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(example(page, name), encoding="utf-8")


def documented(containing, run=bench):
    """The page's own command, on a small dataset in place of its own."""
    lines = re.findall(r"^bench (.*)$", (ROOT / "docs" / PAGE).read_text(encoding="utf-8"), re.MULTILINE)
    arguments = shlex.split(next(line for line in lines if containing in line))
    run(*arguments, "--dataset", "songs", "--name", "out")
    return api.load("results/out")


def install(folder, monkeypatch):
    """Install a package where only new processes will find it."""
    if not (find_spec("pip") and find_spec("setuptools")):
        pytest.skip("this Python has no pip or setuptools, as the one that CI builds for Wine")
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", "site", f"./{folder}"], check=True, capture_output=True)
    monkeypatch.setenv("PYTHONPATH", str(Path("site").absolute()))


@pytest.fixture
def as_function(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    dataset()
    copy("my.py")
    table = documented("my.py:separate")
    assert set(table.algorithm) == {"separate", "separate[cutoff=300]", "NNM"}
    return table.query("algorithm == 'separate'").value.to_numpy()


@pytest.mark.slow
def test_an_installed_package_beside_a_broken_one(as_function, monkeypatch):
    copy("centre/pyproject.toml")
    Path("centre/my.py").write_text(Path("my.py").read_text(encoding="utf-8"), encoding="utf-8")
    Path("my.py").unlink()
    broken = "".join(
        f'\n[project.entry-points."bench.{group}"]\nBroken = "absent:x"\n' for group in ("datasets", "metrics")
    )
    with Path("centre/pyproject.toml").open("r+", encoding="utf-8") as file:
        text = file.read().replace('Centre = "my:separate"', 'Centre = "my:separate"\nBroken = "absent:x"') + broken
        file.seek(0)
        file.write(text)
    install("centre", monkeypatch)
    table = documented("Centre", bench_as_process)
    np.testing.assert_array_equal(table.query("algorithm == 'Centre'").value, as_function)
    assert bench_as_process("list").stdout.count("BROKEN: absent could not be imported") == 3
    done = bench_as_process("run", "--algos", "Broken,Centre", "--dataset", "songs", status=1)
    assert "Broken failed on a" in done.stderr and "dataset plug-in Broken is broken" in done.stderr
    assert api.load("results/songs").query("algorithm == 'Centre'").value.notna().all()


def test_a_program_and_a_folder(as_function):
    copy("bench.toml")
    copy("centre_cli.py")
    np.testing.assert_allclose(documented("centre-cli").value, as_function, atol=1e-4)
    Path("bench.toml").unlink()
    for name in "ab":
        subprocess.run(
            [sys.executable, "centre_cli.py", f"songs/{name}/mixture.wav", write(Path("my-model", name), {}), "150"],
            check=True,
        )
    bench("score", "my-model", "--dataset", "songs", "--name", "out")
    table = api.load("results/out")
    assert set(table.algorithm) == {"my-model"}
    np.testing.assert_allclose(table.value, as_function.reshape(2, 2, 4)[:, 0].ravel(), atol=1e-4)


@pytest.mark.slow
def test_the_dataset_hook(monkeypatch):
    copy("stereo_pairs.py", "extending.md")
    Path("pairs").mkdir()
    Path("stereo_pairs.py").rename("pairs/stereo_pairs.py")
    points = '[project.entry-points."bench.datasets"]\npairs = "stereo_pairs:DATASET"'
    Path("pairs/pyproject.toml").write_text(f'[project]\nname = "pairs"\nversion = "1"\n{points}', encoding="utf-8")
    install("pairs", monkeypatch)
    noise = np.random.default_rng(0).normal(size=(2, 4000, 2))
    write(Path("set"), {"one.sung": noise[0], "one.band": noise[1]})
    assert "in vocal SDR, on one." in bench_as_process("run", "--algos", "Mix", "--dataset", "set").stdout


def test_the_recipes_are_valid_declarations():
    copy("recipes.toml")
    assert list(read_config(Path("recipes.toml"))[1]) == ["demucs", "umx", "spleeter"]


@pytest.mark.processes
def test_a_program_gets_float_wav_and_no_shell():
    dataset(names=["$(touch pwned); a"])
    script(
        "copy.py",
        """
        import shutil, soundfile, sys
        assert soundfile.info(sys.argv[1]).subtype == 'FLOAT'
        assert sys.argv[3] == '$HOME; {x}'
        shutil.copy(*sys.argv[1:3])
        """,
    )
    programs = {
        "good": f'command = [{sys.executable!r}, "-P", "copy.py", "{{input}}", "{{output}}/v.wav", "$HOME; {{{{x}}}}"]'
        '\noutputs = { vocals = "{output}/v.wav" }',
        "absent": 'command = ["no-such-program", "{input}"]',
        "idle": f'command = [{sys.executable!r}, "-c", "pass", "{{input}}"]',
        "angry": f'command = [{sys.executable!r}, "-P", "-c", "raise SystemExit(\'no GPU\')", "{{input}}"]',
    }
    Path("bench.toml").write_text(
        "".join(f"[programs.{name}]\n{body}\n" for name, body in programs.items()), encoding="utf-8"
    )
    table = api.run(list(programs), "songs", metrics="sdr")
    assert table.query("algorithm == 'good'").value.notna().all() and not Path("pwned").exists()
    absent, idle, angry = table.attrs["run"]["failures"]
    assert "cannot run no-such-program" in absent["reason"] and "it wrote nothing" in idle["reason"]
    assert "status 1" in angry["reason"] and "no GPU" in angry["log"]


def test_a_whole_experiment_with_flags_on_top():
    dataset("project/songs")
    script("project/mine.py", "def f(mixture, rate): return {'vocals': mixture / 3}")
    script(
        "project/bench.toml", 'algos = "Mix,mine.py:f"\ndataset = "songs"\nmetrics = ["bss"]\nname = "x"\nforce = true'
    )
    bench("run", "--config", "project/bench.toml", "--metrics", "sdr")
    table = api.load("results/x")
    assert (set(table.algorithm), set(table.suite)) == ({"Mix", "f"}, {"sdr"})
    inherited = [f"--algos={Path('project/mine.py')}:f", f"--dataset={Path('project/songs')}"]
    assert shell.command(inherited) in table.attrs["run"]["command"]


CLEAN = 'algos = ["NNM[neighbours=8,cutoff=1]"]\nname = "café"\ntimeout = 1.5\n'


@pytest.mark.parametrize("saved", [CLEAN.encode("utf-8-sig"), CLEAN.replace("\n", "\r\n").encode("utf-16")])
def test_bench_toml_as_windows_saves_it(saved):
    Path("bench.toml").write_bytes(saved)
    assert read_config()[0] == {"algos": ["NNM[neighbours=8,cutoff=1]"], "name": "café", "timeout": 1.5}


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (CLEAN.encode("cp1252"), "line 2: the text is not UTF-8"),
        (CLEAN.replace("1.5", "1,5").encode(), "decimal point"),
        ("name = “x”".encode(), "curly quotes"),
        (rb'dataset = "C:\data"', "backslash"),
        (b'algo = "NNM"', "Did you mean algos?"),
        (b'jobs = "2"', "jobs must be a whole number"),
        (b"[run]\njobs = 2", "under no heading"),
        (b'[programs.x]\ncommand = "x {input}"', "list of quoted words"),
        (b'[programs.x]\ncommand = ["x", "{inptu}"]', "Did you mean input?"),
    ],
)
def test_a_faulty_bench_toml_names_its_cause(saved, cause):
    Path("bench.toml").write_bytes(saved)
    with pytest.raises(api.BenchError, match=f"bench.toml.*{re.escape(cause)}"):
        read_config()
