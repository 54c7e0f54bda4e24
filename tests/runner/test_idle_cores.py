"""A track's work is shared among idle cores, with equal scores and honest times."""

import threading
from unittest import mock

import numpy as np
import pytest

import bench
from bench.core import machine
from bench.dsp import repetition, threads
from bench.dsp.stft import Stft
from bench.metrics import correlation, mvsep
from bench.runner import executors, job
from bench.runner.job import Job
from support import dataset, estimates_for, stems, track


def test_scores_do_not_depend_on_the_cores(monkeypatch):
    songs, tables = dataset(names=["a"], seconds=18), []
    for cores in (1, 5):
        monkeypatch.setattr(machine, "cores", lambda cores=cores: cores)
        tables.append(bench.run("NNM,NNAd", songs, metrics="bss,bss4,mvsep,errors", force=True))
    assert tables[0].value.notna().all() and tables[0].equals(tables[1])


def test_long_signals_are_cut_into_stretches_with_the_same_result(monkeypatch):
    song = track(seconds=5)
    estimates = estimates_for(song, song.stems)
    whole = bench.score(estimates, song, metrics="bss").value
    monkeypatch.setattr(correlation, "_STRETCH", 1)
    np.testing.assert_allclose(bench.score(estimates, song, metrics="bss").value, whole, atol=1e-9)
    for stft in (Stft(32, 8), Stft(256, 3)):  # several stretches, and a frame that spans several blocks
        with threads.using(3):
            np.testing.assert_allclose(stft.inverse(stft.forward(song.mixture), 40000), song.mixture, atol=1e-5)


def test_nested_work_uses_every_core_and_no_more():
    together, running, peaks = threading.Barrier(4, timeout=30), set(), []

    def leaf(item):
        running.add(item)
        together.wait()
        peaks.append(len(running))
        together.wait()
        running.remove(item)
        return item

    with threads.using(4):
        found = threads.each(lambda outer: threads.each(leaf, [(outer, 0), (outer, 1)]), range(2))
    assert found == [[(0, 0), (0, 1)], [(1, 0), (1, 1)]] and peaks == [4] * 4


@pytest.mark.parametrize("cores", [1, 3])
def test_every_threads_time_counts(cores):
    with threads.using(cores):
        _, seconds = threads.timed(threads.each, lambda _: threads.each(threads.charge, [100, 100]), range(5))
    assert seconds == pytest.approx(1000, abs=20)


@pytest.mark.parametrize("error", [IndexError, KeyboardInterrupt])
def test_an_error_in_a_thread_is_raised(error):
    with threads.using(3), pytest.raises(error):
        threads.each(mock.Mock(side_effect=[1, 2, 3, error, 5, 6]), range(6))


def test_one_suites_failure_costs_no_other_cell(monkeypatch):
    monkeypatch.setattr(executors, "work", lambda *given: job.work(*given, lambda _: 4))
    monkeypatch.setattr(mvsep, "pair_scores", mock.Mock(side_effect=MemoryError))
    scores = bench.run("Mix,IRM", dataset(names=["a"]), metrics="sdr,mvsep,bss", scheduler="inline")
    assert set(zip(scores.suite, scores.status, strict=True)) == {("sdr", "ok"), ("mvsep", "failed"), ("bss", "ok")}


@pytest.mark.parametrize(("memory", "wanted"), [(1000, 16), (14, 3), (5, 1)])
def test_a_lone_job_gets_the_cores_that_memory_allows(monkeypatch, memory, wanted):
    monkeypatch.setattr(executors, "work", lambda job, worker, share: iter([share(2)]))
    assert list(executors.execute([Job(None, [], memory=10)], [mock.Mock()], memory, 16)) == [wanted]


def test_the_work_is_done_if_no_thread_can_start(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", mock.Mock(side_effect=RuntimeError))
    with threads.using(3):
        assert threads.each(abs, [-1, -2, -3]) == [1, 2, 3]


def test_built_ins_side_by_side_fail_and_skip_alone(monkeypatch):
    monkeypatch.setattr(executors, "work", lambda *given: job.work(*given, lambda _: 3))
    monkeypatch.setattr(job, "_BATCH_BYTES", 0)  # so that estimates are deleted while others wait
    mono = track(made={name: x[:, :1] for name, x in stems().items()})
    algos, options = "Mix,Ad,NNM,IRM,NNM[cutoff=50]", {"metrics": "sdr", "targets": "vocals", "scheduler": "inline"}
    assert list(bench.run(algos, mono, **options).status) == ["ok", "skipped", "ok", "ok", "ok"]
    monkeypatch.setattr(repetition, "nearest", mock.Mock(side_effect=MemoryError))
    assert list(bench.run(algos, mono, force=True, **options).status) == ["ok", "skipped", "failed", "ok", "failed"]
