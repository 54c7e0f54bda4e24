import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

import bench as api
from bench.core.console import Console
from bench.core.machine import package_file
from bench.core.track import FOUR_STEMS, PAIR
from bench.inputs import dataset as datasets
from bench.inputs.loading import load
from support import dataset, estimates_for, link, stems, tracks_of, values, write

CLIP = package_file("stempeg", "data/The Easton Ellises - Falcon 69.stem.mp4")
MUSDB = ["train/A. Band - No. 1", "train/Johnny Lokke - Promises & Lies", "train/Zed - Z", "test/Mid - M"]


def found(root, subset=None):
    detected = datasets.find(root, Console())
    return detected.layout, datasets.select(detected.entries, (), subset)


@pytest.mark.parametrize("layout", ["musdb18", "musdb18-hq"])
def test_the_same_tracks_splits_and_samples_as_musdb(ffmpeg, layout):
    import musdb

    for seed, name in enumerate(MUSDB):
        made = stems(seed, 0.2, 44100)
        if layout == "musdb18":
            Path("db", name).parent.mkdir(parents=True, exist_ok=True)
            link(Path("db", f"{name}.stem.mp4"), CLIP)
        else:
            write(Path("db", name), {**made, "mixture": sum(made.values())}, 44100, subtype="PCM_16")
    assert found("db")[0] == layout
    splits = {None: {}, "test": {"subsets": "test"}} | {s: {"subsets": "train", "split": s} for s in ("train", "valid")}
    for subset, options in splits.items():
        theirs = musdb.DB("db", is_wav=layout != "musdb18", **options)
        assert [entry.name for entry in found("db", subset)[1]] == sorted(track.name for track in theirs)
    song, (track,) = load(found("db", "valid")[1][0], pytest.fail), theirs
    for name in ("mixture", *FOUR_STEMS, "accompaniment"):
        ours, wanted = (
            (song.mixture, track.audio) if name == "mixture" else (song.targets[name], track.targets[name].audio)
        )
        # Two builds of the AAC decoder differ by 1e-7, which now and then tips the rounding to 16 bits.
        allowed = 1 / 32768 if layout == "musdb18" else 0
        assert np.abs(ours - wanted).max() <= allowed and np.mean(ours != wanted) < 1e-3


def test_the_api_takes_musdb_tracks(ffmpeg):
    import musdb

    dataset("db/test", rate=44100, seconds=0.3)
    db = musdb.DB("db", is_wav=True)
    ours = values(api.run("Ad", "db", metrics="sdr"))
    assert values(api.run("Ad", db, metrics="sdr")) == pytest.approx(ours, abs=1e-4)
    table = api.score(estimates_for(tracks_of("db")["b"], PAIR), db[1], metrics="bss4")
    assert set(table.track) == {"b"} and table.value.notna().all()
    with pytest.raises(api.BenchError, match="root is wrong"):
        api.run("Ad", musdb.DB("nowhere"))
    resampled = api.run("Mix", musdb.DB("db", is_wav=True, sample_rate=4000)[0], metrics="sdr")
    (about,) = resampled.attrs["run"]["tracks"].values()
    assert about["rate"] == 4000 and about["seconds"] == pytest.approx(db[0].duration, abs=0.01)


def test_dsd100():
    for seed, place in enumerate(["Dev/051 - A - B", "Test/001 - C - D"]):
        made = stems(seed)
        write(Path("dsd/DSD100/Sources", place), made)
        write(Path("dsd/DSD100/Mixtures", place), {"mixture": sum(made.values())})
    layout, (entry,) = found("dsd", "train")
    song = load(entry, pytest.fail)
    assert (layout, song.name, song.summed) == ("dsd100", "051 - A - B", False)
    np.testing.assert_array_equal(song.stems["bass"], stems(0)["bass"])


def test_moisesdb():
    made = stems(names=("lead", "backing", "kit", "guitar", "piano"))
    song = Path("moises/moisesdb_v0.1/0d52")
    write(song / "vocals", {"v1": made["lead"], "v2": made["backing"][:5000]})
    write(song / "drums", {"d1": made["kit"]})
    write(song / "guitar", {"g1": made["guitar"][:, 0]})
    write(song / "piano", {"p1": made["piano"]})
    listed = [{"stemName": "vocals", "tracks": [{"id": "v1"}, {"id": "v2"}]}]
    (song / "data.json").write_text(json.dumps({"artist": "A", "song": "S", "stems": listed}), encoding="utf-8")
    layout, (entry,) = found("moises")
    loaded = load(entry, [].append)
    assert (layout, entry.title, loaded.summed, loaded.silent) == ("moisesdb", "S", True, {"bass"})
    sung = np.arange(8000)[:, None] < 5000  # a stem ends with its shortest source, and the track with its longest stem
    np.testing.assert_array_equal(loaded.stems["vocals"], (made["lead"] + made["backing"]) * sung)
    np.testing.assert_array_equal(loaded.stems["other"], made["guitar"][:, :1] + made["piano"])
    (song / "vocals/v2.wav").unlink()
    assert "v2 is listed in data.json" in found("moises")[1][0].problem


@pytest.mark.parametrize(
    "given",
    [
        ("vocals", "mixture"),
        ("mixture", "accompaniment"),
        ("vocals", "accompaniment"),
        FOUR_STEMS,
        (*FOUR_STEMS, "mixture", "accompaniment", "linear_mixture"),
        ("vocals", "drums", "accompaniment"),
    ],
)
def test_a_plain_folder_covers_the_mixture_exactly_once(given):
    made = stems()
    mixture = sum(made.values())
    made |= {"mixture": mixture, "linear_mixture": mixture, "accompaniment": mixture - made["vocals"]}
    write(Path("set/song"), {name: made[name] for name in given})
    song = tracks_of("set", warnings := [])["song"]
    for ours, name in (
        (song.mixture, "mixture"),
        (sum(song.stems.values()), "mixture"),
        *((song.targets[t], t) for t in PAIR),
    ):
        np.testing.assert_array_equal(ours, made[name])
    assert song.summed == ("mixture" not in given)
    notes = ["stem left out"] if {"accompaniment", "drums"} <= set(given) else []
    notes += ["remainder"] if notes and "bass" not in given else []
    assert [message.kind for message in warnings] == notes


@pytest.mark.parametrize("layout", ["a/{}", "a_{}", "{}/a"])
def test_a_missing_stem_has_no_score_and_the_accompaniment_is_still_right(layout):
    made = stems()
    for name, audio in {**made, "mixture": sum(made.values())}.items():
        if name != "drums":
            write((path := Path("songs", layout.format(name))).parent, {path.name: audio})
    write(Path("est/a"), {name: 0.9 * x for name, x in made.items()})
    scores = api.score("est", "songs", metrics="sdr", targets="vocals,drums,other,accompaniment")
    assert list(scores[scores.value.isna()].target) == ["drums"] and np.allclose(scores.value.dropna(), 20, atol=1e-3)


def test_excerpts_and_remixes():
    dataset(seconds=2)
    whole = tracks_of("songs")["a"]
    estimates = estimates_for(whole, PAIR)
    write(Path("whole/a"), estimates)
    write(Path("cut/a"), {name: audio[4000:12000] for name, audio in estimates.items()})
    vocals, error = whole.stems["vocals"][4000:12000], (estimates["vocals"] - whole.stems["vocals"])[4000:12000]
    for folder in ("whole", "cut"):
        table = api.score(folder, "songs", tracks="a", excerpt="0.5:1", metrics="sdr", targets="vocals")
        assert table.value.item() == pytest.approx(10 * np.log10(np.sum(vocals**2) / np.sum(error**2)), abs=1e-4)
    plain, loud = (api.run("Mix", "songs", metrics="sdr", targets="vocals", vocal_gain=gain) for gain in (None, 6))
    np.testing.assert_allclose(loud.value - plain.value, 6, atol=1e-4)
    assert [table.attrs["run"]["tracks"]["a"]["mixture"] for table in (plain, loud)] == ["file", "sum of stems"]
    with pytest.raises(api.BenchError, match="no excerpt from 5 s"):
        api.run("Mix", "songs", excerpt=(5, 1))


def test_a_track_over_the_limit_is_refused_from_its_header():
    for name in PAIR:  # a sparse file: nothing could read it quickly
        write(Path("long/song"), {name: np.zeros((1, 2))}, 44100, subtype="PCM_16")
        with Path(f"long/song/{name}.wav").open("r+b") as file:
            size = 4 * 44100 * 3 * 3600
            for at, value in ((4, size + 36), (40, size)):
                file.seek(at)
                file.write(value.to_bytes(4, "little"))
            file.truncate(44 + size)
    assert soundfile.info("long/song/vocals.wav").duration == 3 * 3600
    with pytest.raises(api.BenchError, match=r"\.wav: 180\.0 minutes is over the limit of 30"):
        api.run("Mix", "long")
