"""The player's data and audio, and the shared folder."""

import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import bench
import played
from bench.core.console import Console
from bench.report import publish
from bench.report.playlists import Excerpts
from bench.report.signals import Seconds, energies
from bench.store import audio, folder, selection
from support import SISEC, needs_sisec, plain_sdr, separated, stems, track
from support import bench as run_bench


def store(made, estimates, name="x", rate=8000, **options):
    song = bench.Track("song", rate, sum(made.values()), made)
    by_system = {label: {"song": outputs} for label, outputs in estimates.items()}
    options = {"save_audio": True, "targets": "vocals,accompaniment", **options}
    return played.score_files(by_system, [song], name=name, **options)


def seconds_of(reference, estimate, rate):
    return Seconds.of(energies(reference, rate), energies(estimate - reference, rate))


def test_the_seconds_are_musevals_frames(ffmpeg):
    import museval

    made = stems(seconds=3.5, names=("vocals", "drums"))
    estimates = separated(made)
    expected = museval.metrics.bss_eval(
        np.array([*made.values()]), np.array([*estimates.values()]), 8000, 8000, filters_len=8
    )
    assert seconds_of(made["vocals"], estimates["vocals"], 8000).sdr == pytest.approx(expected[0][0], abs=1e-8)


def test_the_worst_seconds_are_apart_and_where_the_target_sounds():
    level, noise = np.ones(20), np.full(20, 0.01)
    level[[0, 1]], noise[[5, 6, 12, 19]] = (0, 0.05), (0.9, 0.8, 0.5, 0.2)
    found = seconds_of(*(np.repeat(each, 10)[:, None] for each in (level, level + np.where(level < 1, 1, noise))), 10)
    assert found.worst() == [5, 12, 19] and math.isnan(found.sdr[0]) and found.sdr[1] == pytest.approx(-26.02, abs=0.01)
    assert seconds_of(np.ones((25, 1)), np.ones((25, 1)), 10).worst() == []


def test_excerpts_hold_every_worst_second_within_the_track():
    random = np.random.default_rng(0)
    for _ in range(300):
        length, seconds = random.uniform(1, 60), random.uniform(1, 20)
        worst = random.integers(0, int(length), 4).tolist()
        spans = Excerpts(seconds).spans(length, 0, worst)
        edges = [edge for span in spans for edge in span]
        assert edges == sorted(set(edges)) and edges[0] >= 0 and edges[-1] <= length
        assert all(any(start <= at and at + 1 <= stop + 1e-9 for start, stop in spans) for at in worst)
    assert Excerpts(8, (35, 50)).spans(10, 30, []) == [(5, 10)]


def test_shares_are_the_weights_that_the_estimate_was_mixed_with():
    made = stems(seconds=2)
    made["other"] /= 100
    vocals = 0.9 * made["vocals"] + 0.2 * made["drums"] - 0.1 * made["bass"]
    scores = bench.score({"vocals": vocals}, track(made=made), metrics="sdr", targets="vocals,accompaniment")
    assert {each["target"]: each["shares"] for each in scores.attrs["run"]["estimates"]} == {
        "vocals": {"vocals": 0.9, "drums": 0.2, "bass": -0.1},
        "accompaniment": {"vocals": 0.1, "drums": 0.8, "bass": 1.1},
    }
    mix, loud = bench.run("Mix,Mix[gain=2]", track(made=made), metrics="sdr", targets="vocals").attrs["run"][
        "estimates"
    ]
    assert set(mix["shares"].values()) == {1} and set(loud["shares"].values()) == {2}


def test_the_report_plays_the_saved_audio_at_one_gain_and_holds_none_itself(built_figures):
    made = stems(seconds=11, names=("vocals", "drums"))
    for level in (40, 0.001):  # the second run replaces the first one's pieces
        store(made, {"a": {"vocals": level * made["vocals"] + 0.001 * made["drums"]}})
        estimate = level * made["vocals"] + 0.001 * made["drums"]
        gain = 1 / max(abs(estimate).max(), 1)
        (target,) = played.playlists("reports/x/report.html")["song"]["targets"][:1]
        (system,) = target["systems"]
        for source, true in (
            (system, estimate),
            (system["error"], estimate - made["vocals"]),
            (target["inputs"][1], made["vocals"]),
        ):
            whole = np.concatenate([played.sound("reports/x/report.html", source, span) for span in (0, 1)])
            assert plain_sdr(gain * true, whole) > 70
    assert len([*Path("results/x/player").rglob("*.js")]) == 2 * 5 and not [*Path("reports").rglob("*.js")]
    assert '<td class="leaked" style="--share:0">0%</td>' in Path("reports/x/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("rate", "channels"), [(44100, 2), (8000, 1), (96000, 6)])
def test_shared_sources_neither_clip_nor_shift(rate, channels):
    made = stems(seconds=2, rate=rate, names=("vocals", "drums"))
    low_pass = signal.butter(8, 2000, fs=rate, output="sos")
    made = {name: np.tile(signal.sosfilt(low_pass, 4 * x, axis=0), 3)[:, :channels] for name, x in made.items()}
    estimate = np.clip(60 * made["vocals"], -3, 3)
    store(made, {"loud": {"vocals": estimate}}, rate=rate, targets="vocals")
    run_bench("share", "x", "--out", "sent", "--excerpt", "0.5:1")
    (target,) = played.playlists("sent/index.html")["song"]["targets"]
    sources = [*target["inputs"], *target["systems"], target["systems"][0]["error"]]
    true = [sum(made.values()), made["vocals"], estimate, estimate - made["vocals"]]
    for source, saved in zip(sources, true, strict=True):
        heard = played.sound("sent/index.html", source)
        saved = saved.mean(axis=1, keepdims=True) if channels > 2 else saved
        expected = signal.resample_poly(saved, 44100, rate)[22050 : 3 * 22050] * 0.5 / 3
        assert abs(heard).max() < 1 and plain_sdr(expected, heard) > 12


def test_sharing_again_replaces_its_own_files_alone():
    made = stems(seconds=2, names=("vocals", "drums"))
    store(made, {"a": {"vocals": made["vocals"] / 2}})
    assert "the terms of song are not known" in run_bench("share", "x", "--out", "sent").stderr
    Path("sent/audio/notes.txt").write_text("mine", encoding="utf-8")
    said = run_bench("share", "x", "--out", "sent", "--targets", "vocals", "--credit", "Song, by <Us>. CC0.").stderr
    assert (
        len([*Path("sent/audio").iterdir()]) == 4 + 1
        and Path("sent/audio/notes.txt").read_text(encoding="utf-8") == "mine"
    )
    assert Path("sent/CREDITS.txt").read_text(encoding="utf-8") == "Song, by <Us>. CC0.\n"
    assert "Song, by &lt;Us&gt;. CC0." in Path("sent/index.html").read_text(encoding="utf-8")
    size = sum(path.stat().st_size for path in Path("sent").rglob("*") if path.is_file())
    assert f"{size / 1e6:.1f} MB" in said and "would be sent: audio/notes.txt" in said

    before = sorted(Path("sent").rglob("*"))
    for excerpt in ("50:5", "1.99999:5"):
        assert "outside every track" in run_bench("share", "x", "--out", "sent", "--excerpt", excerpt, status=2).stderr
    assert re.search(r"index\.html would be replaced", run_bench("listen", "x", "--out", "sent", status=2).stderr)
    assert sorted(Path("sent").rglob("*")) == before


def test_a_run_without_audio_says_how_to_save_it():
    shutil.copytree(Path(__file__).parents[2] / "release" / "7a51ec3", "old")
    for name in ("share", "listen"):
        assert re.search(
            r"Save it with:\n  bench run .* --save-audio", run_bench(name, "old", "--out", "sent", status=2).stderr
        )
    assert not Path("sent").exists()
    run_bench("share", "old", "--out", "sent", "--no-audio")
    assert "Table 1" in Path("sent/index.html").read_text(encoding="utf-8")


def test_runs_side_by_side_share_a_player_only_for_the_same_audio():
    made, other = stems(seconds=2), stems(1, seconds=3)
    for name, song in (("first", made), ("second", made), ("third", other)):
        store(song, {name: {"vocals": song["vocals"] / 2}}, name)
    run_bench("report", "first", "second", "third")
    targets = played.playlists("reports/comparison/report.html")["song"]["targets"]
    assert [system["label"] for system in targets[0]["systems"]] == ["first", "second"]
    assert "The player leaves out third" in Path("reports/comparison/report.html").read_text(encoding="utf-8")


def test_runs_side_by_side_keep_the_audio_that_only_one_saved():
    made = stems(seconds=2)
    store(made, {"a": {"vocals": made["vocals"] / 2}}, "with")
    store(made, {"a": {"vocals": made["vocals"] / 2}}, "without", metrics="si-sdr", save_audio=False)
    for names in (["with", "without"], ["without", "with"]):
        run = selection.together([Path(name) for name in names], Console())
        assert [each.run.name for each in audio.saved(run)["song"]] == ["with", "with"]


@pytest.mark.parametrize("changed", ["estimate", "track"])
def test_audio_from_a_run_that_was_stopped_is_not_played_beside_older_scores(changed):
    made = stems(seconds=2)
    store(made, {"a": {"vocals": made["vocals"] / 2}, "b": {"vocals": made["vocals"] / 3}}, targets="vocals")
    finished = {path: path.read_bytes() for path in Path("results/x").glob("*.*")}
    store(stems(1, 2) if changed == "track" else made, {"a": {"vocals": made["vocals"] / 4}}, targets="vocals")
    for path, content in finished.items():  # as if the second run had not reached its end
        path.write_bytes(content)
    run_bench("report", "x")
    page = Path("reports/x/report.html").read_text(encoding="utf-8")
    assert "not what was scored, and is left out: a on song" in page
    heard = [each.key.algorithm for each in audio.saved(folder.load(Path("results/x"))).get("song", [])]
    assert heard == (["b"] if changed == "estimate" else [])


def test_audio_that_an_earlier_release_saved_gets_a_player():
    made = stems(seconds=2)
    store(made, {"a": {"vocals": made["vocals"] / 2}})
    run = folder.load(Path("results/x"))
    del run.record["estimates"]
    publish.write(run, Path("again"))
    assert played.playlists("again/report.html")["song"]["targets"][0]["systems"][0]["sdr"] == [6.0, 6.0]


@needs_sisec
@pytest.mark.slow
def test_two_systems_on_the_sisec_excerpts_are_small_and_credited():
    bench.run("NNM,dNNAd", SISEC, name="x", save_audio=True)
    run_bench("share", "x", "--out", "sent")
    assert sum(path.stat().st_size for path in Path("sent").rglob("*") if path.is_file()) < 15e6
    assert max(abs(played.decoded(path)[0]).max() for path in Path("sent/audio").iterdir()) < 1
    for name in ("index.html", "CREDITS.txt"):
        text = Path("sent", name).read_text(encoding="utf-8")
        assert (
            all(words in text for words in ("Ignasi Calvo", "CC BY-NC 3.0", "Michel Desnoues"))
            and str(Path.cwd()) not in text
        )
