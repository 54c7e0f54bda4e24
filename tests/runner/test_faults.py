"""A run survives crashes, hangs, interrupts and full disks. Each fault is really caused, and not mocked."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import bench as api
from support import WINDOWS, bench, bench_as_process, dataset, needs_posix, script, wait_for

ADAPTERS = """
    import ctypes, os, subprocess, sys, time
    import numpy as np

    def good(mixture, rate, *, level=0.5):
        print("chatter on standard output")
        with open("calls", "a") as calls:
            calls.write(f"{level}\\n")
        return {"vocals": level * mixture}

    def raises(mixture, rate):
        print("loading the weights")
        raise ValueError("no such layer")

    def stacked(mixture, rate): return {"vocals": np.stack([mixture, mixture])}
    def nan(mixture, rate): return {"vocals": mixture * np.nan}
    def bare(mixture, rate): return mixture
    def exits(mixture, rate): sys.exit(0)
    def reads(mixture, rate): input()
    def killed(mixture, rate): os.kill(os.getpid(), 9)

    def mutates(mixture, rate):
        mixture *= 0.5
        return {"vocals": mixture}

    def spawn():
        sleep = [sys.executable, "-c", "import time; time.sleep(300)"]
        children = [subprocess.Popen(sleep), subprocess.Popen(sleep, start_new_session=True)]
        with open("pids", "a") as pids:
            pids.write("".join(f"{pid}\\n" for pid in [os.getpid(), *(child.pid for child in children)]))

    def crashes(mixture, rate):
        spawn()
        ctypes.c_char.from_address(1).value

    def hangs(mixture, rate):
        if not os.path.exists("go"):
            spawn()
            # It sleeps with the interpreter's lock held.
            ctypes.PyDLL("kernel32").Sleep(300_000) if os.name == "nt" else ctypes.PyDLL(None).sleep(300)
        return {"vocals": mixture}
"""
# This is the command without its figures, which would take most of its time.
_NO_FIGURES = """
import gc
gc.disable()
from bench import cli
from bench.report import publish
publish.preload = publish.figures.save = lambda *_, **__: None
cli.main()
"""
UNDRAWN = [sys.executable, "-Pc", _NO_FIGURES]
CRASH = "access violation" if WINDOWS else "SIGSEGV"
REASONS = {
    "raises": "ValueError: no such layer",
    "stacked": "under its own name",
    "nan": "NaN",
    "bare": "not a dict",
    "exits": "SystemExit",
    "reads": "EOFError",
    "killed": "status 9" if WINDOWS else "SIGKILL",
    "mutates": "changed its input",
    "crashes": CRASH,
    "hangs": "timed out after 2 s",
}


@pytest.fixture(autouse=True)
def adapters(monkeypatch):
    script("a.py", ADAPTERS)
    dataset(seconds=0.5)
    Path("tmp").mkdir()
    monkeypatch.setattr("support.BENCH", UNDRAWN)
    monkeypatch.setenv("TMPDIR", str(Path("tmp").absolute()))


def command(algos, *more):
    return ["run", "--algos", algos, "--dataset", "songs", "--metrics", "sdr", *more]


def survivors():
    alive = []
    for pid in map(int, Path("pids").read_text(encoding="utf-8").split()):
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                alive.append(pid)
    return alive


def calls():
    return len(Path("calls").read_text(encoding="utf-8").split())


def test_one_bad_cell_costs_one_cell():
    script("import_crash.py", "import ctypes\nctypes.c_char.from_address(1).value")
    algos = ",".join(["a.py:good", *(f"a.py:{name}" for name in REASONS), "import_crash.py:f", "a.py:good[level=0.25]"])
    done = bench_as_process(*command(algos, "--timeout", "2", "--metrics", "peass-ratios", "--tracks", "a"), status=1)
    table = api.load("results/songs")
    assert set(table[table.status == "ok"].algorithm) == {"good", "good[level=0.25]"}
    assert table[table.algorithm.str.startswith("good")].value.notna().all()
    assert calls() == 2  # the estimates that waited for PEASS outlived the crashes
    report = Path("reports/songs/report.md").read_text(encoding="utf-8")
    for name, reason in {**REASONS, "f": CRASH}.items():
        assert all(reason in text for text in table[table.algorithm == name].reason)
        assert reason in report and reason in done.stderr
    assert "loading the weights" in report and "in crashes" in report
    assert "chatter" not in done.stdout
    assert survivors() == [] and list(Path("tmp").iterdir()) == []


@pytest.mark.processes
def test_a_suite_that_fails_on_one_estimate_fails_one_cell():
    script(
        "suite.py",
        """
        import os
        from bench import Score
        from bench import Suite

        def score(track, estimates):
            if any(abs(stems["vocals"]).max() > 1 for stems in estimates):
                os.abort()
            return [[Score(target, "One", 1) for target in stems] for stems in estimates]

        S = Suite(score, {"One": ""}, "fragile")
        """,
    )
    table = api.run("a.py:good[level=0.5|99|0.25]", "songs", metrics="suite.py:S,sdr", tracks="a")
    failed = table[table.status == "failed"]
    assert set(zip(failed.algorithm, failed.suite, strict=True)) == {("good[level=99]", "S")}
    assert len(table.dropna(subset="value")) == 10


@needs_posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_an_interrupted_run_loses_nothing_and_leaves_nothing(name):
    how = getattr(signal, name)
    arguments = command("a.py:good,a.py:hangs")
    process = subprocess.Popen(
        [*UNDRAWN, *arguments, "--jobs", "2"],
        stderr=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
    )
    wait_for(lambda: Path("pids").exists() and len(Path("pids").read_text(encoding="utf-8").split()) == 6)
    os.killpg(process.pid, how)
    said = process.communicate(timeout=60)[1]
    assert process.returncode == (-how if how == signal.SIGKILL else 130) and "Traceback" not in said
    wait_for(lambda: not survivors() and not list(Path("tmp").iterdir()))
    assert not Path("results/songs/scores.csv").exists()
    Path("go").touch()
    assert "2 from the cache, 0 failed" in bench(*arguments).stderr
    assert calls() == 3  # with the spot check's


def limited(size):
    """Writes past `size` bytes fail in the kernel, part-way through, as on a full disk."""
    import resource

    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@needs_posix
def test_no_room_for_estimates_or_for_results():
    bench(*command("a.py:good"))
    before = {path: path.read_bytes() for path in Path("results/songs").iterdir()}
    more = command("a.py:good[level=0.1|0.2]", "--trust-cache")
    assert "is the disk full?" in bench_as_process(*more, status=2, preexec_fn=limited(20000)).stderr
    api.run(more[2], "songs", metrics="sdr")
    assert "run.json: File too large" in bench_as_process(*more, status=2, preexec_fn=limited(1500)).stderr
    assert {path: path.read_bytes() for path in Path("results/songs").iterdir()} == before
    assert "4 from the cache" in bench(*more).stderr


@pytest.mark.skipif(not shutil.which("unshare"), reason="only Linux can mount a private disk")
def test_a_disk_that_is_really_full(monkeypatch):
    Path("disk").mkdir()
    if subprocess.run(["unshare", "-rm", "mount", "-t", "tmpfs", "none", "disk"], capture_output=True).returncode:
        pytest.skip("a private tmpfs cannot be mounted here")
    monkeypatch.setenv("BENCH_CACHE", "disk")
    steps = 'mount -t tmpfs -o size=20k none disk; "$@"; echo status $?; mount -o remount,size=1m disk; "$@" >/dev/null'
    arguments = [*UNDRAWN, *command("a.py:good[level=0.1|0.2|0.3]", "--jobs", "1")]
    done = subprocess.run(
        ["unshare", "-rm", "sh", "-c", steps, "sh", *arguments], capture_output=True, encoding="utf-8"
    )
    assert done.stdout == "status 2\n" and "No space left" in done.stderr and "Traceback" not in done.stderr
    assert "6 cells: 3 from the cache, 0 failed" in done.stderr


def test_runs_at_once_corrupt_nothing():
    algos = {"x": "a.py:good[level=0.1|0.2]", "y": "a.py:good[level=0.2|0.3]"}
    commands = [command(algos["x"], "--name", "x"), *(command(typed, "--name", "y") for typed in algos.values())]
    processes = [subprocess.Popen([*UNDRAWN, *each], stdout=subprocess.DEVNULL) for each in commands]
    assert [process.wait(120) for process in processes] == [0, 0, 0]
    for name in "xy":
        stored = api.load(f"results/{name}")
        typed = next(typed for typed in algos.values() if typed in stored.attrs["run"]["command"])
        assert stored.equals(api.run(typed, "songs", metrics="sdr", force=True))
        assert typed in Path("reports", name, "report.md").read_text(encoding="utf-8")
