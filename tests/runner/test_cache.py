import os
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import soundfile

import bench as api
from bench.core.files import write_text
from bench.runner import executors, plan, scoring
from bench.runner.adapters.algorithm import single
from bench.runner.cache import Present
from bench.runner.experiment import OPTIONS, Experiment, Option
from bench.runner.job import Job
from bench.runner.plan import Plan
from support import HALF, bench, dataset, script, stems, write

COUNTED = """
    import os

    def f(mixture, rate, *, level=0.5):
        with open("calls", "a") as calls:
            calls.write("x")
        if os.path.exists("fail"):
            raise OSError("the GPU is busy")
        return {"vocals": level * mixture * 1.0}
"""


def computed(algos="mine.py:f", metrics="sdr", **options):
    """Return how many separations a run needs, with no spot check."""
    Path("calls").write_text("", encoding="utf-8")
    api.run(algos, "songs", metrics=metrics, trust_cache=True, **options)
    return len(Path("calls").read_text(encoding="utf-8"))


def test_only_what_changed_is_computed():
    dataset(seconds=0.2)
    script("mine.py", COUNTED)
    assert (computed(), computed()) == (2, 0)
    assert computed("mine.py:f,mine.py:f[level=0.5|0.3]") == 2  # the default, spelt out, is the same cell
    assert (computed(force=True), computed(metrics="sdr,si-sdr"), computed(excerpt=(0, 0.1))) == (2, 2, 2)

    for path, change in (
        (Path("mine.py"), lambda: script("mine.py", COUNTED.replace("1.0", "1.1"))),
        (Path("songs/a/bass.wav"), lambda: write(Path("songs/a"), {"bass": stems(9, 0.2)["bass"]})),
    ):
        before = path.stat()
        change()
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # same size, same time
        assert computed() == (2 if path.suffix == ".py" else 1)

    for path in Path("cache/cells").rglob("*.json"):
        path.write_text(path.read_text(encoding="utf-8").replace('"value": ', '"value": 1, "was": '), encoding="utf-8")
    assert computed() == 2


def test_failures_are_not_cached_and_the_cache_can_be_cleared():
    dataset(seconds=0.2)
    script("mine.py", COUNTED)
    Path("fail").touch()
    assert computed() == 2
    Path("fail").unlink()
    assert (computed(), computed()) == (2, 0)
    assert "2 cells of f under sdr" in bench("cache").stdout
    Path("cache/mine.txt").touch()
    assert "cells of" not in bench("cache", "clear").stdout
    assert computed() == 2 and Path("cache/mine.txt").exists()


def test_saved_audio_is_kept_current_and_scores_the_same():
    dataset(seconds=0.2)
    script("mine.py", COUNTED)
    saving = {"name": "kept", "save_audio": True}
    assert (computed(), computed(**saving), computed(**saving)) == (2, 2, 0)
    Path("results/kept/audio/f/a/vocals.wav").unlink()
    assert computed(**saving) == 1
    assert api.score("results/kept/audio/f", "songs", metrics="sdr").equals(api.load("results/kept"))
    np.testing.assert_array_equal(soundfile.read("results/kept/references/b/vocals.wav")[0], stems(1, 0.2)["vocals"])


def test_replaced_estimates_are_noticed():
    dataset(names="a", seconds=0.2)
    vocals = stems(0, 0.2)["vocals"]
    scores = [api.score(write(Path("m/a"), {"vocals": k * vocals}).parent, "songs", metrics="sdr") for k in (0.5, 0.9)]
    assert [round(table.value.item(), 2) for table in scores] == [6.02, 20]


def test_scores_and_order_do_not_depend_on_jobs():
    dataset(names="ab", seconds=0.6)
    write(Path("songs/c"), stems(2, 1.0))
    one, three = (api.run("NNAd,Ad", "songs", metrics="bss,peass-ratios", jobs=jobs, force=True) for jobs in (1, 3))
    assert one.equals(three)
    assert list(one.track.unique()) == ["a", "b", "c"]


@pytest.mark.processes
def test_workers_have_one_thread_unless_asked():
    def threads(mixture, rate):
        import threadpoolctl

        raise RuntimeError(
            f"{os.environ['OMP_NUM_THREADS']} {max(p['num_threads'] for p in threadpoolctl.threadpool_info())}"
        )

    assert api.run(threads, dataset(seconds=0.1)).reason[0].endswith("1 1")
    assert "RuntimeError: 2" in api.run(threads, "songs", threads=2).reason[0]


def test_jobs_wait_for_memory(monkeypatch):
    import time

    running, peaks = [], []

    def work(job, worker, cores):
        running.append(job.memory)
        time.sleep(0.05)
        peaks.append(sum(running))
        running.remove(job.memory)
        yield job.memory

    monkeypatch.setattr(executors, "work", work)
    jobs = [Job(None, [], memory=size) for size in (12, 6, 6, 3, 3)]
    assert sorted(executors.execute(jobs, [mock.Mock() for _ in range(3)], memory=10)) == [3, 3, 6, 6, 12]
    assert peaks[0] == 12 and 6 < max(peaks[1:]) <= 10  # one that could never fit runs alone


@pytest.mark.parametrize(
    ("suite", "count", "measured"),
    [("bss4", 30, 4148), ("bss4", 20, 2248), ("bss", 20, 2136), ("bss-sources", 20, 702), ("peass-ratios", 30, 885)],
)
def test_the_plan_covers_the_memory_of_many_stems(suite, count, measured):
    """`measured` is a worker's peak in MB, on 3 s of stereo at 44.1 kHz."""
    source = api.Source(write(Path("a"), {"stem": np.zeros((3 * 44100, 2))}, 44100) / "stem.wav")
    algorithms, suites = [single("Mix", {})], scoring.choose(experiment := Experiment(metrics=[suite], force=True))
    entry = api.Entry("a", {f"stem{index}": (source,) for index in range(count)})
    planned = Plan(experiment, [entry], algorithms, suites, None, Present(list))
    planned.add(entry, algorithms)
    assert measured < planned.jobs[0].memory / 1e6 < 1.5 * measured


def test_audio_of_an_earlier_run_is_kept_and_called_stale(capsys):
    dataset()

    def warned(level, **options):
        script("half.py", HALF.replace("0.5", level))
        api.run("half.py:separate", "songs", metrics="sdr", name="x", **options)
        return "from an earlier run, not this one: separate" in capsys.readouterr().err

    assert [warned("0.5", save_audio=True), warned("0.5"), warned("0.4")] == [False, False, True]
    assert Path("results/x/audio/separate/a/vocals.wav").exists()


def test_the_key_takes_in_every_package_but_those_that_only_show_scores(monkeypatch):
    hashed = mock.Mock(side_effect=plan.sha256)
    monkeypatch.setattr(plan, "sha256", hashed)
    plan.harness.__wrapped__()
    real = {"/".join(call.args[0].parts[-2:]) for call in hashed.call_args_list}
    assert {"core/stems.toml", "runner/scoring.py", "bench/api.py", "algorithms/nnm.py", "datasets/demo.py"} <= real
    assert not any(name.startswith("report/") for name in real)

    def outdates_the_cache(name):
        before = plan.harness.__wrapped__()
        write_text(Path("copy", name), "edited")
        return plan.harness.__wrapped__() != before

    monkeypatch.setattr(plan, "__file__", "copy/runner/plan.py")
    counted = ["track.py", "core/stems.toml", "brand_new/__init__.py", "brand_new/report/deep.py"]
    assert list(filter(outdates_the_cache, [*counted, "report/page.py", "core/__pycache__/words.pyc"])) == counted


def test_a_new_option_needs_only_its_field_to_be_recorded_and_to_keep_runs_apart(monkeypatch):
    """The option `sort` stands in for one that was declared with no word on where it is kept."""
    monkeypatch.setitem(OPTIONS, "sort", OPTIONS["sort"]._replace(kept=Option._field_defaults["kept"]))
    dataset(names="a", seconds=0.2)
    api.run("Mix", "songs", metrics="sdr", name="plain")
    record = api.run("Mix", "songs", metrics="sdr", name="set", sort="name").attrs["run"]
    assert record["options"]["sort"] == "name" and not record["cells"][0]["cached"]
    assert "with --sort=#" in bench("check", "set", "--baseline", "plain", status=1).stdout
    with pytest.raises(api.BenchError, match="--sort"):
        api.table(["plain", "set"])
