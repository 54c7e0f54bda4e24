"""Arrays and functions give the same rows, a failed cell keeps its rows, and a job holds one model at a time."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bench as api
from support import dataset, script, separated, stems, track, write

FOUR = ["vocals", "drums", "bass", "other"]

SPOILT = {
    "nothing": lambda x: x,
    "NaN": lambda x: x * np.nan,
    "integers": lambda x: (x * 32768).astype("int16"),
    "cut off": lambda x: x[:4000],
    "empty": lambda x: x[:0],
}


@pytest.mark.parametrize("fault", SPOILT)
def test_arrays_give_the_same_rows_with_a_name_and_a_failed_cell_keeps_them_all(fault):
    out = separated((song := track()).stems)
    out["drums"] = SPOILT[fault](out["drums"])
    unnamed = api.score(out, song, metrics="sdr")
    assert list(unnamed.target) == FOUR and set(unnamed.status) == {"ok" if fault == "nothing" else "failed"}
    if fault in ("nothing", "NaN"):
        assert unnamed.equals(api.score(out, song, metrics="sdr", name="r"))
    as_function = api.run({"estimates": lambda x, rate: out}, song, metrics="sdr")
    pd.testing.assert_frame_equal(as_function, unnamed, rtol=0, atol=1e-9)


def test_a_failed_folder_or_suite_keeps_its_rows():
    dataset(names="a")
    write(Path("est/a"), out := separated(stems()))
    script("s.py", "import bench\nS = bench.Suite(lambda track, all: 1 / 0, {'X': ''}, 'broken')")
    assert list(api.score("est", "songs", metrics="s.py:S").target) == FOUR
    write(Path("est/a"), {"bass": out["bass"] * np.nan})
    assert list(api.score("est", "songs", metrics="sdr").target) == FOUR


def test_a_suite_may_itself_score_arrays():
    inner = "bench.score(stems, track, metrics='sdr').value[0]"
    source = f"lambda track, all: [[bench.Score('vocals', 'X', {inner})] for stems in all]"
    script("s.py", f"import bench\nS = bench.Suite({source}, {{'X': ''}}, 'x', together=False)")
    nested, usual = api.score({"vocals": (song := track()).mixture}, song, metrics="s.py:S,sdr").value
    assert nested == usual


LOADS = """
    import functools, os, psutil

    def load(name):
        others = [pid for pid in map(int, open("log").read().split()[1::2]) if psutil.pid_exists(pid)]
        os.system(f"echo {name}{'-crowded' * bool(others)} {os.getpid()} >> log")

    def f(x, rate, epoch=0):
        cached(epoch)
        return {"vocals": x / 2}

    cached = functools.cache(load)
"""


def loaded(algos):
    Path("log").write_text("", encoding="utf-8")
    assert set(api.run(algos, "songs", metrics="sdr", jobs=1).status) == {"ok"}
    return Path("log").read_text(encoding="utf-8").split()[::2]


def test_a_sweep_loads_each_checkpoint_once_and_alone_also_for_its_spot_check():
    dataset(seconds=0.2)
    script("my.py", LOADS)
    assert loaded("my.py:f[epoch=1|2|3],Mix") == ["1", "2", "3"]
    dataset(names="abc", seconds=0.2)
    assert loaded("my.py:f[epoch=1|2|3],Mix") == ["1", "2", "3"]


def test_models_that_load_on_import_are_imported_once_and_alone():
    dataset(seconds=0.2)
    for name in "abc":
        script(f"{name}.py", LOADS.replace("cached(epoch)", "pass") + f"    load('{name}')")
    assert loaded("A=a.py:f,B=b.py:f,C=c.py:f") == ["a", "b", "c"]


@pytest.mark.parametrize("last", ["b.py:g", "b.py:f[epochs=1]", "b.py:load"])
def test_a_mistake_in_the_last_model_is_refused_before_the_first_is_run(last):
    dataset(seconds=0.2)
    for name in "ab":
        script(f"{name}.py", LOADS)
    with pytest.raises(api.BenchError, match=r"unknown|must take"):
        loaded(f"A=a.py:f,{last}")
    assert not Path("log").read_text(encoding="utf-8")
