"""Scoring in the caller's process: threads, integers, the spectral scores, and a machine with nowhere to write."""

import copy
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
import yaml

import bench
from bench import functional
from bench.compat import mir_eval, museval
from bench.dsp.threads import _libraries, one_blas_thread
from bench.metrics.projection import Projector
from support import WINDOWS, dataset, estimates_for, script, track


def batch(*shape):
    random = np.random.default_rng(0)
    true = 0.1 * random.normal(size=shape)
    return true, 0.8 * true + 0.02 * random.normal(size=shape)


def blas_threads():
    return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture
def three_blas_threads():
    """As a caller has by default. `with threadpool_limits` would make threadpoolctl ignore the other threads."""
    _libraries()
    before = blas_threads()
    if not before:
        pytest.skip("this system's BLAS has no setting that threadpoolctl knows")

    def give(count):
        threadpoolctl.threadpool_limits(count, "blas")
        threadpoolctl.OpenBLASController.clear_controlling_thread()

    give(3)
    yield
    give(max(before))


@pytest.mark.parametrize(
    "call",
    [
        lambda true, found: functional.bss4(true, found, 1000, taps=16),
        lambda true, found: functional.bss_images(true, found, taps=16, threads=2),
        lambda true, found: museval.evaluate(true[0].swapaxes(1, 2), found[0].swapaxes(1, 2)),
        lambda true, found: mir_eval.separation.bss_eval_sources(true[0, :, 0], found[0, :, 0]),
        lambda *_: bench.score(estimates_for(song := track(), ["vocals"]), song),
    ],
)
def test_blas_has_one_thread_during_a_score_and_the_caller_s_afterwards(call, three_blas_threads, monkeypatch):
    seen, energies = set(), Projector.energies
    monkeypatch.setattr(Projector, "energies", lambda *given: seen.update(blas_threads()) or energies(*given))
    call(*batch(2, 2, 2, 2000))
    assert (seen, blas_threads()) == ({1}, {3})


def test_the_limit_lasts_until_the_last_of_overlapping_calls_ends_even_by_an_error(three_blas_threads):
    started, first_is_done = threading.Event(), threading.Event()

    def second():
        with one_blas_thread():
            started.set()
            assert first_is_done.wait(30)
            raise KeyError(*blas_threads())

    with ThreadPoolExecutor(1) as pool:
        with one_blas_thread():
            running = pool.submit(second)
            assert started.wait(30)
        first_is_done.set()
        assert running.exception().args == (1,) and blas_threads() == {3}
        with threadpoolctl.threadpool_limits(2, "blas"):  # the caller still has a say, while that thread lives on
            functional.si_bss(*batch(2, 100))
            assert blas_threads() == {2}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_forked_during_another_thread_s_call_has_the_caller_s_setting(three_blas_threads):
    limit = one_blas_thread()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limit.__enter__).result()
        if not (child := os.fork()):
            os._exit(max(blas_threads()))
        pool.submit(limit.__exit__, None, None, None).result()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 3


@pytest.mark.parametrize("name", ["sdr", "si_sdr", "si_bss", "bss_images", "bss4", "mvsep", "two_f"])
def test_threads_change_no_score(name, monkeypatch):
    monkeypatch.setattr("bench.functional.items._SAMPLES_WORTH_A_THREAD", 1)
    true, found = batch(3, 2, 2, 9000)
    true[1, 0], found[2, 1] = 0, 1e3 * true[2, 1]
    options = {"images": True, "permute": True, "lengths": [9000, 8000, 8500]}
    options |= {"rate": 8000} if name in ("bss4", "mvsep", "two_f") else {}
    options |= {"taps": 16} if name.startswith("bss") else {}
    one, many = (getattr(functional, name)(true, found[:, ::-1], threads=count, **options) for count in (1, 4))
    np.testing.assert_equal(many, one)
    with pytest.raises(ValueError, match="threads is one whole number of cores"):
        getattr(functional, name)(true, found, threads=0, **options)


def test_the_spectral_scores_equal_their_suites_with_padding_and_in_any_order():
    song = track(seconds=1.5, rate=16000)
    estimates = estimates_for(song, list(song.stems))
    table = bench.score(estimates, song, metrics="mvsep,2f").set_index(["metric", "target"]).value
    true, found = (
        np.pad([each[name].T for name in song.stems], [(0, 0), (0, 0), (0, 99)], constant_values=np.nan)[None]
        for each in (song.stems, estimates)
    )
    options = {"lengths": [len(song.mixture)], "permute": True}
    scores = functional.mvsep(true, found[:, ::-1], song.rate, **options)
    scores["MMS"] = functional.two_f(true, found[:, ::-1], song.rate, **options)
    assert len(scores) == 7
    for metric, (values,) in scores.items():
        assert values == pytest.approx([table[metric, name] for name in song.stems], abs=1e-4), metric
    mixture = np.pad(song.mixture.T, [(0, 0), (0, 99)])[None]
    alone = functional.mvsep(true[:, :1], found[:, :1], song.rate, metrics=["log_wmse"], mixture=mixture, **options)
    assert alone == {"log_wmse": pytest.approx(scores["log_wmse"][:, :1], abs=1e-4)}


@pytest.mark.filterwarnings("error")
def test_the_spectral_scores_are_nan_for_silence_and_nan():
    true, found = batch(4, 1, 8000)
    true[0], found[1], found[2, 0, 5] = 0, 0, np.nan
    for scores in (*functional.mvsep(true, found, 8000).values(), functional.two_f(true, found, 8000)):
        assert np.isnan(scores).tolist() == [True, True, True, False]
    assert functional.mvsep(true[None][:0], found[None][:0])["log_wmse"].shape == (0, 4)
    assert np.isnan(functional.two_f(true[3:, :, :1000], found[3:, :, :1000], 8000)).all()


@pytest.mark.parametrize(
    ("first", "second"), [("int16", "int32"), ("int32", "int16"), ("uint8", "int16"), ("uint8", "uint8")]
)
def test_integers_are_read_as_a_wav_reader_gives_them(first, second):
    true, found = (np.round(128 * each) / 128 for each in batch(2, 2, 4000))

    def pcm(audio, kind):
        return (128 * audio + 128 if kind == "uint8" else audio * -float(np.iinfo(kind).min)).astype(kind)

    given = pcm(true, first), pcm(found, second)
    assert functional.sdr(*given) == pytest.approx(functional.sdr(true, found))
    assert functional.mvsep(*given)["l1_freq"] == pytest.approx(functional.mvsep(true, found)["l1_freq"])


def test_sums_of_integers_keep_their_scale_and_a_cast_is_refused():
    true, found = ((32768 * each).astype(np.int16) for each in batch(2, 2, 4000))
    assert functional.sdr(true, found.astype(np.int64)) == pytest.approx(functional.sdr(true, found))
    summed = functional.mvsep(true, found, metrics="log_wmse", mixture=true.sum(axis=0))
    assert summed["log_wmse"] == pytest.approx(functional.mvsep(true / 32768, found / 32768)["log_wmse"])
    with pytest.raises(ValueError, match="int16 and the estimates int32"):
        functional.sdr(true, found.astype(np.int32))
    with pytest.raises(ValueError, match="int16 and the mixture float64"):
        functional.mvsep(true, found, mixture=true.sum(axis=0, dtype=float))


def test_rows_share_the_table_s_record_which_is_still_copied_and_saved_as_a_dict():
    song = track()
    table = bench.score(estimates_for(song, ["vocals", "drums"]), song, metrics="sdr")
    record = table.attrs["run"]
    assert all(row.attrs.get("run", record) is record for _, row in table.iterrows())
    assert bench.table(table[table.target == "drums"])["drums SDR"].tolist() == [table.value.iloc[-1]]
    for other in (copy.deepcopy(record), pickle.loads(pickle.dumps(table)).attrs["run"]):
        assert type(other) is dict and other == record and other["tracks"] is not record["tracks"]
    assert yaml.safe_dump(record) == yaml.safe_dump(dict(record))


def test_dir_lists_the_public_names_and_nothing_imports_torch():
    code = "import bench, sys; [getattr(bench, name) for name in dir(bench)]; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert set(bench.__all__) < set(dir(bench)) and not {"sys", "Forwarder"} & set(dir(bench))


KERNELS = """
from bench.dsp.compiled import kernel

@kernel
def twice(x):
    return 2 * x

@kernel
def half(x):
    return x / 2

print(twice(2), half(3))
"""


@pytest.mark.skipif(WINDOWS, reason="Windows gives Numba a folder that no variable can take away")
def test_with_nowhere_to_write_kernels_are_compiled_and_one_note_says_how_to_keep_them(tmp_path):
    script("kernels.py", KERNELS)
    script("__pycache__", "a file, so that not even root can make a folder here")
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "BENCH_CACHE"), str(tmp_path / "__pycache__"))
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | blocked
    done = subprocess.run([sys.executable, "-W", "error", "kernels.py"], env=env, capture_output=True, encoding="utf-8")
    assert done.stdout.split() == ["4", "1.5"] and done.stderr.count("set BENCH_CACHE") == 1, done.stderr


def test_with_nowhere_to_write_a_run_goes_on_without_its_cache(monkeypatch, capsys):
    monkeypatch.setenv("BENCH_CACHE", f"{script('file', 'not a folder')}/cache")
    scores = bench.run("Mix", dataset(), metrics="sdr", scheduler="inline")
    assert set(scores.status) == {"ok"} and capsys.readouterr().err.count("nothing is cached. Set BENCH_CACHE") == 1
