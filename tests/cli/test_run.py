import json
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import bench as api
from support import bench, bench_as_process, dataset


def test_the_main_job_needs_no_ffmpeg_and_no_network(monkeypatch):
    monkeypatch.setenv("PATH", "")
    done = bench_as_process("run", "--algos", "NNM,Ad,NNAd,dNNAd")
    assert "Mean over 5 tracks (4 synthetic). BSS Eval v3 images" in done.stdout
    assert "bench fetch sisec2011" in done.stdout
    assert done.stdout.count("(synthetic)") == 4
    assert "left" in done.stderr
    screen = [part for line in done.stdout.splitlines() for part in textwrap.wrap(line, 80) or [""]]
    assert len(screen) + done.stderr.count("\n") - done.stderr.count("Scoring") <= 76  # which leaves four for progress
    assert re.search(r"Table 1\..* NNM +\*4\.09 .*NNM has the best vocal SDR", " ".join(screen[-22:]))
    assert "warning" not in done.stderr
    table = api.load("results/demo")
    assert len(table) == 5 * 4 * 2 * 4
    assert table.value.notna().all()
    record = json.loads(Path("results/demo/run.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)
    assert record["command"].replace('"', "") == "bench run --algos NNM,Ad,NNAd,dNNAd"
    assert record["algorithms"]["NNAd"]["parameters"]["neighbours"] == 100
    assert sorted(track["mixture"] for track in record["tracks"].values()) == ["file"] + ["sum of stems"] * 4
    markdown = Path("reports/demo/report.md").read_text(encoding="utf-8")
    assert "| Target | Metric | NNM | Ad | NNAd | dNNAd |" in markdown
    best = table.query("target == 'vocals' and metric == 'SDR'").groupby("algorithm").value.mean().max()
    assert f"**{best:.2f}**" in markdown
    assert r"\toprule" in Path("reports/demo/tables/bss-average.tex").read_text(encoding="utf-8")
    assert bench("report", "results/demo", "--name", "again").stdout == done.stdout
    assert Path("reports/again/report.md").read_text(encoding="utf-8") == markdown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--algos", "NNM,Add"], "Did you mean Ad?"),
        (["--algos", "NNM,Ad[width=9]"], "from 0 to 4"),
        ([], "no algorithm was named"),
        (["--algos", "Ad", "--metrics", "bbs"], "Did you mean bss?"),
        (["--algos", "Ad", "--engine", "mireval"], "Did you mean mir_eval?"),
        (["--algos", "Ad", "--dataset", "nowhere"], "there is no folder nowhere"),
        (["--algos", "Ad", "--dataset", ""], "name is empty"),
        (["--algos", "Ad", "--tracks", "x*"], "no track matches 'x*'"),
        (["--algos", "Ad", "--name", "../up"], "cannot name a run"),
        (["--algos", "Ad", "--jobs", "0"], "jobs must be above zero"),
        (["--algos", "Ad", "--excerpt", "5"], "START:DURATION"),
        (["--algos", "Ad", "--aggregate", "max"], "Choices: mean, median"),
    ],
)
def test_wrong_usage_is_refused_before_any_work(arguments, message):
    assert message in bench("run", *arguments, status=2).stderr
    assert not Path("results").exists()


def test_list_and_version():
    assert bench("--version").stdout == f"bench {api.__version__}\n"
    listed = bench("list").stdout
    assert all(name in listed for name in ("dNNAd", "demo", "bss", "fitzgerald2013"))
    assert "BROKEN" not in listed
    assert "width=0.8" in bench("list", "ad").stdout


def test_help_imports_nothing_heavy():
    code = "import sys, bench.cli; print({'numpy', 'pandas', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], encoding="utf-8") == "set()\n"


@pytest.mark.processes
def test_the_api_takes_functions_and_stores_only_when_asked():
    level = 0.25
    algos = {"quarter": lambda mixture, rate: {"vocals": level * mixture}}
    table = api.run(algos, dataset(seconds=0.25), jobs=1)
    assert list(table.columns[:6]) == ["track", "algorithm", "target", "suite", "metric", "value"]
    assert set(table.algorithm) == {"quarter"}
    assert not Path("results").exists()
    assert api.run(algos, "songs", name="kept", jobs=1).equals(api.load("results/kept"))
    assert Path("reports/kept/report.tex").exists()
