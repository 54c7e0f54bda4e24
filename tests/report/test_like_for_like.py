"""Clips against songs, other references and other tracks: each is caught in a table, a report and the gate."""

import math
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bench as api
from bench.core.console import Console
from bench.report import figures, leaderboard, standard, verdicts
from bench.report.document import Figure, Table
from bench.report.ranking import Request
from bench.report.tables import suite_tables
from bench.store import comparability, folder, gate, selection
from bench.store.selection import Selection
from scores import SONGS, stored
from support import dataset

PAIR = ("vocals", "accompaniment")


def together(*names):
    return selection.together(list(map(Path, names)), Console())


def everywhere(metric="SIR"):
    """The run `new` beside `old`, on the vocals: its table, its report's tables, and what the gate finds."""
    chosen = Selection(targets=["vocals"], metrics=[metric])
    (run,) = chosen.of(together("old", "new"))
    table = leaderboard.as_table(Request(against="m (old)").standings(run))
    report = {block.name: block for block in standard.full(run).blocks if isinstance(block, Table)}
    now, before = chosen.of(*selection.unified([folder.load(Path("results", name)) for name in ("old", "new")]))[::-1]
    return table, report, gate.compare(now, before, gate.tolerances([], (now, before)))


UNLIKE = {
    "clips": ({"songs": dict.fromkeys(SONGS, 6)}, "other audio"),
    "imported clips": ({"songs": dict.fromkeys(SONGS, 6), "imported": True}, "other audio"),
    "another release of the songs": ({"audio": "hq"}, "other audio"),
    "two stems against four": ({"targets": PAIR}, "other references"),
}


@pytest.mark.parametrize(("changes", "reason"), UNLIKE.values(), ids=UNLIKE)
def test_unlike_scores_are_set_apart_by_one_rule(changes, reason, monkeypatch):
    stored("old", {"m": 3})
    stored("new", {"m": 9}, **changes)
    table, report, findings = everywhere()
    assert [line.cells[0].text[-1] == "§" for line in table.lines] == [False, True]
    for each in (table, report["bss4-average"]):
        assert not any(cell.bold for line in each.lines for cell in line.cells)
        assert any("not comparable" in note and reason in note for note in each.notes)
    assert "↑" not in repr(table.lines) and "bss4-pairs-vocals" not in report
    assert all(each.verdict is gate.Verdict.INCOMPARABLE and reason in each.why for each in findings)
    with pytest.warns(UserWarning, match=reason):
        assert api.table("old", "new", metrics="SIR", targets="vocals").note["m (new)"] == "not comparable: vocals SIR"
    with pytest.raises(api.BenchError, match="cannot be averaged"):
        api.table("old", "new", metrics="SIR", group="both=m")

    monkeypatch.setattr(comparability, "difference", lambda first, second: None)  # the one place that all three ask
    table, report, findings = everywhere()
    assert "↑" in repr(table.lines) and "bss4-pairs-vocals" in report
    assert {each.verdict for each in findings} == {gate.Verdict.BETTER}


def test_sdr_compares_across_references_unless_other_frames_were_dropped():
    stored("old", {"m": 3})
    stored("new", {"m": 9}, targets=PAIR)
    table = everywhere("SDR")[0]
    assert table.lines[0].cells[0].bold and "references" not in repr(table)
    run = folder.load(Path("results/old"))
    folder.save(replace(run, rows=[row._replace(dropped_frames=40) for row in run.rows]), run.folder)
    assert "other references" in repr(everywhere("SDR")[0].notes)


def test_an_other_that_sums_other_stems_is_not_starred():
    guesses = [
        {"track": song, "algorithm": "four", "target": "other", "stems": ["other", "piano"], "outputs": ["other"]}
        for song in SONGS
    ]
    stored("x", {"six": 3, "six too": 4, "four": 9}, guesses=[{**each, "message": ""} for each in guesses])
    table = leaderboard.as_table(Request().standings(together("x")))
    assert [cell.bold for cell in table.lines[0].cells] == [True, True, True, False, False]
    assert "another sum of stems (other+piano against other)" in table.notes[-1]


def test_systems_on_other_tracks_are_compared_on_those_in_common_however_spelt():
    stored("old", {"m": 3})
    songs = {song.replace("'", "_"): seconds for song, seconds in list(SONGS.items())[1:]} | {"Extra": 99}
    stored("new", {"m": 9}, songs, imported=True)
    table, report, findings = everywhere("SDR")
    old = api.load("old").query("target == 'vocals' and metric == 'SDR'")
    assert table.lines[1].cells[0].value == old.value[1:].median() != old.value.median()
    assert report["bss4-average"].lines[0].cells[0].value == old.value[1:].median()
    assert report["bss4-pairs-vocals"].lines[0].cells[0].value == 7
    for each in (table, report["bss4-average"]):
        assert "over 7 tracks" in each.caption and any(
            "7 tracks that they have in common, of 9" in n for n in each.notes
        )
    assert sorted(each.verdict.value for each in findings) == [*["better"] * 7, "missing", "new"]
    before = folder.load(Path("results/old"))
    (average,) = gate.averages(findings, before, before, limits := gate.tolerances([], [before]))
    assert (average.key.track, average.before) == ("median of 7", old.value[1:].median())
    said = verdicts.summary(findings, limits, verdicts.Context(before, before, [average], findings))
    assert "Over the 7 tracks that the runs have in common" in said


def test_one_track_with_other_audio_is_left_out_and_no_track_in_common_is_said():
    stored("old", {"a": 3})
    stored("new", {"b": 9}, SONGS | {next(iter(SONGS)): 30})
    stored("far", {"c": 9}, {"C": 10, "C#": 10})
    table = leaderboard.as_table(Request().standings(together("old", "new", "far")))
    assert "over 7 tracks" in table.caption and "no track in common" in repr(table.notes)
    assert together("old", "far").tracks[-2:] == ["C", "C#"]


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_three_runs_of_one_system_are_a_trend_in_time_with_their_commits():
    def git(*words):
        return subprocess.run(
            ["git", "-c", "user.name=t", "-c", "user.email=t@t", *words], capture_output=True, encoding="utf-8"
        )

    Path("model.txt").write_text("1", encoding="utf-8")
    assert api.run("Mix", dataset(names="a"), metrics="sdr", name="outside").attrs["run"]["git"] is None
    for words in (["init"], ["add", "model.txt", "results"], ["commit", "-m", "x"]):
        git(*words)
    commit = git("rev-parse", "HEAD").stdout.strip()
    Path("results/outside/scores.csv").unlink()
    assert api.run("Mix", "songs", metrics="sdr", name="x").attrs["run"]["git"] == {"commit": commit, "changed": False}
    Path("model.txt").write_text("2", encoding="utf-8")
    assert api.run("Mix", "songs", metrics="sdr", name="x").attrs["run"]["git"]["changed"]

    for day, level in (("03", 5), ("01", 3), ("02", 9)):
        stored(
            day, {"m": level}, targets=["vocals"], created=f"2026-01-{day}", git={"commit": day * 20, "changed": False}
        )
    from matplotlib.figure import Figure as Canvas

    (figure,) = figures.trend_figures(*suite_tables(together("03", "01", "02")))
    figure.draw(canvas := Canvas())
    assert np.round(canvas.axes[0].lines[0].get_ydata()).tolist() == [3, 9, 5]
    assert canvas.axes[0].get_xticklabels()[0].get_text() == "01\n0101010"
    assert not list(figures.trend_figures(*suite_tables(together("01", "02"))))


def test_thirty_systems_have_a_short_main_part_and_a_scale_that_one_score_cannot_flatten():
    stored("x", {f"s{n}": n / 5 for n in range(30)}, {f"song {n}": 200 for n in range(50)}, PAIR)
    (run,) = Selection(metrics=["SDR"]).of(together("x"))
    run.rows[0] = run.rows[0]._replace(value=-65.0)
    whole = standard.full(run)
    printed = whole.for_print().blocks
    assert sum(len(block.lines) for block in printed if isinstance(block, Table)) == 30 + 29 + 2 * 5
    assert sum(isinstance(block, Table) for block in whole.blocks) > 50
    from matplotlib.figure import Figure as Canvas

    next(block for block in printed if isinstance(block, Figure) and block.name == "bss4-tracks").draw(
        canvas := Canvas()
    )
    axes = canvas.axes[0]
    assert -3 < axes.images[0].get_clim()[0] < 0 and len({each.get_text() for each in axes.get_xticklabels()}) == 50
    assert np.all(np.diff(np.median(np.asarray(axes.images[0].get_array()), axis=1)) <= 0)
    assert figures.scale(np.array([2.0, 2.0, math.inf])) == (2, 2)


def changed(name, rows=lambda row: row, **sections):
    run = folder.load(Path("results", name))
    record = run.record | {key: change(run.record.get(key, {})) for key, change in sections.items()}
    folder.save(replace(run, rows=list(map(rows, run.rows)), record=record), run.folder)


def test_a_silent_estimates_one_exported_frame_is_not_its_tracks_length():
    stored("x", {"a": 3, "mute": 9}, imported=True)
    first = next(iter(SONGS))
    changed("x", lambda r: r._replace(value=0.0, frames=1) if r[:2] == (first, "mute") else r)
    assert "over 8 tracks" in api.table("x").attrs["caption"]


def test_references_that_were_summed_differ_though_their_names_join_alike():
    summed = {"algorithm": "three", "target": "drums", "stems": ["bass", "drums"], "outputs": ["drums"], "message": ""}
    stored("x", {"four": 3, "three": 9}, guesses=[{**summed, "track": song} for song in SONGS])
    with pytest.warns(UserWarning, match=r"\(bass\+drums\)\+other\+vocals against bass\+drums\+other"):
        api.table("x", targets="vocals", metrics="SIR")


def test_a_remix_is_other_audio_than_imported_scores_and_another_system_than_its_namesake():
    stored("old", {"m": 3}, imported=True)
    stored("new", {"m": 9}, options={"vocal_gain": 6})
    changed("new", tracks=lambda old: {song: about | {"vocal_gain": 6} for song, about in old.items()})
    table, _, findings = everywhere("SDR")
    assert "vocals at +6 dB" in repr(table.notes) and {each.verdict for each in findings} == {gate.Verdict.INCOMPARABLE}
    stored("plain", {"m": 3}, {"another song": 99})
    assert together("new", "plain").algorithms == ["m (new)", "m (plain)"]


def test_oracles_do_not_outvote_models_and_a_report_ranks_one_group_throughout():
    stored("models", {"a": 3, "b": 4})
    stored("oracles", dict.fromkeys(("IBM", "IRM", "MWF"), 9), targets=PAIR)
    changed("oracles", algorithms=lambda old: dict.fromkeys(old, {"oracle": True}))  # noqa: RUF024
    run = together("oracles", "models")
    for against, apart in ((None, ["IBM", "IRM", "MWF"]), ("IRM", ["a", "b"])):
        chosen, layout = Request(Selection(targets=["vocals"], metrics=["SIR"]), against=against).resolve(run)
        tables = [
            block for block in standard.full(chosen, replace(layout, sort="vocals")).blocks if isinstance(block, Table)
        ]
        assert sorted(line.stubs[1].split()[0] for line in tables[0].lines if "§" in line.cells[0].text) == apart
        marked = zip(tables[1].columns, tables[1].lines[0].cells, strict=True)
        assert sorted(name.split()[0] for name, cell in marked if "§" in cell.text) == apart


def test_a_weighted_mean_keeps_its_own_runs_lengths():
    stored("songs", {"a": 3}, {"x": 100, "y": 300})
    stored("clips", {"b": 3}, {"x": 30, "y": 2})
    for name in ("songs", "clips"):
        changed(name, suites=lambda old: {"bss4": old["bss4"] | {"weighted": ["SDR"]}})
    with pytest.warns(UserWarning, match="other audio"):
        assert api.table("songs", "clips").loc["b", "bass SDR"] == api.table("clips").loc["b", "bass SDR"]


def test_no_arrow_for_a_row_that_failed_and_a_note_when_none_is_possible():
    stored("x", {"a": 3, "b": 9, "c": 6})
    first = next(iter(SONGS))
    changed("x", lambda r: r._replace(value=math.nan, status="failed") if r[:2] == (first, "b") else r)
    table = leaderboard.as_table(Request(Selection(["b,c"], ["vocals"]), against="a").standings(together("x")))
    assert [line.cells[0].text.lstrip("0123456789.") for line in table.lines] == ["‡", "↑", ""]
    with pytest.warns(UserWarning, match="With 8 tracks, none of 10 tests can reach"):
        api.table("x", algos="c", metrics="SDR,SIR", against="a")
