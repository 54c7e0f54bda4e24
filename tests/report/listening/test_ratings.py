"""`bench ratings`. Every rating here is scripted: no one listened."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bench
import played
from bench.report import listeners
from bench.store import folder
from support import bench as run_bench
from support import compiled, link, needs_pdflatex, stems

HEADER = [
    "session_test_id",
    "name",
    "session_uuid",
    "trial_id",
    "rating_stimulus",
    "rating_score",
    "rating_time",
    "rating_comment",
]
TRACKS, LEAKS = ("Song One", "b"), {"good": 0.1, "fair": 0.3, "poor": 0.6}
USUAL = {"reference": 100, "anchor35": 20, "anchor70": 50, "good": 80, "fair": 60, "poor": 30}


def run(leaks=LEAKS, seed=0, targets="vocals", **options):
    made = [stems(seed + index, names=("vocals", "drums")) for index in range(len(TRACKS))]
    songs = [bench.Track(name, 8000, sum(song.values()), song) for name, song in zip(TRACKS, made, strict=True)]

    def outputs(true, leak):
        return {"vocals": true["vocals"] + (leak() if callable(leak) else leak) * true["drums"]}

    estimates = {
        system: {name: outputs(true, leak) for name, true in zip(TRACKS, made, strict=True)}
        for system, leak in leaks.items()
    }
    return played.score_files(estimates, songs, targets=targets, **options)


def rows_of(listener, comment="", tracks=TRACKS, **changes):
    return [
        ["t", listener, f"id-{listener}", track, name, score, 900, comment]
        for track in tracks
        for name, score in (USUAL | changes).items()
    ]


def sheet(name, rows, header=HEADER, **dialect):
    with Path(name).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, **dialect).writerows([header, *rows])
    return name


def medians(column="value", suite="listeners"):
    rows = bench.load("x").query("suite == @suite and track == 'b'")
    return dict(zip(rows.algorithm, rows[column], strict=True))


def test_medians_of_the_screened_count_each_file_once():
    run()
    careless = [*rows_of("deaf", reference=70, good=0), *rows_of("lenient", anchor70=95, good=0)]
    sheet("1.csv", [*rows_of("p", good=90), *rows_of("q", good=71), *careless])
    sheet("2.csv", rows_of("r", tracks=["song_one", "B"], good="72,5"), delimiter=";")
    said = run_bench("ratings", "x", "1.csv", shutil.copy("1.csv", "copy.csv")).stderr
    assert "Dropped deaf (id-deaf), who rated the hidden reference below 90 in 2 of 2 trials" in said
    assert "Dropped lenient (id-lenient), who rated the 7 kHz anchor above 90 in 2 of 2 trials" in said
    assert medians() == {"good": 80.5, "fair": 60, "poor": 30}
    said = run_bench("ratings", "x", "2.csv", "1.csv").stderr
    assert medians()["good"] == 72.5 and "48 were stored already" in said
    assert bench.table("x", metrics="listeners").loc["good"].filter(like="rating").tolist() == [72.5]
    assert "deaf" not in Path("reports/x/report.html").read_text(encoding="utf-8")


def test_a_bad_row_names_its_line_and_stores_nothing():
    run()
    good, before = rows_of("p", "two\nlines")[:1], Path("results/x/scores.csv").read_bytes()
    faults = {
        "from 0 to 100, not '101'": ["t", "", "u", "b", "good", 101],
        "'high' is not a number": ["t", "", "u", "b", "good", "high"],
        "the rating is empty": ["t", "", "u", "b", "good", ""],
        "cut short": ["t", "", "u", "b"],
        "Did you mean good": ["t", "", "u", "b", "goood", 5],
        "'training' is no track": ["t", "", "u", "training", "good", 5],
        "is 5, but it is 100 in bad.csv, line 2": [*good[0][:5], 5],
        "no key for that test": ["bench-bcdfghjkmn", "", "u", "b", "good", 5],
    }
    for message, row in faults.items():
        said = run_bench(
            "ratings", "x", sheet("fine.csv", rows_of("q")), sheet("bad.csv", [*good, row]), status=2
        ).stderr
        assert re.search(f"bad.csv, line 4: .*{message}", said)
    assert Path("results/x/scores.csv").read_bytes() == before and not Path("results/x/listening").exists()
    run_bench("ratings", "x", sheet("a.csv", rows_of("p", tracks=["training", "b"])), "--ignore", "training")
    assert medians()["good"] == 80


def test_an_older_webmushra_has_no_ids_and_a_corrected_score_is_no_new_listener():
    run()
    header = [HEADER[0], *HEADER[3:]]
    for first in (10, 50):
        rows = [[row[0], *row[3:]] for score in (first, 20, 90) for row in rows_of("", good=score)]
        run_bench("ratings", "x", sheet("old.csv", rows, header))
        assert medians()["good"] == max(first, 20) and bench.load("x").attrs["run"]["listening"][0]["listeners"] == 3
    said = run_bench("ratings", "x", sheet("sorted.csv", sorted(rows), header), status=2).stderr
    assert re.search(r"line 5: listeners' rows are mixed", said)
    assert (
        "line 2: nothing says which listener"
        in run_bench("ratings", "x", sheet("bare.csv", [row[1:4] for row in rows], header[1:4]), status=2).stderr
    )


def test_another_target_moves_the_same_ratings_and_keeps_other_ones():
    def of_good():
        rows = bench.load("x").query("suite == 'listeners' and algorithm == 'good' and track == 'b'")
        return dict(zip(rows.target, rows.value, strict=True))

    run(targets="vocals,accompaniment", name="deep/x")
    link(Path("results/x"), "deep/x")
    run_bench("ratings", "deep/x", sheet("a.csv", rows_of("p")))
    said = run_bench("ratings", "deep/x", "a.csv", "--target", "instrumental").stderr
    assert of_good() == {"accompaniment": 80} and "were stored for vocals" in said
    run_bench("ratings", "deep/x", sheet("b.csv", rows_of("p", good=70)))
    assert of_good() == {"accompaniment": 80, "vocals": 70} and not Path("reports/x").exists()
    assert "is a file" in run_bench("ratings", "a.csv", "b.csv", status=2).stderr


@pytest.mark.filterwarnings("ignore:‡")
def test_a_system_that_failed_on_a_track_costs_the_others_nothing(built_figures):
    calls = iter([0.6, np.nan])
    run(LEAKS | {"poor": lambda: next(calls)})
    (failed,) = set(bench.load("x").query("status == 'failed'").track)
    rows = [row for track in TRACKS for row in rows_of("p", tracks=[track], good=20 if track == failed else 90)]
    run_bench("ratings", "x", sheet("a.csv", [row for row in rows if row[3:5] != [failed, "poor"]]))
    assert bench.table("x", metrics="listeners").filter(like="rating").iloc[:, 0].to_dict() == {
        "fair": 60,
        "good": 55,
        "poor": 30,
    }
    assert [len(each.points) for each in listeners.agreements(folder.load(Path("results/x")))] == [5]


def test_scoring_again_keeps_the_ratings_and_says_what_changed(capsys):
    run()
    run_bench("ratings", "x", sheet("a.csv", rows_of("p")))
    stored = Path("results/x/listening/ratings.csv").read_bytes()
    capsys.readouterr()
    run(metrics="si-sdr,bss4", save_audio=True)
    assert set(medians("status").values()) == {"ok"} and "warning" not in capsys.readouterr().err

    run({"good": 0.11, "fair": 0.3})
    said = capsys.readouterr().err
    assert "good on both tracks: the audio has changed since listeners rated it" in said
    assert "poor on both tracks: its ratings are kept" in said and "fair on" not in said
    assert medians() == {"good": 80, "fair": 60} and medians("status") == {"good": "unstable", "fair": "ok"}
    assert "† Listeners rated other audio" in Path("reports/x/report.md").read_text(encoding="utf-8")
    assert {system for each in listeners.agreements(folder.load(Path("results/x"))) for _, system in each.points} == {
        "fair"
    }
    assert Path("results/x/listening/ratings.csv").read_bytes() == stored

    run_bench("ratings", "x", "a.csv", sheet("b.csv", rows_of("q", good=40)), "--ignore", "poor")
    assert medians()["good"] == 40 and medians("status")["good"] == "ok"
    run()
    assert medians() == {"good": 80, "fair": 60, "poor": 30} and set(medians("status").values()) == {"ok"}
    run(seed=5)
    assert set(medians("status").values()) == {"unstable"}


def test_damaged_ratings_cost_no_scores(capsys):
    run()
    run_bench("ratings", "x", sheet("a.csv", rows_of("p")))
    file = Path("results/x/listening/ratings.csv")
    file.write_text(file.read_text(encoding="utf-8").replace("80.0", "eighty"), encoding="utf-8")
    assert (
        run().value.notna().all()
        and "ratings.csv, line 5" in capsys.readouterr().err
        and "eighty" in file.read_text(encoding="utf-8")
    )


def test_a_blind_tests_file_is_of_the_audio_that_the_test_played():
    run(save_audio=True)
    run_bench("listen", "x", "--out", "test")
    run_bench("listen", "x", "--out", "another")
    test = played.blind_test("test")["id"]
    key = json.loads(Path(f"results/x/listening/{test}.json").read_text(encoding="utf-8"))["trials"]
    scripted = USUAL | {"mixture": 0}
    rows = [
        [test, "", "u", trial, name, scripted[each["system"] or each["kind"]]]
        for trial in key
        for name, each in key[trial]["signals"].items()
    ]
    run(LEAKS | {"poor": 0.5})
    run_bench("ratings", "x", sheet("back.csv", rows))
    assert medians() == {name: USUAL[name] for name in LEAKS}
    assert medians("status") == {"good": "ok", "fair": "ok", "poor": "unstable"}
    run(name="y")
    assert "It is a test of the run x" in run_bench("ratings", "y", "back.csv", status=2).stderr


def test_the_report_says_which_rated_systems_were_played_on_time():
    made, lags = stems(seconds=2, names=("vocals", "drums")), {"slow": 400, "hasty": -90, "prompt": 0}
    estimates = {name: {"b": {"vocals": np.roll(made["vocals"], lag, axis=0) / 2}} for name, lag in lags.items()}

    def score():
        played.score_files(estimates, [bench.Track("b", 8000, sum(made.values()), made)], save_audio=True)

    def on_time(page="reports/x/report.md"):
        return re.findall(r"\. ([^.]*), but played on time", Path(page).read_text(encoding="utf-8"))

    score()
    run_bench("listen", "x", "--out", "test")
    run_bench("ratings", "x", sheet("other.csv", [["t", "", "v", "b", name, 50] for name in lags]))
    assert on_time() == []  # no one has taken our test yet
    (path,) = Path("results/x/listening").glob("bench-*.json")
    ((trial, about),) = json.loads(path.read_text(encoding="utf-8"))["trials"].items()
    run_bench("ratings", "x", sheet("back.csv", [[path.stem, "", "u", trial, name, 100] for name in about["signals"]]))
    score()
    assert on_time() == ["hasty and slow were early or late by up to 400 samples"]
    run_bench("share", "x", "--out", "sent", "--no-audio", "--algos", "slow,prompt")
    assert on_time("sent/index.html") == ["slow was late by up to 400 samples"]
    path.unlink()
    assert "cannot say whether the blind test removed" in run_bench("ratings", "x").stderr
    assert on_time() == [] and medians()["slow"] == 75


def test_agreement_is_scipys_spearman_and_counts_pairs(built_figures):
    run(metrics="sdr,bss")
    rows = [*rows_of("p", tracks=TRACKS[:1]), *rows_of("p", tracks=TRACKS[1:], good=60, poor=70)]
    run_bench("ratings", "x", sheet("a.csv", rows))
    table = (
        bench.load("x")
        .query("target == 'vocals'")
        .pivot(index=["track", "algorithm"], columns=["suite", "metric"], values="value")
    )
    found = {(each.grid.suite, each.grid.metric): each for each in listeners.agreements(folder.load(Path("results/x")))}
    assert len(found) == 5 and found["sdr", "SDR"].pairs == (3, 5)
    for metric, each in found.items():
        assert each.correlation == pytest.approx(stats.spearmanr(table[metric], table["listeners", "rating"])[0])
    stored = folder.load(Path("results/x"))
    stored.record["suites"]["sdr"]["lower"] = ["SDR"]
    lower_is_better = next(each for each in listeners.agreements(stored) if each.grid.suite == "sdr")
    assert lower_is_better.correlation == -found["sdr", "SDR"].correlation and lower_is_better.pairs == (2, 5)


def test_a_users_own_suite_keeps_the_name_listeners():
    Path("mine.py").write_text(
        "import bench\nlisteners = bench.Suite(lambda track, batch: [[bench.Score(t, 'm', 7.0) for t in one] for one "
        "in batch], {'m': ''}, 'v')",
        encoding="utf-8",
    )
    run(metrics="mine.py:listeners")
    run_bench("ratings", "x", sheet("a.csv", rows_of("p")))
    assert medians()["good"] == 7 and medians(suite="listener-ratings")["good"] == 80


@needs_pdflatex
@pytest.mark.slow
def test_comments_stay_text_everywhere():
    run(save_audio=True)
    comment = "=cmd|' /C calc'!A0 <script>alert(1)</script> \\input{x} **b**\n# 歌"
    run_bench("ratings", "x", sheet("a.csv", rows_of("@me", comment)))
    run_bench("ratings", "x")
    run_bench("share", "x", "--out", "sent", "--details")
    with Path("results/x/listening/ratings.csv").open(encoding="utf-8", newline="") as file:
        assert {(row["name"], row["comment"]) for row in csv.DictReader(file)} == {("'@me", f"'{comment}")}
    for page in ("reports/x/report.html", "sent/index.html", "reports/x/report.md"):
        text = Path(page).read_text(encoding="utf-8")
        assert "&lt;script&gt;alert(1)" in text and "<script>alert" not in text
    compiled("reports/x")
