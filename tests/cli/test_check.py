import math
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

import bench as api
from bench.store import folder, gate
from bench.store.gate import Verdict
from bench.store.model import Row, Run
from support import HALF, bench, dataset, script

CHECK = ("check", "results/songs", "--baseline", "base")


def rerun():
    api.run(["mine.py:separate", "Mix"], "songs", name="songs")


@pytest.fixture
def accepted():
    dataset(seconds=0.5)
    script("mine.py", HALF)
    rerun()
    assert "Add --update" in bench(*CHECK, status=2).stderr
    bench(*CHECK, "--update")


def test_a_changed_algorithm_fails_the_gate_and_is_named(accepted):
    assert "Score check passed" in bench(*CHECK).stdout
    script("mine.py", HALF.replace("0.5", "0.9"))
    rerun()
    summary = bench(*CHECK, "--junit", "junit.xml", status=1).stdout
    worse = summary.partition("Worse (")[2].partition("Better (")[0]
    assert "| a | separate | vocals | bss | SDR |" in worse
    assert "Mix" not in worse and summary.index("| Mix | vocals | bss | SDR | mean of 2 |") < summary.index("Worse (")
    suite = ElementTree.parse("junit.xml").find("testsuite")
    failed = [case for case in suite if case.find("failure") is not None]
    assert {case.get("classname") for case in failed} == {"separate"}
    assert (int(suite.get("failures")), len(suite)) == (len(failed), 32)
    bench(*CHECK, "--tolerance", "60")
    bench(*CHECK, "--update")
    bench(*CHECK)


def test_a_removed_track_and_replaced_audio_fail_the_gate(accepted):
    shutil.rmtree("songs/b")
    rerun()
    assert "Missing (16)" in bench(*CHECK, status=1).stdout
    dataset(seconds=0.6)
    rerun()
    assert "other audio" in bench(*CHECK, status=1).stdout
    assert "never fail" in bench("check", "base", "--baseline", Path("base").absolute(), status=2).stderr


def run_of(value, status="ok", metric="SDR", variant="v", **fields):
    record = {
        "tracks": {"t": {"checksum": "c"}},
        "suites": {"s": {"variant": variant, "metrics": {"SDR": "dB", "OPS": "points"}}},
    }
    return Run([] if value is None else [Row("t", "a", "vocals", "s", metric, value, status, **fields)], record)


@pytest.mark.parametrize(
    ("before", "now", "verdict"),
    [
        (run_of(3), run_of(2.95), Verdict.SAME),
        (run_of(3), run_of(2.94), Verdict.WORSE),
        (run_of(3), run_of(3.06), Verdict.BETTER),
        (run_of(30, metric="OPS"), run_of(29.6, metric="OPS"), Verdict.SAME),
        (run_of(30, metric="OPS"), run_of(29.4, metric="OPS"), Verdict.WORSE),
        (run_of(math.inf), run_of(math.inf), Verdict.SAME),
        (run_of(math.inf), run_of(60), Verdict.WORSE),
        (run_of(260), run_of(240), Verdict.SAME),
        (run_of(3), run_of(None), Verdict.MISSING),
        (run_of(3), run_of(math.nan, "skipped"), Verdict.MISSING),
        (run_of(3), run_of(math.nan, "failed"), Verdict.FAILING),
        (run_of(None), run_of(math.nan, "failed"), Verdict.FAILING),
        (run_of(math.nan, "absent"), run_of(math.nan, "absent"), Verdict.SAME),
        (run_of(None), run_of(3), Verdict.NEW),
        (run_of(3), run_of(3, variant="w"), Verdict.INCOMPARABLE),
        (run_of(3), run_of(3, "unstable"), Verdict.INCOMPARABLE),
        (run_of(3, references="a+b"), run_of(3, references="a+b+c"), Verdict.INCOMPARABLE),
        (run_of(3, dropped_frames=0), run_of(5, dropped_frames=4), Verdict.WORSE),
    ],
)
def test_verdicts(before, now, verdict):
    assert [finding.verdict for finding in gate.compare(now, before, gate.DEFAULTS)] == [verdict]


def test_a_unit_of_ones_own_takes_a_tolerance_and_is_warned_of_without_one():
    suites = {"s": {"variant": "v", "metrics": {"Error": "ratio"}, "lower": ["Error"]}}
    for name, value in (("base", 0.348), ("now", 0.385)):
        folder.save(Run([Row("a", "x", "vocals", "s", "Error", value)], {"suites": suites}), Path("results", name))
    check = ("check", "now", "--baseline", "base")
    assert "Error is not in dB" in bench(*check).stderr
    assert bench(*check, "--tolerance", "ratio=0.01", status=1).stderr == ""


def test_tolerances_by_metric_and_unit():
    runs = [run_of(3), run_of(2.8)]
    limits = gate.tolerances(["0.1", "sdr=0.3,points=2"], runs)
    assert limits == {"dB": 0.1, "SDR": 0.3, "points": 2}
    assert gate.compare(*runs[::-1], limits)[0].verdict is Verdict.SAME
    assert gate.compare(*runs[::-1], gate.tolerances(["SDR=1,s:SDR=0"], runs))[0].verdict is Verdict.WORSE
    for wrong in ("SRD=1", "-1", "nan", "inf", "0,1", "SDR=0,1"):
        with pytest.raises(api.BenchError):
            gate.tolerances([wrong], runs)


def stored(name, vocals_sdr=(3, 5), other=9, **record):
    rows = [
        Row(f"t{index}", "a", target, "bss4", metric, sdr if (target, metric) == ("vocals", "SDR") else other)
        for index, sdr in enumerate(vocals_sdr)
        for target in ("vocals", "drums")
        for metric in ("SDR", "SIR")
    ]
    suites = {"bss4": {"metrics": {"SDR": "dB", "SIR": "dB"}, "average": "median"}}
    folder.save(Run(rows, {"suites": suites, **record}), Path("results", name))


def test_the_gate_on_chosen_scores_by_bare_names():
    stored("base", git={"commit": "a" * 40, "changed": False})
    stored("nightly", other=1, git={"commit": "b" * 40, "changed": False})
    check = ("check", "nightly", "--baseline", "base")
    bench(*check, status=1)
    summary = bench(*check, "--metrics", "cSDR", "--targets", "vocals").stdout
    assert "| a | vocals | bss4 | SDR | median of 2 | 4.000 | 4.000 | +0.000 |" in summary
    assert "from commit aaaaaaa to bbbbbbb" in summary and "drums" not in summary and "SIR" not in summary
    stored("nightly", (1, 7))
    summary = bench(*check, "--metrics", "SDR", "--targets", "vocals", "--on", "average").stdout
    assert (
        "| t0 | a | vocals | bss4 | SDR | 3.000 | 1.000 | -2.000 |" in summary.partition("Single tracks that fell")[2]
    )
    assert "Did you mean vocals" in bench(*check, "--targets", "vocls", status=2).stderr
    stored("nightly", (3, 5, 7))
    assert "could never fail" in bench(*check, "--tracks", "t2", status=2).stderr


def test_an_update_never_replaces_a_run_that_a_bare_name_would_find():
    stored("old")
    stored("new", (0, 0))
    assert f"in place of {Path('results/old')}" in bench("check", "new", "--baseline", "old", "--update").stderr
    assert f"in old, and not {Path('results/old')}" in bench("check", "new", "--baseline", "old").stderr
    assert api.load("results/old").value.min() == 3 and api.load("old").value.min() == 0


@pytest.mark.parametrize(("option", "flag"), [("aligned", "--align"), ("permuted", "--permute")])
def test_an_option_on_one_side_alone_is_not_comparable(option, flag):
    plain, adjusted = run_of(3), run_of(3)
    adjusted.record["algorithms"] = {"a": {option: True}}
    for now, before in ((plain, adjusted), (adjusted, plain)):
        (finding,) = gate.compare(now, before, gate.DEFAULTS)
        assert (finding.verdict, finding.why) == (Verdict.INCOMPARABLE, f"only one side was scored with {flag}")
    assert gate.compare(adjusted, adjusted, gate.DEFAULTS)[0].verdict is Verdict.SAME
