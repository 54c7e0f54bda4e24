import re

import pytest

import bench
import bench as api
from bench.core import plugins
from bench.runner.adapters.algorithm import lookup
from support import track


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("SIR", "It is in bss, bss-sources, bss4, peass, peass-ratios: try --metrics bss."),
        ("ops", "It is in peass:"),
        ("SI-SAR", "It is in si-bss:"),
        ("GNSDR", "--metrics bss-sources --improvement"),
        ("si_sdr", "Did you mean si-sdr?"),
        ("museval", "--metrics bss4 .* --engine museval"),
        ("mir-eval", "--metrics bss .* --engine mir_eval"),
        ("BSS_Eval_v4", "bss4 for v4"),
        ("python-peass", "--metrics peass .* --engine python-peass"),
        ("listeners", "bench ratings"),
    ],
)
def test_what_is_not_a_suite_points_to_one(name, advice):
    with pytest.raises(bench.BenchError, match=advice):
        bench.run("Mix", metrics=name)


def test_the_advice_names_only_suites_and_engines_that_exist():
    for advice in plugins._TOOLS.values():
        suites = [plugins.find("metrics", name).load() for name in re.findall(r"--metrics ([\w-]+)", advice)]
        assert suites
        assert set(re.findall(r"--engine ([\w-]+)", advice)) <= {name for suite in suites for name in suite.engines}


def test_sdr_in_capitals_still_works_and_says_which_it_is(capsys):
    song = track(seconds=0.2)
    exact = bench.run("Mix", song, metrics="sdr")
    assert "plain SDR" not in capsys.readouterr().err
    assert bench.run("Mix", song, metrics="SDR").equals(exact)
    assert "note: --metrics SDR is the suite sdr: plain SDR" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["htdemucs_ft", "Spleeter", "open-unmix", "umxhq", "MDX23C", "bs-roformer"])
def test_a_neural_separator_is_not_built_in(name):
    with pytest.raises(bench.BenchError, match=f"(?s){name} is not built in.*bench score FOLDER.*your-model.md"):
        lookup(name, {})


def test_a_users_own_names_win(monkeypatch):
    program = object()
    assert lookup("demucs", {"Demucs": program}) is program
    with pytest.raises(bench.BenchError, match="Did you mean your Demucs"):
        lookup("htdemucs", {"Demucs": program})
    theirs = [plugins.Plugin(name, "theirs", "it") for name in ("htdemucs", "museval", "SIR", "listeners")]
    monkeypatch.setattr(plugins, "_entry_points", lambda group: theirs)
    assert lookup("htdemucs", {}).origin is theirs[0]
    assert [plugins.find("metrics", plugin.name) for plugin in theirs] == theirs


def test_a_misspelt_keyword_is_refused_with_the_nearest_option():
    with pytest.raises(api.BenchError, match="Did you mean jobs"):
        api.run("Mix", jbos=2)
