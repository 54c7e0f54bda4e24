import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bench as api
import hostile
from bench.report import standard, statistics
from bench.report.document import Table
from bench.report.standings import View


@pytest.mark.parametrize("how", ["mean", "median"])
def test_the_reports_figures_are_scipys(how):
    run = hostile.stored("x", 20, 4)
    tables = {block.name: block for block in standard.full(run, View(aggregate=how)).blocks if isinstance(block, Table)}
    scores = api.load(Path("results/x")).query("target == 'vocals' and metric == 'SDR'")
    by_algorithm = {name: rows.set_index("track").value.dropna() for name, rows in scores.groupby("algorithm")}

    average = tables["bss-average"]
    for name, cell in zip(average.columns, average.lines[0].cells, strict=True):
        statistic, values = getattr(np, how), by_algorithm[name].to_numpy()
        low, high = stats.bootstrap(
            (values,), statistic, n_resamples=2000, method="percentile", random_state=np.random.default_rng(0)
        ).confidence_interval
        assert (cell.value, cell.detail) == (pytest.approx(statistic(values)), f"[{low:.2f}, {high:.2f}]")

    lines = sorted(tables["bss-pairs-vocals"].lines, key=lambda line: line.cells[4].value)
    assert len(lines) == 6
    steps = []
    for rank, line in enumerate(lines):
        a, b = by_algorithm[line.stubs[0]].align(by_algorithm[line.stubs[1]], join="inner")
        p = stats.wilcoxon(a, b).pvalue
        steps.append(min(1, (6 - rank) * p))
        wanted = [len(a), (a - b).mean(), (a > b).sum(), (a < b).sum(), p, max(steps)]
        assert [cell.value for cell in line.cells] == pytest.approx(wanted)
    assert {line.cells[0].value for line in lines} == {19, 20}


def test_holm_by_hand():
    assert statistics.holm([0.04, math.nan, 0.01, 0.03]) == pytest.approx([0.06, math.nan, 0.03, 0.06], nan_ok=True)


def test_too_few_tracks_ties_and_infinities():
    five = {"a": dict(enumerate([5, 6, 7, 8, 9])), "b": dict(enumerate([0] * 5))}
    (pair,) = statistics.compare(five)
    assert (pair.wins, pair.difference) == (5, 7) and math.isnan(pair.p_holm)
    assert statistics.interval(dict(enumerate(np.arange(5.0))), "mean") is None
    same = dict(enumerate([1, 2, 3, 4, 5, math.inf]))
    (pair,) = statistics.compare({"a": same, "b": same})
    assert (pair.difference, pair.wins, pair.losses, pair.p) == (0, 0, 0, 1)


def test_the_winner_is_whom_the_ranks_favour():
    behind = dict(enumerate([100, *[-0.1] * 19]))
    (pair,) = statistics.compare({"lucky": behind, "steady": dict.fromkeys(behind, 0)})
    assert (pair.first, pair.wins, pair.losses) == ("steady", 19, 1) and pair.difference < 0 and pair.p < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_p_is_exact_with_ties(seed):
    differences = np.random.default_rng(seed).integers(-2, 5, 14) * (np.arange(14) > 2)
    kept = differences[differences != 0]
    ranks = stats.rankdata(abs(kept))
    sums = np.array(list(itertools.product((-1, 1), repeat=len(kept)))) @ ranks
    (pair,) = statistics.compare({"a": dict(enumerate(differences)), "b": dict.fromkeys(range(14), 0)})
    assert pair.p == pytest.approx(np.mean(abs(sums) >= abs(np.sign(kept) @ ranks)))


def test_five_wins_and_ten_ties():
    (pair,) = statistics.compare({"a": dict(enumerate([1, 2, 3, 4, 5, *[0] * 10])), "b": dict.fromkeys(range(15), 0)})
    assert pair.p == 0.0625
