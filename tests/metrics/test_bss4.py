from pathlib import Path

import numpy as np
import pytest

import bench as api
from bench.core.machine import package_file
from bench.core.track import FOUR_STEMS, PAIR
from bench.metrics import bss
from bench.store import folder
from support import bench, estimates_for, link, stems, track, tracks_of, values, warnings_of, write

METRICS = ("SDR", "ISR", "SIR", "SAR")
CLIP = package_file("stempeg", "data/The Easton Ellises - Falcon 69.stem.mp4")
MANY = (FOUR_STEMS, (*FOUR_STEMS, "accompaniment"))


def frames(song, estimates, scorer=bss.framewise):
    (scores,) = scorer(song, [estimates])
    return {(score.target, score.metric): np.array(score.frames) for score in scores}


def assert_equals_museval(ours, theirs):
    wanted = {
        (target["name"], metric): [float(frame["metrics"][metric]) for frame in target["frames"]]
        for target in theirs.scores["targets"]
        for metric in METRICS
    }
    assert set(ours) == set(wanted)
    for key, own in ours.items():
        np.testing.assert_allclose(own, wanted[key], rtol=0, atol=0.01, equal_nan=True, err_msg=str(key))


@pytest.mark.parametrize("targets", [PAIR, FOUR_STEMS])
@pytest.mark.slow
def test_a_stem_file_equals_eval_mus_track(ffmpeg, targets):
    import musdb
    import museval

    Path("db/test").mkdir(parents=True)
    link(Path("db/test/clip.stem.mp4"), CLIP)
    song = tracks_of("db")["clip"]
    estimates = estimates_for(song, targets)
    assert_equals_museval(frames(song, estimates), museval.eval_mus_track(musdb.DB("db")[0], estimates))


@pytest.mark.parametrize("targets", [PAIR, *(pytest.param(t, marks=pytest.mark.slow) for t in MANY)])
@pytest.mark.parametrize("kind", ["lossless", "dual-mono"])
def test_wav_tracks_equal_eval_mus_track_with_nan_in_the_same_frames(ffmpeg, kind, targets):
    import musdb
    import museval

    made = stems(seconds=5.4)
    made["bass"][:8000] = 0
    made["vocals"][8000:16000, 1] = -made["vocals"][8000:16000, 0]  # silent, to museval
    if kind == "dual-mono":
        made = {name: audio[:, [0, 0]] for name, audio in made.items()}
    write(Path("db/test/song"), {**made, "mixture": sum(made.values())}, subtype="PCM_16")
    song = tracks_of("db")["song"]
    estimates = estimates_for(song, targets)
    estimates["vocals"][24000:32000] = 0
    ours = frames(song, estimates)
    assert np.isnan(ours["vocals", "SDR"][3]) and np.isfinite(ours["vocals", "SDR"][4])
    assert_equals_museval(ours, museval.eval_mus_track(musdb.DB("db", is_wav=True, sample_rate=8000)[0], estimates))


@pytest.mark.parametrize(("seconds", "rate"), [(0.6, 8000), (2.1, 192000)])
def test_less_than_a_frame_and_very_long_frames(seconds, rate):
    song = track(made={name: audio[:, :1] for name, audio in stems(0, seconds, rate, PAIR).items()}, rate=rate)
    estimates = estimates_for(song, PAIR)
    ours, theirs = frames(song, estimates), frames(song, estimates, bss.BSS4.engines["museval"])
    np.testing.assert_allclose(list(ours.values()), list(theirs.values()), rtol=0, atol=1e-6)


def test_muting_frames_is_counted_and_warned_of():
    song = track(seconds=4)
    estimates = estimates_for(song, PAIR)
    estimates["vocals"][:16000] = 0
    table = api.score(estimates, song, metrics="bss4", name="muted")
    assert set(zip(table.frames, table.dropped_frames, strict=True)) == {(4, 2)}
    assert "2 of 4 frames were dropped only because the vocals estimate is silent" in warnings_of(table)
    assert "Frames dropped for silence: vocals 2 of 4" in Path("reports/muted/report.md").read_text(encoding="utf-8")


def test_sdr_si_sdr_and_improvement_by_their_definitions():
    song = track()
    estimates = estimates_for(song, PAIR)
    table = api.score(estimates, song, metrics="sdr,si-sdr", improvement=True)
    ours, s = values(table), song.stems["vocals"].ravel()

    def sdr(x, scale=1.0):
        return 10 * np.log10(np.sum((scale * s) ** 2) / np.sum((x.ravel() - scale * s) ** 2))

    def si_sdr(x):
        return sdr(x, x.ravel() @ s / (s @ s))

    for metric, ratio in (("SDR", sdr), ("SI-SDR", si_sdr)):
        assert ours["song0", "estimates", "vocals", metric] == pytest.approx(ratio(estimates["vocals"]))
        gain = ratio(estimates["vocals"]) - ratio(song.mixture)
        assert ours["song0", "estimates", "vocals", f"g{metric}"] == pytest.approx(gain)


def test_evalstore_loads_our_export_and_we_load_musevals(ffmpeg):
    import museval

    songs = [track(seed, seconds=3) for seed in range(3)]
    songs[0].stems["vocals"][:8000] = 0
    songs[1] = api.Track('Dr. X: "Live" v1.2', 8000, songs[1].mixture, songs[1].stems)
    table = api.run(["IRM", "NNM[neighbours=5]"], songs, metrics="bss4", name="ours")
    bench("export", "results/ours", "--out", "json")
    store = museval.EvalStore()
    store.add_eval_dir("json/IRM")
    ours = table.query("algorithm == 'IRM'").groupby(["target", "metric"]).value.median()
    np.testing.assert_allclose(store.agg_frames_tracks_scores().loc[ours.index], ours, atol=1e-12)
    assert f"{ours['vocals', 'SDR']:.2f}" in Path("reports/ours/report.md").read_text(encoding="utf-8")

    theirs = museval.TrackStore("song0")
    theirs.add_target("vocals", dict.fromkeys(METRICS, (1.0, np.nan, 4.0)))
    Path("json/TAK2/test").mkdir(parents=True)
    theirs.save("json/TAK2/test/song0.json")
    bench("import", "json", "--name", "published")
    imported = values(api.load("results/published"))
    assert imported.pop(("song0", "TAK2", "vocals", "SDR")) == 2.5
    assert {key: value for key, value in imported.items() if key[1] != "TAK2"} == values(table)
    assert len(folder.load(Path("results/published"), frames=True).frames) == len(table) + 4
    shown = bench("report", "results/ours", "results/published").stdout
    assert "others' scores were imported" in shown and "2.50§" in shown and "IRM (ours)" in shown
    assert "TAK2 has only 1 of the 3 tracks" in shown


def test_import_and_export_name_what_is_wrong():
    Path("tree/M/test").mkdir(parents=True)
    assert "no museval scores" in bench("import", "tree", "--name", "x", status=2).stderr
    Path("tree/M/test/a.json").write_text(
        '{"targets": [{"name": "vocals", "frames": [{"time": 0, "duration": 30}]}]}', encoding="utf-8"
    )
    assert "a.json" in (said := bench("import", "tree", "--name", "x", status=2).stderr) and "not 1 s" in said
    api.run("Mix", track(), metrics="sdr", name="plain")
    assert "--metrics bss4" in bench("export", "results/plain", "--out", "json", status=2).stderr
