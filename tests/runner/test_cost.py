"""`--metrics cost`, on models whose costs are planted."""

import hashlib
import json
import math
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import bench as api
from bench.runner import meters
from bench.runner.adapters import Adapter
from bench.runner.adapters.algorithm import Algorithm
from support import bench, dataset, script, track

PLANTED = """
import time
import numpy as np

time.sleep(0.6)

def planted(mixture, rate):
    if len(mixture) < 2 * rate:  # but not on the probe, which would make this test slow
        end = time.perf_counter() + 0.4 * len(mixture) / rate
        held = np.ones(20_000_000)
        time.sleep(max(end - time.perf_counter(), 0))
    return {"vocals": 0.5 * mixture}
"""


def costs(scores):
    return scores.query("suite == 'cost'").groupby("metric").value.mean()


def test_planted_time_and_memory():
    dataset(names=["a"], seconds=1.8)
    found = costs(api.run(script("m.py", PLANTED) + ":planted", "songs", metrics="cost"))
    assert [found.RTF, found.load, found.memory] == pytest.approx([0.4, 0.6, 160], rel=0.15)


def test_a_program_is_measured_with_its_children():
    dataset(names=["a"], seconds=0.2)
    child = "import time; x = b'x' * 150_000_000; time.sleep(0.3)"
    script(
        "p.py",
        f"""
        import os, shutil, subprocess, sys
        if os.path.getsize(sys.argv[1]) < 100_000:
            [child.wait() for child in [subprocess.Popen([sys.executable, "-c", {child!r}]) for _ in "ab"]]
        shutil.copy(sys.argv[1], sys.argv[2] + "/vocals.wav")
        """,
    )
    script("bench.toml", f"[programs.p]\ncommand = {json.dumps([sys.executable, 'p.py', '{input}', '{output}'])}")
    found = costs(api.run("p", "songs", metrics="cost"))
    assert found.memory == pytest.approx(300, rel=0.15) and found.lookahead == 0 and math.isnan(found.parameters)


def test_returning_the_input_costs_nothing_and_costs_reach_tables_and_the_gate():
    song = track(seconds=60, names=("vocals", "bass"))
    script("m.py", "def same(mixture, rate):\n    return {'vocals': mixture}")
    found = costs(api.run("m.py:same", song, metrics="sdr,cost", name="here"))
    assert (
        found.memory < 3 and found.RTF < 0.001 and found.lookahead == 0 and found[["VRAM", "parameters"]].isna().all()
    )
    assert list(api.table("here", targets="vocals", metrics="SDR,memory"))[:2] == ["vocals SDR", "cost memory"]

    def edited(name, rtf, cpu=None):
        scores, record = (Path("results/here", file).read_text("utf-8") for file in ("scores.csv", "run.json"))
        record = json.loads(record) | {"name": name}
        record["machine"] |= {"cpu": cpu} if cpu else {}
        Path("results", name).mkdir()
        script(f"results/{name}/scores.csv", re.sub(r"RTF,[^,]*", f"RTF,{rtf}", scores))
        script(f"results/{name}/run.json", json.dumps(record))
        return name

    base, slower, far = edited("base", 1.0), edited("slower", 1.4), edited("far", 0.1, "another")
    bench("check", edited("near", 1.25), "--baseline", base)
    assert "1 worse" in bench("check", slower, "--baseline", base, status=1).stdout
    bench("check", slower, "--baseline", base, "--tolerance", "RTF=50%")
    assert "memory=20%" in bench("check", slower, "--baseline", base, "--tolerance", "memory=50", status=2).stderr
    bench("check", slower, "--baseline", base, "--retrained", "--metrics", "memory")
    assert "other machine" in bench("check", far, "--baseline", base, status=1).stdout
    bench("check", far, "--baseline", base, "--metrics", "SDR,lookahead")
    assert "not comparable" in bench("table", base, far, "--metrics", "RTF", "--format", "csv").stdout
    assert "cannot be compared" in bench("compare", base, far, "--metrics", "RTF").stdout
    assert "0.40 ahead" in bench("compare", base, slower, "--metrics", "RTF").stdout
    assert "Nothing beats same (base) on both" in bench("report", base, slower, far).stdout


class Plain(Adapter):
    name = "plain"

    def __init__(self, function):
        self.function = function

    def separate(self, track, parameters, warn):
        return {"vocals": self.function(track.mixture)}


def measured(meter, function, monkeypatch):
    monkeypatch.setattr(meters, "_held", {"track": track(rate=4000, names=("vocals", "bass"))})
    return meter(Algorithm(Plain(function)))


def by_blocks(size):
    return lambda x: np.concatenate([part / part.std() for part in np.split(x, range(size, len(x), size))])


@pytest.mark.parametrize(
    ("function", "ms"),
    [
        (lambda x: np.cumsum(x, axis=0), 0),
        (lambda x: np.fft.irfft(np.fft.rfft(x, axis=0), axis=0), 0),  # with rounding everywhere
        (lambda x: x + np.pad(x[92:], ((0, 92), (0, 0))), 23),
        (lambda x: np.pad(x[:-400], ((400, 0), (0, 0))), 0),
        *((by_blocks(size), size / 4) for size in (128, 372, 2000, 9000, 31200)),
        (lambda x: x / x.std(), math.inf),
        (lambda x: x / np.abs(x).max(), math.inf),
    ],
)
def test_lookahead(function, ms, monkeypatch):
    assert measured(meters.lookahead, function, monkeypatch)[0] == pytest.approx(ms, rel=0.1)


@pytest.mark.parametrize(("function", "why"), [(lambda x: x * np.random.random(), "random"), (np.zeros_like, "silent")])
def test_no_lookahead_without_a_repeatable_output(function, why, monkeypatch):
    value, reason = measured(meters.lookahead, function, monkeypatch)
    assert math.isnan(value) and why in reason


def test_parameters_and_what_the_model_read():
    pytest.importorskip("torch")
    dataset(names=["a"])
    Path("weights.bin").write_bytes(b"weights")
    script(
        "m.py",
        """
        import torch
        torch.manual_seed(0)
        shared = torch.nn.Linear(100, 100)
        kept = torch.nn.ModuleList([shared, shared, torch.nn.Linear(1, 1)])
        of_another_system = torch.nn.Linear(9, 9)
        def net(mixture, rate):
            open("weights.bin").read()
            torch.manual_seed(0)
            shared(torch.zeros(100))
            return {"vocals": torch.nn.Linear(2, 2)(torch.tensor(mixture, dtype=torch.float32))}
        """,
    )
    assert costs(api.run("m.py:net", "songs", metrics="sdr,cost", name="x")).parameters == 10108
    report = Path("reports/x/report.md").read_text(encoding="utf-8")
    assert re.search(r"net imported .*torch 2", report) and hashlib.sha256(b"weights").hexdigest() in report
    assert "museval" not in report.partition("Versions:")[2].partition("\n")[0]


def test_an_offline_system_is_called_so():
    dataset()
    script("m.py", "def f(mixture, rate):\n    return {'vocals': mixture / mixture.std()}")
    screen = bench("run", "--algos", "m.py:f", "--dataset", "songs", "--metrics", "cost").stdout
    assert re.search(r"f .* offline\n", screen)
    assert " inf " not in Path("reports/songs/report.md").read_text(encoding="utf-8")
    bench("check", "songs", "--baseline", "base", "--update")
    assert "6 unchanged" in bench("check", "songs", "--baseline", "base", "--tracks", "b").stdout


def test_a_broken_model_has_no_cost():
    dataset(names=["a"])
    scores = api.run(
        script("m.py", "def f(mixture, rate):\n    return {'vocals': mixture[:5]}") + ":f", "songs", metrics="cost"
    )
    assert list(scores.status) == ["failed"]


def test_what_cannot_be_measured_is_refused():
    dataset(names=["a"])
    assert "bench run" in bench("score", "songs", "--dataset", "songs", "--metrics", "cost", status=2).stderr
    for option in ("--scheduler=tcp://127.0.0.1:9", "--stress=all"):
        assert option[:8] in bench("run", "--algos", "Mix", "--metrics", "cost", option, status=2).stderr
