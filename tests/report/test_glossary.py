from pathlib import Path

import bench
from bench.api import _as_run
from bench.core import plugins
from bench.report import sections, standard
from bench.report.document import Glossary
from support import track


def key(document):
    return next(block for block in document.blocks if isinstance(block, Glossary)).meanings


def run(algos, metrics="sdr"):
    return _as_run(bench.run(algos, track(seconds=0.2), metrics=metrics, targets="vocals"))


def test_the_terminal_explains_built_ins_and_a_report_every_system():
    def NNM(mixture, rate):
        """A user's own, under a built-in's name."""
        return {"vocals": 0.5 * mixture}

    scores = run(["Mix[gain=1|2]", NNM], metrics="bss,sdr")
    assert set(key(standard.summary(scores))) == {"Mix", "SDR", "uSDR", "ISR", "SIR", "SAR"}
    assert key(standard.full(scores))["NNM"] == "A user's own, under a built-in's name."


def test_every_built_in_metric_has_a_meaning_that_fits_a_line():
    for plugin in plugins.installed("metrics"):
        for metric in (*plugin.load().metrics, *plugin.load().weighted):
            assert len(sections._MEANINGS[plugin.name][metric]) < 70


def test_a_users_metric_is_explained_by_its_own_suite_whatever_its_name():
    suite = "bench.Suite(lambda t, b: [[bench.Score('vocals', 'SIR', 1)]], {'SIR': 'cents'}, 'sung interval range')"
    Path("my.py").write_text(f"import bench\nSUITE = {suite}\n", encoding="utf-8")
    document = standard.full(run("Mix", "my.py:SUITE"))
    assert key(document)["SIR"] == "Sung interval range." and "1.00 cents in vocal SIR" in document.blocks[0].text
