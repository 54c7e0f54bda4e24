"""Several systems, subsets, streams and sides, as tools and datasets lay them out."""

import json
import shlex
from pathlib import Path

import av
import numpy as np
import pytest

import bench as api
from bench.core import tree
from support import bench, dataset, plain_sdr, separated, stems, tracks_of, values, write

HALF = pytest.approx(6.0206, abs=1e-3)  # the SDR of a reference at half its level


@pytest.mark.parametrize("form", ["{track}/{system}_{stem}", "{track}_{stem}_{system}", "{track}/{system}/{stem}"])
def test_systems_and_the_truth_in_one_folder(form):
    for seed, track in enumerate(["Song", "Song 2"]):
        made = stems(seed, names=("vocals", "drums"))
        for system, gain in {"ref": 1, "A": 0.5, "big_Model": 0.9}.items():
            for stem, audio in made.items():
                path = Path("all", form.format(track=track, system=system, stem=stem))
                write(path.parent, {path.name: gain * audio})
    assert "not scored" not in bench("score", "all", "--pattern", form, "--metrics", "sdr").stderr
    table = api.load("results/all")
    assert len(table) == 8 and table.groupby("algorithm").value.mean().to_dict() == {
        "A": HALF,
        "big_Model": pytest.approx(20, abs=1e-3),
    }


def test_a_truth_that_cannot_be_told_is_refused_and_a_guide_vocal_is_no_truth():
    made = stems(names=("vocals", "drums"))
    write(
        Path("all/Song"), {f"{system}_{stem}": audio for system in ("gold", "A", "B") for stem, audio in made.items()}
    )
    with pytest.raises(api.BenchError, match="which is the truth"):
        api.score("all", "all", pattern="{track}/{system}_{stem}")
    write(Path("export/Song"), stems(names=("Ref Vox", "Lead Vox", "Kick", "Pad")))
    assert set(tracks_of("export")["Song"].stems) == {"vocals", "drums", "other"}


def test_an_option_that_is_given_twice_is_never_half_dropped():
    dataset(names="a")
    write(Path("est/a"), {"x_vocals": stems()["vocals"] / 2, "y_vocals": 0.9 * stems()["vocals"]})
    common = (
        "--dataset",
        "songs",
        "--metrics",
        "sdr",
        "--pattern",
        "{track}/x_{stem}",
        "--pattern",
        "{track}/y_{stem}",
    )
    bench("score", "X=est", "Y=est", *common)
    assert list(api.load("results/songs").value) == [HALF, pytest.approx(20, abs=1e-3)]
    assert "once for each folder" in bench("score", "est", *common, status=2).stderr
    for twice in (
        ("--dataset", "other"),
        ("--excerpt", "0:1", "--excerpt=1:1"),
        ("--other", "stem", "--other", "rest"),
    ):
        assert twice[0] in bench("score", "X=est", "Y=est", *common, *twice, status=2).stderr


def test_suggested_commands_run_as_pasted():
    dataset("my songs", names="a")
    write(Path("est"), {f"a_(Vocals)_{model}": stems()["vocals"] / 2 for model in ("one", "two")})
    said = bench("score", "est", "--dataset", "my songs", "--metrics", "sdr", status=2).stderr
    for line in said.splitlines()[-2:]:
        bench(*shlex.split(line)[1:])
    assert [api.load(run).value.item() for run in Path("results").iterdir()] == [HALF, HALF]


def test_tracks_of_one_number_in_several_subsets():
    for seed, subset in enumerate(["val", "test"]):
        write(Path("dnr", subset, "0001"), made := stems(seed, names=("speech", "music", "sfx")))
        write(Path("est", subset, "0001"), {"dialog": made["speech"] / 2})
    assert values(api.score("est", "dnr", metrics="sdr")) == {
        (t, "est", "speech", "SDR"): HALF for t in ("valid/0001", "test/0001")
    }
    assert values(api.score("est", "dnr", metrics="sdr", subset="cv")) == {("0001", "est", "speech", "SDR"): HALF}
    assert set(api.score("est/val", "dnr", metrics="sdr", subset="test").status) == {"failed"}
    with pytest.raises(api.BenchError, match="is of the valid subset"):
        api.score("est/val", "dnr/test")


def test_a_folder_for_each_stem_within_each_split():
    for stem, audio in (made := stems(names=("speech", "music", "effects"))).items():
        write(Path("set/tt", stem), {"7": audio})
    write(Path("est/7"), {"music": made["music"] / 2})
    assert api.score("est", "set", metrics="sdr", subset="test").value.item() == HALF


def test_slakh():
    kinds = {"S00": "Piano", "S01": "Drums", "S02": "Bass", "S04": "Guitar"}
    made = {key: audio[:, 0] for key, audio in stems(names=tuple(kinds)).items()}
    write(Path("slakh/validation/Track00001/stems"), made, suffix=".flac", subtype="PCM_24")
    listed = {
        key: {"inst_class": kind, "is_drum": kind == "Drums", "audio_rendered": True} for key, kind in kinds.items()
    }
    listed["S03"] = {"inst_class": "Brass", "is_drum": False, "audio_rendered": False}
    Path("slakh/validation/Track00001/metadata.yaml").write_text(json.dumps({"stems": listed}), encoding="utf-8")
    out = {
        "vocals": made["S00"] / 2,
        "drums": made["S01"],
        "bass": made["S02"],
        "other": (made["S00"] + made["S04"]) / 2,
    }
    table = api.score(out, "slakh", metrics="sdr", subset="valid")
    assert list(table.target) == ["drums", "bass", "other"] and table.value.iloc[-1] == HALF
    assert api.score({"guitar": made["S04"] / 2}, "slakh", metrics="sdr", targets="guitar").value.item() == HALF


def streams(path, signals, titled):
    """Lossless, as ALAC."""
    Path(path).parent.mkdir(exist_ok=True)
    with av.open(path, "w", format="mp4") as box:
        added = [box.add_stream("alac", rate=8000) for _ in signals]
        for stream, title in zip(added, signals, strict=True):
            stream.metadata.update({"handler_name": title} if titled else {})
        for stream, audio in zip(added, signals.values(), strict=True):
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray((audio.T * 2**31).astype("i4")), "s32p", "stereo")
            frame.rate = 8000
            box.mux([*stream.encode(frame), *stream.encode(None)])


@pytest.mark.parametrize("order", ["mixture drums bass other vocals", "Master Vox Other Bass Drums"])
def test_a_file_of_several_streams_wherever_a_stem_is_wanted(order):
    out = separated(made := stems())
    usual = {title: tree.target_name(title.replace("Master", "mix")) for title in order.split()}
    for folder, by_stem in (("songs", made), ("est", out)):
        signals = {title: by_stem.get(name, sum(made.values())) for title, name in usual.items()}
        streams(f"{folder}/a.stem.m4a", signals, titled="Master" in order)
    right = pytest.approx({name: plain_sdr(made[name], out[name]) for name in made}, abs=1e-3)
    table = api.score("est", "songs", metrics="sdr")
    assert dict(zip(table.target, table.value, strict=True)) == right
    bench("score", "--reference", "songs/a.stem.m4a", "--estimate", "est/a.stem.m4a", "--metrics", "sdr")
    assert list(api.load("results/a").value) == list(table.value)
    bench("score", "--reference", "bass=songs/a.stem.m4a", "--estimate", "bass=est/a.stem.m4a", "--metrics", "sdr")
    assert api.load("results/a").value.item() == table.value[2]


@pytest.mark.parametrize("form", ["{stem}_{side}", "{side}_{stem}", "{stem}.{side[0]}"])
def test_left_and_right_files_are_one_stem(form):
    made = stems()
    for folder, gain in (("songs", 1), ("est", 0.5)):
        sides = {
            form.format(stem=n, side=side): gain * x[:, at]
            for n, x in made.items()
            for at, side in enumerate(["Left", "Right"])
        }
        write(Path(folder, "a"), sides)
    assert np.array_equal(tracks_of("songs")["a"].stems["bass"], made["bass"])
    assert list(api.score("est", "songs", metrics="sdr").value) == [HALF] * 4
    write(Path("est/a"), {form.format(stem="bass", side="Right"): made["bass"][:, 1]})
    right = plain_sdr(made["bass"], made["bass"] * [0.5, 1])  # so the cache knows both files
    assert api.score("est", "songs", metrics="sdr").value[2] == pytest.approx(right, abs=1e-3)


def test_every_name_in_the_data_file_means_its_stem():
    for path, names in tree.DATA["stems"].items():
        for name in names:
            assert tree.same(name.replace("_", " ").title(), path.split("/")[-1]), name


@pytest.mark.parametrize(
    ("form", "titles"),
    [
        ("{track}_{stem}", ["True Love", "Love"]),
        ("{track}_{stem}", ["The Truth", "Moving Target"]),
        ("{track}/{stem}", ["Reference", "A"]),
        ("{stem}/{track}", ["Turn Left", "Turn Right"]),
    ],
)
def test_titles_that_look_like_marks_or_sides(form, titles):
    for seed, title in enumerate(titles):
        for stem, audio in stems(seed, names=("vocals", "drums")).items():
            path = Path("set", form.format(track=title, stem=stem))
            write(path.parent, {path.name: audio[:, 0]})
    assert set(tracks_of("set")) == set(titles)


def test_the_truth_is_found_beside_an_anchor():
    made = stems()
    files = {
        "ref_vocals": made["vocals"],
        "A_vocals": made["vocals"] / 2,
        "anchor": made["bass"],
        "mix": sum(made.values()),
    }
    write(Path("all/Song"), files)
    assert api.score("all", "all", metrics="sdr", pattern="{track}/{system}_{stem}").value.item() == HALF


def test_a_folder_that_is_called_test_by_chance():
    write(Path("songs/train/track1"), made := stems())
    write(Path("test/track1"), {"vocals": made["vocals"] / 2})
    assert api.score("test", "songs", metrics="sdr").value.item() == HALF
