"""A test's results over its listeners, against pandas and SciPy. Every rating here is scripted: no one listened."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bench as api
from bench.core.console import Console
from bench.report import answers, listeners
from bench.report.document import Figure, Table
from bench.report.listeners import Panel, Stimulus, panel_blocks, panels_of
from bench.store import folder
from bench.store.selection import Selection
from support import track

QUALITY = {"reference": 100, "a": 70, "b": 62, "c": 40, "anchor35": 15}
SYSTEMS = {"a": "Mix[gain=0.3]", "b": "Mix[gain=0.6]", "c": "Mix[gain=1]"}


@pytest.fixture
def rated():
    """The run, and its ratings. Each listener leaves some out."""
    random, songs = np.random.default_rng(0), [track(seed, 0.25) for seed in range(7)]
    api.run([f"{name}={system}" for name, system in SYSTEMS.items()], songs, metrics="sdr", targets="vocals", name="x")
    rows = [
        (
            f"Listener {who}",
            song.name,
            name,
            100 if mean == 100 else np.clip(round(random.normal(mean + who, 12)), 0, 100),
        )
        for who, song, (name, mean) in itertools.product(range(9), songs, QUALITY.items())
        if random.random() > 0.1
    ]
    given = pd.DataFrame(rows, columns=["session_uuid", "trial_id", "rating_stimulus", "rating_score"])
    given.to_csv("given.csv", index=False)
    answers.add(Path("results/x"), [Path("given.csv")], "vocals", (), Console())
    return folder.load(Path("results/x")), given


def test_intervals_and_tests_are_over_listeners(rated):
    run, given = rated
    panel = panels_of(run)["vocals"]
    means = given.groupby(["rating_stimulus", "session_uuid"]).rating_score.mean()
    assert [stimulus.system or stimulus.kind for stimulus in panel.means] == list(QUALITY)
    for stimulus, mean in list(panel.means.items())[1:]:
        right = stats.ttest_1samp(means[stimulus.system or stimulus.kind], 0).confidence_interval()
        assert (mean.low, mean.high) == pytest.approx(right)
    table = given.pivot(index=["session_uuid", "trial_id"], columns="rating_stimulus", values="rating_score")
    for pair in panel.tests():
        gaps = (table[pair.first] - table[pair.second]).groupby("session_uuid").mean()
        assert (pair.difference, pair.tracks) == (pytest.approx(gaps.mean()), 9)
        signs = np.array(list(itertools.product((1, -1), repeat=9))) @ (ranks := stats.rankdata(gaps.abs().round(9)))
        assert pair.p == pytest.approx(np.mean(np.abs(signs) >= abs(np.sign(gaps) @ ranks)))
    first, second, third = sorted(panel.tests(), key=lambda pair: pair.p)
    assert (first.p_holm, third.p_holm) == pytest.approx((3 * first.p, max(3 * first.p, 2 * second.p, third.p)))
    pair = next(pair for pair in panel.tests() if {pair.first, pair.second} == {"a", "b"})
    said = [block.text for block in panel_blocks(panel, whole=False) if hasattr(block, "text")]
    assert f"{pair.wins} prefer a and {pair.losses} b" in said[0] and f"{pair.p_holm:.3f}" in said[0]
    assert "Listener " not in json.dumps(run.record)


def test_agreement_within_a_track_and_its_ceiling(rated):
    run, given = rated
    blocks = listeners.section(run)
    table = next(block for block in blocks if isinstance(block, Table) and block.name == "agreement-with-listeners")
    scores = api.load("x").query("suite == 'sdr'").pivot(index="track", columns="algorithm", values="value")
    heard = given.groupby(["trial_id", "rating_stimulus"]).rating_score.mean().unstack()[list(SYSTEMS)]
    metric, ceiling = (line.cells[0].value for line in table.lines)
    assert metric == pytest.approx(scores.corrwith(heard, axis=1, method="spearman").mean())
    every_split = []
    for _, trial in given[given.rating_stimulus.isin(SYSTEMS)].groupby("trial_id"):
        matrix = trial.pivot(index="session_uuid", columns="rating_stimulus", values="rating_score").to_numpy()
        for half in map(list, itertools.combinations(range(9), 4)):
            ranks = [stats.rankdata(np.nanmean(x, axis=0)) for x in (matrix[half], np.delete(matrix, half, axis=0))]
            every_split.append(np.corrcoef(ranks)[0, 1])
    assert ceiling == pytest.approx(np.nanmean(every_split), abs=0.02)
    assert "ratings-vocals" in [block.name for block in blocks if isinstance(block, Figure)]


def test_a_selection_narrows_the_panel_and_a_run_without_one_still_has_its_agreement(rated):
    run, _ = rated
    (narrowed,) = Selection(algos=["a", "c"], tracks=["song0"]).of(run)
    scores = panels_of(narrowed)["vocals"].scores
    assert {stimulus.system for stimulus in scores} == {"", "a", "c"} and all(
        list(x) == ["song0"] for x in scores.values()
    )
    del run.record["ratings"]
    (table,) = (block for block in listeners.section(run) if isinstance(block, Table))
    assert len(table.lines) == 1 and table.lines[0].cells[0].value > 0.5


def test_a_system_that_lacks_the_hard_tracks_does_not_come_first(rated):
    run, _ = rated
    easy, hard = ({who: level + int(who) for who in "123"} for level in (80, 10))
    scores = {"a": {"easy": easy, "hard": hard}, "b": {"easy": {who: score - 20 for who, score in easy.items()}}}
    panel = Panel(run, "vocals", {Stimulus("system", name): given for name, given in scores.items()})
    table = next(panel_blocks(panel, whole=False))
    assert [(line.stubs[0], line.cells[0].value) for line in table.lines] == [("a", 82), ("b", 62)]
    assert "1 track of 2" in table.caption
