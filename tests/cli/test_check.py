import math
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import bench as api
from bench.store import folder, gate
from bench.store.gate import Verdict
from bench.store.model import Row, Run
from support import HALF, bench, dataset, script, track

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
    """A score on the track `t`, after one on another track that never changes."""
    record = {
        "tracks": {"t": {"checksum": "c"}},
        "suites": {"peass": {"variant": variant, "metrics": {"SDR": "dB", "OPS": "points"}}},
    }
    rows = [] if value is None else [Row("t", "a", "vocals", "peass", metric, value, status, **fields)]
    return Run([Row("steady", "a", "vocals", "sdr", "SDR", 1), *rows], record)


def finding(now, before, *tolerances):
    steady, found = gate.compare(now, before, gate.tolerances(tolerances, (now, before)))
    assert steady.verdict is Verdict.SAME
    return found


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
    assert finding(now, before).verdict is verdict


@pytest.mark.parametrize("unit", ["ratio", "index", "points", ""])
def test_a_plugins_unit_has_a_relative_tolerance_unless_one_is_given(unit):
    suites = {"s": {"variant": "v", "metrics": {"Error": unit}, "lower": ["Error"]}}
    for name, value in (("base", 1e-5), ("same", 1.0005e-5), ("now", 1.01e-5)):
        folder.save(Run([Row("a", "x", "vocals", "s", "Error", value)], {"suites": suites}), Path("results", name))
    assert "Error 0.1%" in bench("check", "same", "--baseline", "base").stdout
    bench("check", "now", "--baseline", "base", "--tolerance", "0.5", status=1)
    bench("check", "now", "--baseline", "base", "--tolerance", f"{unit or 'Error'}=0.01")


def test_failures_become_a_baseline_only_on_request_and_a_check_of_nothing_fails(accepted):
    before = Path("base/scores.csv").read_bytes()
    script("mine.py", "def separate(mixture, rate): raise MemoryError")
    rerun()
    assert "--allow-failures" in bench(*CHECK, "--update", status=2).stderr
    assert Path("base/scores.csv").read_bytes() == before
    bench(*CHECK, "--update", "--allow-failures")
    assert "Not checked (16)" in bench(*CHECK, status=1).stdout  # although Mix is unchanged
    bench(*CHECK, "--algos", "Mix")


def test_a_check_in_which_no_score_has_two_values_fails():
    for name in ("base", "now"):
        row = Row("a", "x", "vocals", "sdr", "SDR", math.nan, "skipped")
        folder.save(Run([row], {"suites": {}}), Path("results", name))
    assert "no score has a value in both runs" in bench("check", "now", "--baseline", "base", status=1).stdout


def test_a_late_system_cannot_pass_by_scoring_higher():
    """Out of time, a quieter and worse output has the higher SDR."""
    song = track()
    for name, gain in (("base", 1), ("now", 0.3)):
        late = {"vocals": gain * np.roll(song.stems["vocals"], 300, axis=0)}
        api.score(late, song, metrics="sdr", targets="vocals", name=name)
    assert api.load("now").value.item() > api.load("base").value.item() + 1
    for how in ("tracks", "average"):
        assert "--align" in bench("check", "now", "--baseline", "base", "--on", how, status=1).stdout


def test_tolerances_by_metric_and_unit():
    runs = [run_of(3), run_of(2.8)]
    assert finding(*runs[::-1], "0.1", "sdr=0.3,points=2").verdict is Verdict.SAME
    assert finding(*runs[::-1], "0.1", "points=2").verdict is Verdict.WORSE
    assert finding(*runs[::-1], "SDR=1,peass:SDR=0").verdict is Verdict.WORSE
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
        found = gate.compare(now, before, gate.tolerances([], [now]))[1]
        assert (found.verdict, found.why) == (Verdict.INCOMPARABLE, f"only one side was scored with {flag}")
    assert finding(adjusted, adjusted).verdict is Verdict.SAME
