"""No false winner: which systems are set apart, which tracks are averaged, and what a test counts."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bench as api
from bench.metrics import bss
from bench.report import standard, statistics
from bench.store import folder
from scores import SONGS, stored
from support import SHARED, bench, script, stems, track, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # a table's notes, which the tests read from the table
RATE, PAIR = 8000, ("vocals", "accompaniment")
RATED = SHARED / "data" / "rated"


def scored(systems, songs=6, seconds=1, edit=lambda index, made: None, metrics="sdr", name=str, **options):
    """Score each system, a function from a song's number and stems to its outputs, as the run `r`."""
    for index in range(songs):
        edit(index, made := stems(index, seconds, names=PAIR))
        write(Path("songs", name(index)), made)
        for system, outputs in systems.items():
            write(Path(system, name(index)), outputs(index, made))
    bench("score", *systems, "--dataset", "songs", "--metrics", metrics, "--name", "r", **options)


def leaky(leak, late=lambda index: 0):
    return lambda index, made: {"vocals": np.roll(made["vocals"] + leak * made["accompaniment"], late(index), axis=0)}


def cells(*arguments):
    lines = [line.split("|")[1:-1] for line in bench("table", *arguments).stdout.splitlines() if line.startswith("|")]
    return {line[0].split()[0]: line[1].strip() for line in lines[2:]}


def marks(*arguments):
    return {
        system: cell.translate(dict.fromkeys(map(ord, "-.0123456789"))) for system, cell in cells(*arguments).items()
    }


def sentence(name="r"):
    return standard.summary(folder.load(Path("results", name))).blocks[-1].text


@pytest.mark.parametrize(("lag", "word"), [(200, "late"), (-200, "early")])
def test_a_late_system_is_shown_and_never_ranked_or_tested_until_it_is_aligned(lag, word):
    systems = {"good": leaky(0.1, lambda index: lag), "poor": leaky(0.5), "worst": leaky(0.7)}
    scored(systems)
    assert marks("r", "--against", "poor") == {"poor": "****", "worst": "↓", "good": "§"}
    assert f"good is {word}, so it is set apart: score again with --align." in sentence()
    assert "| good" not in Path("reports/r/report.md").read_text(encoding="utf-8").partition("## Pairs")[2]
    bench("score", *systems, "--dataset", "songs", "--metrics", "sdr", "--name", "r", "--align")
    assert marks("r") == {"good": "****", "poor": "", "worst": ""}


@pytest.mark.parametrize(("lag", "why"), [(15000, "it is late"), (40000, "too far out of time")])
def test_a_delay_too_long_for_the_windows_is_still_a_delay(lag, why):
    song = track(rate=44100, seconds=2)
    scores = api.score({"vocals": np.roll(song.stems["vocals"], lag, axis=0)}, song, metrics="sdr", targets="vocals")
    assert [(each["kind"], each["figures"]["lag"]) for each in scores.attrs["run"]["warnings"]] == [("delayed", lag)]
    assert why in api.table(scores).note.item()
    assert why in api.table(scores.assign(algorithm="Ours")).note["Ours"]


def test_one_late_track_or_plain_noise_is_no_excuse():
    noise = np.random.default_rng(0).normal(0, 0.05, (RATE, 2))
    scored({"once": leaky(0.1, lambda index: 200 * (index == 0)), "noise": lambda *_: {"vocals": noise}})
    assert marks("r") == {"once": "****", "noise": ""}


def test_a_report_of_late_systems_alone_has_no_winner():
    scored({"a": leaky(0.1, lambda index: 200), "b": leaky(0.3, lambda index: 200)}, songs=2)
    assert marks("r") == {"a": "§", "b": "§"} and "best" not in sentence()


@pytest.mark.parametrize(("level", "is_apart"), [(1, True), (0.1, True), (0.001, False)])
def test_muting_sets_apart_only_where_the_stem_sounds_and_only_in_bss4(level, is_apart):
    def quieten(index, made):
        made["vocals"][RATE : 3 * RATE] *= level

    def muter(index, made):
        return {"vocals": leaky(0.3)(index, made)["vocals"] * np.repeat([1, 0, 0, 1], RATE)[:, None]}

    scored({"honest": leaky(0.3), "muter": muter}, songs=1, seconds=4, edit=quieten, metrics="bss4,sdr")
    assert ("§" in cells("r", "--metrics", "cSDR")["muter"]) is is_apart
    assert "§" not in cells("r", "--metrics", "uSDR")["muter"]
    bench("export", "r", "--out", "json")  # where nothing says whether the stem sounds
    assert marks("json") == marks(shutil.copy("results/r/scores.csv", "bare.csv")) == {"honest": "", "muter": "§"}


@pytest.mark.parametrize(("leak", "mark"), [(0.12, "§"), (0.1, "****"), (0.05, "****")])
def test_silence_in_pauses_is_no_fault_and_wins_nothing(leak, mark):
    def pause(index, made):
        made["vocals"] *= np.repeat([1, 0.8, 0.6, 1e-3, 1e-3], RATE)[:, None]

    def gated(index, made):
        return {"vocals": leaky(leak)(index, made)["vocals"] * np.repeat([1, 1, 1, 0, 0], RATE)[:, None]}

    scored({"plain": leaky(0.1), "gated": gated}, songs=1, seconds=5, edit=pause, metrics="bss4")
    assert api.table("r").iloc[:, 0].idxmax() == "gated" and marks("r")["gated"] == mark


@pytest.mark.parametrize(("leak", "mark"), [(0.2, "§"), (0.05, "****")])
def test_a_song_that_is_mostly_pauses_is_compared_on_the_seconds_that_both_systems_have(leak, mark):
    def pause(index, made):
        made["vocals"] *= np.repeat([1, 0.8, 1e-3, 1e-3, 1e-3], RATE)[:, None]

    def gated(index, made):
        return {"vocals": leaky(leak)(index, made)["vocals"] * np.repeat([1, 1, 0, 0, 0], RATE)[:, None]}

    scored({"plain": leaky(0.1), "gated": gated}, songs=1, seconds=5, edit=pause, metrics="bss4")
    assert [marks("r", "--metrics", f"bss4:{metric}")["gated"] for metric in ("SDR", "SIR")] == [mark, mark]
    assert ("silent seconds" in str(api.table(api.load("r")).to_dict().get("note"))) == (mark == "§")
    Path("results/r/frames.jsonl").unlink()
    assert marks("r")["gated"] == "§"


def test_silence_in_pauses_wins_no_sar_either():
    def pause(index, made):
        made["vocals"] *= np.repeat([1, 0.8, 0.6, 1e-3, 1e-3], RATE)[:, None]

    def noisy(leak, noise, kept):
        hiss = noise * np.random.default_rng(0).normal(size=(5 * RATE, 2))
        return lambda index, made: {
            "vocals": (leaky(leak)(index, made)["vocals"] + made["vocals"].std() * hiss)
            * np.repeat(kept, RATE)[:, None]
        }

    systems = {"plain": noisy(0.15, 0.05, [1] * 5), "gated": noisy(0.05, 0.058, [1, 1, 1, 0, 0])}
    scored(systems, songs=1, seconds=5, edit=pause, metrics="bss4")
    assert api.table("r", metrics="bss4:SAR").iloc[:, 0].idxmax() == "gated"
    assert [marks("r", "--metrics", f"bss4:{metric}")["gated"] for metric in ("SDR", "SAR")] == ["****", "§"]


def test_a_system_that_gates_its_pauses_is_tested_on_the_other_seconds():
    def pause(index, made):
        made["vocals"] *= np.repeat([1, 0.8, 0.6, 1e-3, 1e-3], RATE)[:, None]

    def gated(index, made):  # better on four songs, and worse on two
        estimate = leaky(0.09 if index < 4 else 0.103)(index, made)["vocals"]
        return {"vocals": estimate * np.repeat([1, 1, 1, 0, 0], RATE)[:, None]}

    scored({"plain": leaky(0.1), "gated": gated}, songs=6, seconds=5, edit=pause, metrics="bss4")
    by_song = api.load("results/r").query("metric == 'SDR' and target == 'vocals'")
    by_song = by_song.pivot(index="track", columns="algorithm", values="value")
    assert (by_song.gated > by_song.plain).all()
    assert "wins on 4 of 6" in sentence() and "its lead is 0." in sentence()


def test_a_folder_with_few_of_the_files_changes_no_verdict():
    scored({"a": leaky(0.1), "b": leaky(0.2), "few": leaky(0.01)})
    for name in "012":
        shutil.rmtree(Path("few", name))
    bench("score", "a", "b", "few", "--dataset", "songs", "--metrics", "sdr", "--name", "r", status=1)
    assert "(p = 0.031)" in sentence() and "--tracks" in sentence() and marks("r")["few"] == "‡§"
    assert "| few" not in Path("reports/r/report.md").read_text(encoding="utf-8").partition("## Pairs")[2]


def test_a_late_system_takes_no_track_from_the_others_and_keeps_its_own_suite():
    late = [{"track": song, "algorithm": "late", "kind": "delayed", "figures": {"lag": 99}} for song in SONGS]
    stored("sound", {"a": 5, "b": 3}, dict(list(SONGS.items())[:6]))
    for songs in (8, 5):
        stored("late", {"late": 9}, dict(list(SONGS.items())[:songs]), warnings=late)
        assert cells("late", "sound").items() > cells("sound").items()
    stored("aligned", {"c": 1}, suites={"bss4": {**bss.BSS4.record("bench"), "aligns": True}})
    assert "§" in cells("aligned", "late", "--tracks", "Band [01]*")["late"]


def test_the_warnings_of_a_release_that_stored_no_kinds_set_apart_too():
    messages = {
        "late": "the vocals estimate looks 1105 samples (25.1 ms) late, as from a delay that --align would remove",
        "muter": "40 of 200 frames were dropped only because the vocals estimate is silent there.",
    }
    warnings = [{"track": song, "algorithm": name, "message": messages[name]} for song in SONGS for name in messages]
    stored("old", {"late": 9, "muter": 8, "a": 5, "b": 3}, warnings=warnings)
    assert marks("old") == {"a": "****", "b": "", "late": "§", "muter": "§"}


def test_systems_with_few_tracks_do_not_shrink_the_others_however_many_they_are():
    stored("full", {"a": 5, "b": 3})
    stored("trials", {"x": 9, "y": 8, "z": 7}, dict(list(SONGS.items())[:2]))
    assert marks("trials", "full", "--against", "x") == {"a": "****", "b": "", "x": "§", "y": "§", "z": "§"}
    assert cells("trials", "full")["a"] == cells("full")["a"]
    assert marks("trials", "full", "--tracks", "Band [01]*")["x"] == "****"
    assert "have only 2 of the 8 tracks" in bench("report", "trials", "full").stdout.splitlines()[-2]


def test_training_songs_are_never_averaged_with_test_songs():
    systems = {"overfit": lambda index, made: leaky(0.02 if index else 0.4)(index, made), "general": leaky(0.2)}
    scored(systems, songs=3, name=lambda index: f"{'train' if index else 'test'}/{index}")
    assert cells("r") == cells("r", "--subset", "test") and marks("r")["general"] == "****"
    assert marks("r", "--subset", "train")["overfit"] == "****"
    bench("check", "r", "--baseline", "base", "--update")
    summary = bench("check", "r", "--baseline", "base", "--on", "average").stdout
    assert "| mean of 1 |" in summary and "| mean of 2 (training) |" in summary


@pytest.mark.parametrize("voice", [0, 1e-5])
def test_an_instrumental_is_in_no_average_of_the_accompaniment(voice):
    def silence(index, made):
        made["vocals"] *= 1 if index else voice

    systems = {
        "good": lambda _, made: {"accompaniment": 0.95 * made["accompaniment"] + 0.05 * made["vocals"]},
        "poor": lambda _, made: {"accompaniment": made["accompaniment"] + 0.4 * made["vocals"]},
    }
    scored(systems, songs=3, edit=silence)
    scores = api.load("r")
    assert scores.value.max() > 90 and marks("r")["good"] == "****"
    assert api.table("r").iloc[:, 0].to_dict() == pytest.approx(
        scores.query("track != '0'").groupby("algorithm").value.mean().to_dict()
    )


def test_the_mixture_is_never_best():
    api.run("Floor=Mix,Ad,NNM[neighbours=3]", track(), targets="vocals", name="r")
    assert api.table("r", metrics="SAR").iloc[:, 0].idxmax() == "Floor"
    assert "*" not in cells("r", "--metrics", "SAR")["Floor"] and "**" in "".join(
        cells("r", "--metrics", "SAR").values()
    )


def test_two_runs_on_other_tracks_are_one_row_only_if_they_read_the_same_files():
    scored({"est": leaky(0.1)}, songs=2)
    script("my.py", "def f(x, rate): return {'vocals': x * float(open('gain').read())}")

    def rows(change):
        for name in "01":
            script("gain", "0.3" if change and name == "1" else "0.5")
            api.run("my.py:f,Ad", "songs", metrics="sdr", tracks=name, name=f"run{name}")
            if change:
                write(Path("est", name), leaky(0.4)(0, stems(int(name), names=PAIR)))
            api.score("est", "songs", metrics="sdr", tracks=name, name=f"score{name}")
        return sorted(api.table("run0", "run1", "score0", "score1").index)

    assert rows(change=False) == ["Ad", "est", "f"]
    assert rows(change=True) == ["Ad", "est (score0)", "est (score1)", "f (run0)", "f (run1)"]


@pytest.mark.parametrize(("songs", "mark"), [(2, ""), (6, "↓")])
def test_clips_of_one_song_count_as_one(songs, mark):
    scored({"a": leaky(0.1), "b": leaky(0.2)}, songs=12)
    rows = [
        f"{clip},{'Ss'[clip // 6]}ong {clip % songs},songs/{clip}/vocals.wav,songs/{clip}/accompaniment.wav"
        for clip in range(12)
    ]
    script("clips.csv", "\n".join(["track,song,vocals,accompaniment", *rows]))
    bench("score", "a", "b", "--dataset", "clips.csv", "--metrics", "sdr", "--name", "r")
    assert marks("r", "--against", "a")["b"] == mark
    assert ("wins on 6 of 6 songs (p = 0.031)" if mark else "Two songs are too few") in sentence()
    assert ("not other seeds" in sentence()) is bool(mark)


def test_the_names_of_mir1k_say_which_song():
    for index, name in enumerate(("amy_1_01", "amy_1_02", "amy_11_01", "amy_2_01")):
        made = stems(index, names=PAIR)
        write(Path("mir/Wavfile"), {name: np.stack([made[stem][:, 0] for stem in PAIR[::-1]], axis=1)})
    api.run("Mix", "mir", metrics="sdr", name="r")
    run = folder.load(Path("results/r"))
    assert set(run.songs) == {"amy_1_01", "amy_1_02"} and len(set(run.songs.values())) == 1


@pytest.mark.parametrize("seed", range(5))
def test_tests_and_intervals_over_clips_are_those_over_their_songs(seed):
    random = np.random.default_rng(seed)
    by_song, songs = random.normal(0.5, 1, 12), {f"{song}/{clip}": str(song) for song in range(12) for clip in range(5)}
    scores = {clip: by_song[int(song)] + (int(clip[-1]) - 2) / 100 for clip, song in songs.items()}
    (test,) = statistics.compare({"a": scores, "b": dict.fromkeys(scores, 0.0)}, songs=songs)
    assert test.tracks == 12 and test.p == pytest.approx(stats.wilcoxon(by_song).pvalue)
    plain = stats.bootstrap((by_song,), np.mean, method="percentile", random_state=0).confidence_interval
    assert statistics.interval(scores, "mean", songs) == pytest.approx(plain, abs=0.08)


@pytest.mark.parametrize(
    ("listeners", "said", "mark"), [(1, "One listener is too few", ""), (6, "of 6 listeners", "↓")]
)
def test_the_sentence_counts_the_listeners(listeners, said, mark):
    scored({"a": leaky(0.1), "b": leaky(0.2)})
    given = (("a", 80), ("b", 40))
    rows = [
        f"s{who},{song},{name},{score + song}" for who in range(listeners) for song in range(6) for name, score in given
    ]
    script("r.csv", "\n".join(["session_uuid,trial_id,rating_stimulus,rating_score", *rows]))
    bench("ratings", "r", "r.csv")
    assert said in sentence() and ("significant" in sentence()) is bool(mark)
    assert marks("r", "--metrics", "listeners", "--against", "a")["b"] == mark


@pytest.mark.skipif(not RATED.is_dir(), reason="the rated clips are not in ../shared/data/rated")
@pytest.mark.slow
@pytest.mark.parametrize(("test", "apart"), [("sisec2018", {"MELO", "REP2"}), ("gensvs", {"BigVGAN"})])
def test_real_systems(test, apart):
    bench("score", RATED / test, "--pattern", "{track}/{system}_{stem}", "--metrics", "sdr,bss4,2f", "--name", "r")
    for metric, expected in (("uSDR", apart), ("cSDR", apart), ("2f", set())):
        assert {system for system, cell in cells("r", "--metrics", metric).items() if "§" in cell} == expected
