"""Many systems in one table, and the gate on averages."""

import math
from pathlib import Path

from bench.report import standard
from bench.report.standings import View
from bench.store import folder, gate
from bench.store.model import Row, Run
from support import bench

TARGETS = ("vocals", "accompaniment", "drums", "bass", "other")


def scores(table, **suite):
    rows = [
        Row(f"t{index}", name, target, "s", "SDR", value - shift * index, "failed" if math.isnan(value) else "ok")
        for name, values in table.items()
        for index, value in enumerate(values)
        for shift, target in enumerate(TARGETS)
    ]
    about = {"variant": "test", "metrics": {"SDR": "dB"}, **suite}
    return Run(rows, {"name": "many", "suites": {"s": about}, "algorithms": {"IRM": {"oracle": True}}})


def test_ranks_follow_the_metric_and_leave_out_oracles_and_incomplete_systems():
    table = {"IRM": [9, 9], "a": [1, 1], "b": [3, 3], "gappy": [8, math.nan], "tie": [3, 3]}
    for suite, right in (({}, "1b 1tie 3a gappy IRM"), ({"lower": ["SDR"]}, "1a 2b 2tie gappy IRM")):
        board = standard.full(scores(table, **suite), View(sort="vocals")).blocks[1]
        assert " ".join("".join(line.stubs).split()[0] for line in board.lines) == right
        assert [line.cells[0].bold for line in board.lines] == [line.stubs[0] == "1" for line in board.lines]
    assert board.lines[0].cells[-1].value == 1 - (0 + 2 + 3 + 4) / 8


def test_thirty_systems_fit_eighty_columns_and_one_table(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    folder.save(scores({f"a rather long system name {n}": [n, n] for n in range(30)}), Path("results/many"))
    lines = bench("report", "results/many").stdout.splitlines()
    assert sum("System" in line for line in lines) == 1 and sum(line.startswith(" a rather") for line in lines) == 30
    assert Path("reports/many/tables/s-leaderboard.tex").read_text(encoding="utf-8").count("begin{tabular}") == 1


def test_the_gate_on_averages_lets_tracks_trade_but_not_fail():
    def fails(now, before=(1, 5)):
        runs = scores({"a": now}), scores({"a": before})
        return any(each.verdict.fails for each in gate.on_average(*runs, gate.tolerances([], runs)))

    assert not fails([2, 4]) and not fails([0, 7])
    assert fails([2, 3.8]) and fails([9, math.nan]) and fails([9]) and fails([math.inf, 0], [math.inf, 5])
