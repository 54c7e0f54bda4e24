"""Tables and checks that once gave a wrong impression, each with what they must show."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bench as api
from bench.report import standings
from bench.store import folder
from scores import SONGS, stored
from support import bench, dataset, plain_sdr, separated, stems, track, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # a table's notes, which the tests read from the table


def edited(name, change):
    run = folder.load(Path("results", name))
    folder.save(replace(run, rows=[new for row in run.rows if (new := change(row))]), run.folder)
    return name


def failed(row):
    return row._replace(value=math.nan, status="failed", reason="it crashed")


@pytest.mark.parametrize(("second_gain", "rows"), [(0.5, ["model (A)", "model (B)"]), (0.9, ["model"])])
def test_two_runs_of_one_name_are_one_row_only_if_their_estimates_agree(second_gain, rows):
    dataset()
    for name, gain, suite in (("A", 0.9, "sdr"), ("B", second_gain, "si-sdr")):
        api.run({"model": lambda x, rate, gain=gain: {"vocals": gain * x}}, "songs", metrics=suite, name=name)
    assert sorted(api.table("A", "B").index) == rows


def test_two_folders_of_one_name_that_recorded_no_fingerprint_are_two_rows():
    for name, metric in (("A", "SDR"), ("B", "SIR")):
        stored(name, {"estimates": 3}, algorithms={"estimates": {"timed": False}}, suites={})
        edited(name, lambda row, metric=metric: row._replace(suite=metric) if row.metric == metric else None)
    assert sorted(api.table("A", "B").index) == ["estimates (A)", "estimates (B)"]


@pytest.mark.parametrize("gap", [failed, lambda row: None])
def test_an_average_of_the_easy_songs_never_stands_beside_published_rows(gap):
    songs = standings.musdb_test_songs()
    vocals = api.load(f"results/{stored('x', {'mine': 6}, songs)}").query("target == 'vocals' and metric == 'SDR'")
    hardest, easy = set(vocals.nsmallest(20, "value").track), f"{vocals.nlargest(30, 'value').value.median():.2f}"
    edited("x", lambda row: gap(row) if row.track in hardest else row)
    alone = bench("table", "x", "--published", "--targets", "vocals")
    assert easy in alone.stdout and "RoFormer" not in alone.stdout and "No published rows" in alone.stderr
    beside = bench("table", "x", stored("y", {"whole": 3}, songs), "--published", "--targets", "vocals").stdout
    (mine,) = (line for line in beside.splitlines() if line.startswith("| mine"))
    assert "RoFormer" in beside and "30 of 50 songs" in mine and easy not in mine


def test_a_lone_system_that_went_silent_on_a_track_is_marked_where_that_costs_a_score():
    Path("my.py").write_text("def f(x, rate):\n    return {'vocals': x * (len(x) > 5000)}\n", encoding="utf-8")
    scores = api.run("my.py:f", [track(0), track(1, seconds=0.5)], metrics="sdr,si-sdr", targets="vocals")
    assert api.table(scores).note.item().startswith("lacks some tracks: vocals SI-SDR;")


def test_systems_that_all_failed_on_one_track_are_marked_and_still_tested():
    stored("x", {"a": 3, "b": 6})
    edited("x", lambda row: failed(row) if row.track == next(iter(SONGS)) else row)
    table = api.table("x", targets="vocals", against="a")
    assert table.note.str.contains("lacks some tracks").all() and table.loc["b", "vocals SDR p"] == 2 / 2**7


@pytest.mark.parametrize("tracks", [4, 6])
def test_a_column_with_too_few_tracks_to_test_says_so(tracks):
    """Six tracks allow a test, but not one that survives the correction for the two tests of that column."""
    songs = {f"song {n}": 200 for n in range(12)}
    stored("x", {"base": 1, "a": 5, "b": 9}, songs, ("vocals", "guitar"))
    edited("x", lambda row: None if row.target == "guitar" and row.track not in list(songs)[:tracks] else row)
    table = api.table("x", against="base")
    assert table.loc["a", "vocals SDR p"] < 0.05 and table.note["a"] == "too few tracks to test: guitar SDR"
    assert f"Too few tracks to test, so no arrow can appear in guitar SDR ({tracks} tracks)." in table.attrs["notes"]


def test_a_column_that_the_baseline_lacks_says_that_it_was_not_tested():
    stored("x", {"base": 1, "a": 5}, targets=("vocals", "guitar"))
    edited("x", lambda row: failed(row) if (row.algorithm, row.target) == ("base", "guitar") else row)
    assert "No row can be tested against base in guitar SDR." in api.table("x", against="base").attrs["notes"]


def test_updating_a_named_baseline_leaves_its_neighbours_and_then_passes():
    stored("new", {"m": 7}, audio="new")
    base = Path("results", stored("base", {"m": 1}))
    (base / "nightly.csv").write_bytes((base / "scores.csv").read_bytes())
    before = {name: (base / name).read_bytes() for name in ("scores.csv", "run.json")}
    for named in (base / "nightly.csv", base / "first time.csv"):
        bench("check", "new", "--baseline", named, "--update")
        assert named.read_bytes() == Path("results/new/scores.csv").read_bytes()
    assert before == {name: (base / name).read_bytes() for name in before}
    assert "128 unchanged. Tolerances: dB 0.05.\n" in bench("check", "new", "--baseline", base / "nightly.csv").stdout
    assert "could never fail" in bench("check", "new", "--baseline", "results/new/scores.csv", status=2).stderr


RATE, SAMPLES = 8000, 16000


@pytest.mark.parametrize("skipped", [1, 8, 80, 159])
@pytest.mark.parametrize(("of_the_song", "extra"), [(True, -3), (True, -80), (True, 0), (False, 100), (False, -3)])
def test_an_excerpt_that_skips_little_is_cut_from_the_right_place(skipped, of_the_song, extra):
    """The estimate is of the whole song or of the excerpt alone, and `extra` samples longer than that."""
    made = stems(seconds=SAMPLES / RATE)
    write(Path("songs/a"), made)
    whole = separated(made)["vocals"]
    given = whole if of_the_song else whole[skipped:]
    given = np.pad(given, ((0, max(extra, 0)), (0, 0)))[: len(given) + extra]
    (value,) = api.score({"vocals": given}, "songs", metrics="sdr", excerpt=f"{skipped / RATE}:9").value
    whole[SAMPLES + min(extra, 0) :] = 0
    assert value == pytest.approx(plain_sdr(made["vocals"][skipped:], whole[skipped:]), abs=1e-3)


def test_a_weak_estimate_of_the_excerpt_alone_is_not_cut_for_being_padded():
    made = stems(seconds=SAMPLES / RATE)
    write(Path("songs/a"), made)
    true = made["vocals"][100:]
    weak = 0.2 * true + true.std() * np.random.default_rng(0).normal(size=true.shape)
    (value,) = api.score({"vocals": np.pad(weak, ((0, 99), (0, 0)))}, "songs", metrics="sdr", excerpt="0.0125:9").value
    assert value == pytest.approx(plain_sdr(true, weak), abs=1e-3)
