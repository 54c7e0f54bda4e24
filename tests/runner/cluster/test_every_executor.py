"""A function, a program, a folder and arrays all give the same rows, on every executor."""

import importlib.util
import sys
from pathlib import Path

import pandas as pd
import pytest

import bench as api
from bench.core import spill
from support import needs_dask_clock, plain_sdr, script, stems, write

MODEL = """
    import sys, numpy as np, soundfile

    def f(x, rate):
        x = x.astype("float32")
        return {"vocals": x / 4 + x**3, "drums": x * np.float32([0.5, 0.125])}

    if __name__ == "__main__":
        x, rate = soundfile.read(sys.argv[1])
        for name, audio in f(x, rate).items():
            soundfile.write(f"{sys.argv[2]}/{name}.wav", audio, rate, "FLOAT")
"""


@pytest.fixture(scope="module")
def dask_address():
    if not importlib.util.find_spec("distributed"):
        pytest.skip('needs the dask extra: pip install -e ".[dask]"')
    import distributed

    where = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **where) as cluster:
        yield cluster.scheduler_address


@needs_dask_clock
@pytest.mark.slow
@pytest.mark.parametrize("length", ["short", "mapped"])
def test_every_way_in_on_every_executor(dask_address, length):
    rate = 8000 if length == "short" else 44100
    made = stems(7, seconds=1 if length == "short" else spill.LONG / (8 * rate) + 1, rate=rate)
    write(Path("songs/a"), made, rate)
    exec(Path(script("my.py", MODEL)).read_text(encoding="utf-8"), model := {})
    write(Path("est/a"), outputs := model["f"](sum(made.values()), rate), rate)
    script("bench.toml", f"[programs.tool]\ncommand = {[sys.executable, 'my.py', '{input}', '{output}']!r}")
    ways = [(api.run, "my.py:f"), (api.run, "tool"), (api.score, "est"), (api.score, outputs)]
    first, *others = (
        command(system, "songs", metrics="sdr,si-bss", scheduler=executor, force=True).drop(columns="algorithm")
        for command, system in ways
        for executor in ("inline", "local", dask_address)
    )
    assert set(first.status) == {"ok"} and len(first) == 8
    assert list(first.value[:2]) == pytest.approx([plain_sdr(made[name], outputs[name]) for name in outputs], abs=1e-5)
    for table in others:
        pd.testing.assert_frame_equal(table, first, rtol=0, atol=1e-9)
