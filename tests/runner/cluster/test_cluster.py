"""A real Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import bench as api
from support import BENCH, dataset, needs_dask_clock, plain_sdr, script, stems, wait_for

distributed = pytest.importorskip("distributed", reason='needs the dask extra: pip install -e ".[dask]"')
pytestmark = needs_dask_clock

ADAPTERS = """
    import ctypes, os, time

    def slow(mixture, rate):
        folder = os.environ.get("SIGNS")
        if folder:
            with open(f"{folder}/started", "a") as started:
                started.write(f"{os.getppid()} {os.getpid()}\\n")
            while not os.path.exists(f"{folder}/go") and len(mixture) < 5000:
                time.sleep(0.05)
        return {"vocals": mixture ** 3 + mixture / 2}

    def alone(mixture, rate):
        os.mkdir(busy := os.environ["SIGNS"] + "/busy")
        time.sleep(1)
        os.rmdir(busy)
        return slow(mixture, rate)

    def weighted(mixture, rate, *, weights):
        return {"vocals": mixture * float(open(weights).read()) * (1 + os.path.exists("double"))}

    def by_setting(mixture, rate):
        return {"vocals": slow(mixture, rate)["vocals"] * float(os.environ.get("GAIN", 1))}

    def crashes(mixture, rate):
        ctypes.string_at(0)
"""


@pytest.fixture
def cluster():
    """Yields a function that starts workers and a run, and returns the run, the scheduler and the workers."""
    Path("elsewhere").mkdir()
    script("a.py", ADAPTERS)
    address, processes = Path("scheduler.json").absolute(), []
    environment = {**os.environ, "SIGNS": str(Path.cwd()), "BENCH_CACHE": str(Path("remote").absolute())}
    loopback = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        address,
    ]

    def dask(*arguments, **variables):
        program = [sys.executable, "-m", "dask", *arguments, *loopback]
        env = environment | variables
        processes.append(subprocess.Popen(program, cwd="elsewhere", env=env, stderr=subprocess.DEVNULL))
        return processes[-1]

    def start(algos, workers=1, options=("--nthreads", "1"), limits=()):
        dask("scheduler", "--port", "0")
        for _ in range(workers):
            dask("worker", "--no-nanny", *options)
        for limit in limits:
            start.worker(limit)
        wait_for(lambda: address.exists() and address.read_text(encoding="utf-8").endswith("}"))
        if limits:
            with distributed.Client(scheduler_file=str(address)) as client:
                client.wait_for_workers(len(limits), timeout=60)
        words = ["run", "--algos", algos, "--dataset", "songs", "--metrics", "sdr,bss", "--name", "dask", "--scheduler"]
        command = [*BENCH, *words, json.loads(address.read_text(encoding="utf-8"))["address"]]
        processes.append(subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8"))
        return processes[-1], *processes[:-1]

    start.worker = lambda limit, **env: dask("worker", "--no-nanny", "--nthreads", "1", "--memory-limit", limit, **env)
    yield start
    for process in processes:
        process.kill()
        process.communicate()


def started():
    return (
        [tuple(map(int, line.split())) for line in Path("started").read_text(encoding="utf-8").splitlines()]
        if Path("started").exists()
        else []
    )


@pytest.mark.slow
def test_a_pattern_and_a_manifest_reach_a_worker_in_another_folder(cluster):
    dataset(names="a", seconds=0.5)
    Path("mine.csv").write_text("track,vocals\na,songs/a/mixture.wav\n", encoding="utf-8")
    run, *_ = cluster("Mix")
    run.wait()
    address = json.loads(Path("scheduler.json").read_text(encoding="utf-8"))["address"]
    scores = api.score("mine.csv", "songs/{track}/{stem}.wav", metrics="sdr", scheduler=address)
    made = stems(seconds=0.5)
    assert list(scores.value) == pytest.approx([plain_sdr(made["vocals"], sum(made.values()))])


@pytest.mark.slow
def test_a_lost_worker(cluster):
    dataset(names="abcd", seconds=0.5)
    run, _, *workers = cluster(algos := "Ad,a.py:slow,a.py:crashes", workers=2)
    wait_for(lambda: {parent for parent, _ in started()} == {worker.pid for worker in workers})
    Path("a.py").rename("moved.py")  # the workers never needed the file
    workers[0].kill()
    Path("go").touch()
    assert run.wait(200) == 1
    Path("moved.py").rename("a.py")
    local = api.run(algos, "songs", metrics="sdr,bss", force=True)
    assert api.load("results/dask").equals(local)
    assert set(local[local.status != "ok"].algorithm) == {"crashes"}


@pytest.mark.slow
def test_an_interrupt_stops_the_work(cluster):
    dataset(names="abc", seconds=0.5)
    run, _, worker = cluster("a.py:slow")
    wait_for(started)
    run.send_signal(signal.SIGTERM)
    assert run.wait(30) == 130
    wait_for(lambda: not psutil.Process(worker.pid).children())
    assert worker.poll() is None and len(started()) == 1


@pytest.mark.slow
def test_a_lost_scheduler_is_a_plain_error_that_keeps_finished_cells(cluster):
    dataset(names="a", seconds=1)  # the longest goes first, and is not held up
    dataset(names="b", seconds=0.5)
    Path("go").touch()
    script("a.py", ADAPTERS.replace('not os.path.exists(f"{folder}/go") and ', ""))
    run, scheduler, _ = cluster("a.py:slow", options=("--nthreads", "2"))
    wait_for(lambda: len(started()) == 2 and len(list(Path("cache/cells").rglob("*.json"))) == 2)
    scheduler.kill()
    said = run.communicate(timeout=60)[1]
    assert run.returncode == 2 and "lost the scheduler" in said and "Traceback" not in said
    assert len(list(Path("cache/cells").rglob("*.json"))) == 2


@pytest.mark.slow
def test_tracks_wait_for_the_workers_memory_and_keep_their_model(cluster):
    dataset(names="abc", seconds=1)
    run, *_ = cluster("a.py:alone", options=("--nthreads", "3", "--memory-limit", "800MB"))
    assert run.wait(200) == 0, run.stderr.read()
    assert len(started()) == 3 and len(set(started())) == 1


@pytest.mark.slow
def test_a_relative_path_is_read_where_it_was_hashed_and_a_workers_cache_is_not_trusted(cluster):
    dataset(names="a")
    script("elsewhere/gain", "0.9")
    script("gain", "0.25")
    made, (run, *_) = stems(), cluster("a.py:weighted[weights=gain]")
    for gain in (0.25, 0.5):
        assert (run.wait(200) if gain == 0.25 else subprocess.call(run.args)) == 0
        found = api.load("results/dask").query("suite == 'sdr'").value.iloc[0]
        assert found == pytest.approx(plain_sdr(made["vocals"], gain * sum(made.values())), abs=1e-4)
        Path("double").touch()


@pytest.mark.slow
def test_a_large_worker_that_is_replaced(cluster):
    dataset(names="ab", seconds=0.5)
    run, _, _, large = cluster("a.py:slow", workers=0, limits=("450MB", "4GB"))
    wait_for(started)
    assert started()[0][0] == large.pid
    large.kill()
    cluster.worker("4GB")
    Path("go").touch()
    assert run.wait(120) == 0


@pytest.mark.slow
def test_the_last_worker_goes_and_the_next_has_another_setting(cluster):
    dataset(names="a", seconds=0.4)  # it goes first, and is not held up
    dataset(names="b", seconds=0.5)
    script("a.py", ADAPTERS.replace("len(mixture) < 5000", "len(mixture) > 3200"))
    run, _, worker = cluster("a.py:by_setting")
    wait_for(lambda: list(Path("cache/cells").rglob("*.json")) and len(started()) == 2)
    worker.kill()
    assert any("last Dask worker has gone" in line for line in run.stderr)
    Path("go").touch()
    cluster.worker("4GB", GAIN="2")
    assert "the workers differ in $GAIN" in " ".join(run.stderr.read().split()) and run.wait(60) == 1


@pytest.mark.slow
def test_the_cache_is_held_against_the_workers_variables(cluster, monkeypatch):
    dataset(names="a")
    run, _, worker = cluster("a.py:by_setting")
    assert run.wait(120) == 0

    def again():
        subprocess.run([*run.args, "--trust-cache"], check=True, timeout=120)
        return (scores := api.load("results/dask")).value.iloc[0], scores.attrs["run"]["cells"][0]["cached"]

    monkeypatch.setenv("GAIN", "3")  # which the model does not see
    first, cached = again()
    worker.kill()
    cluster.worker("4GB", GAIN="2")
    assert cached and again()[0] != first
