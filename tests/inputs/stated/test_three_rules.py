"""No file is on both sides. None is left out, summed or joined unsaid. A word for the rest goes by its neighbours."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import bench as api
from bench.core.errors import BenchError
from support import dataset, link, plain_sdr, separated, stems, summed, track, tracks_of, warnings_of, write


def by_target(scores):
    return dict(zip(scores.target, scores.value, strict=True))


def said(scores):
    return " | ".join(guess["message"] for guess in scores.attrs["run"]["guesses"]) + warnings_of(scores)


@pytest.mark.parametrize("true", ["data", "data/{track}_{stem}.wav"])
@pytest.mark.parametrize(
    ("estimates", "pattern"), [("data", "{track}_{stem}hat"), ("data/{track}_{stem}hat.wav", None)]
)
def test_estimates_beside_the_true_sources(true, estimates, pattern):
    made = stems(seconds=0.25, names=("source1", "source2"))
    outputs = separated(made)
    files = {**made, "mix": sum(made.values()), "source1hat": outputs["source2"], "source2hat": outputs["source1"]}
    write(Path("data"), {f"item{number}_{name}": audio for name, audio in files.items() for number in range(2)})
    scores = api.score(estimates, true, metrics="sdr", pattern=pattern, permute=True)
    assert by_target(scores) == pytest.approx({name: plain_sdr(made[name], outputs[name]) for name in made}, abs=1e-4)
    assert not warnings_of(scores)


@pytest.mark.parametrize("estimates", ["songs", "songs/{track}/{stem}.wav", "mine.csv", "links"])
def test_a_true_stem_is_no_estimate(estimates):
    dataset(names="a", seconds=0.25)
    Path("mine.csv").write_text("track,vocals\na,songs/a/vocals.wav\n", encoding="utf-8")
    link(Path("links"), "songs")
    with pytest.raises(BenchError, match="against itself"):
        api.score(estimates, "songs", metrics="sdr")


def test_the_mixture_may_be_named_as_an_estimate():
    dataset(names="a", seconds=0.25)
    Path("mine.csv").write_text("track,vocals\na,songs/a/mixture.wav\n", encoding="utf-8")
    made = stems(seconds=0.25)
    right = plain_sdr(made["vocals"], sum(made.values()))
    assert by_target(api.score("mine.csv", "songs", metrics="sdr")) == pytest.approx({"vocals": right})


def test_a_copied_stem_is_named_if_it_is_left_out_and_kept_if_the_mixture_has_it():
    made = stems(seconds=0.25, names=("vocals", "drums"))
    write(Path("set/a"), made := made | {"other": made["drums"]})
    assert "other is left out of the sum of the stems: it holds drums" in said(api.run("Mix", "set", metrics="sdr"))
    write(Path("set/a"), {"mixture": sum(made.values())})
    assert np.array_equal(tracks_of("set")["a"].targets["accompaniment"], 2 * made["drums"])


@pytest.mark.parametrize("names", [("vocals", "violin", "drums"), ("1 Lead Vox", "2 Violin", "3 Kick")])
def test_a_live_mix_is_not_summed_with_its_microphones(names):
    voice, violin, drum, room = stems(seconds=0.5).values()
    bled = [voice + 0.2 * violin, violin + 0.3 * voice + 0.2 * drum, drum + 0.1 * voice]
    write(
        Path("set/a"), dict(zip(names, bled, strict=True)) | {"evening": 1.4 * voice + 0.7 * violin + drum + 0.6 * room}
    )
    song = tracks_of("set", warnings := [])["a"]
    np.testing.assert_allclose(song.targets["accompaniment"], bled[1] + bled[2], atol=1e-6)
    assert [each.figures.get("stem") or each.figures["file"] for each in warnings] in (["evening"], ["evening.wav"])


@pytest.mark.parametrize(
    ("globs", "voice_is_stereo", "are_summed"),
    [
        (["*-left*", "*-right*"], True, True),
        (["*tabla*"], False, True),
        (["*tabla*"], True, False),
        (["tabla"], False, False),
    ],
)
def test_sides_under_a_table_of_stems(globs, voice_is_stereo, are_summed):
    voice, drum = stems(seconds=0.25, names=("vocals", "drums")).values()
    write(Path("set/a"), {"voc": voice[:, : 1 + voice_is_stereo], "tabla-left": drum[:, 0], "tabla-right": drum[:, 1]})
    table = {"vocals": ["voc"], "drums": globs}
    scores = api.score({"drums": (estimate := drum[:, :1])}, "set", metrics="sdr", stems=table)
    right = drum.sum(axis=1, keepdims=True) if are_summed else drum
    assert by_target(scores) == pytest.approx({"drums": plain_sdr(right, estimate)}, abs=1e-4)
    assert ("tabla-left.wav + tabla-right.wav" if are_summed else "tabla-left.wav and tabla-right.wav") in said(scores)


def test_files_of_no_track_and_joined_estimates_are_named():
    dataset(names="a", seconds=0.25)
    vocals = stems(seconds=0.25)["vocals"]
    write(Path("songs/extras"), {"talk": vocals})
    write(Path("out/a"), {"vocals_L": vocals[:, 0] / 2, "vocals_R": vocals[:, 1] / 2})
    told = said(api.score("out", "songs", metrics="sdr"))
    assert "songs/extras/talk.wav" in told and "vocals_L.wav and vocals_R.wav" in told


@pytest.mark.parametrize(
    ("outputs", "rest", "target"),
    [
        ("drums", "vocals+bass+other", "no_drums"),
        ("other", "vocals+drums+bass", "no_other"),
        ("vocals drums bass", "other", "other"),
        ("vocals bass", "drums+other", "drums+other"),
        ("vocals", "drums+bass+other", "accompaniment"),
    ],
)
@pytest.mark.parametrize("word", ["instrumental", "residual"])
def test_a_word_for_the_rest(outputs, rest, target, word):
    song = track(seconds=0.5)
    made = separated(song.stems)
    given = {name: made[name] for name in outputs.split()} | {word: summed(made, rest)}
    right = {name: plain_sdr(song.stems[name], made[name]) for name in outputs.split()}
    scores = api.score(given, song, metrics="sdr")
    assert by_target(scores) == pytest.approx(right | {target: plain_sdr(summed(song.stems, rest), given[word])})
    assert not warnings_of(scores)


@pytest.mark.parametrize("outputs", ["drums", "vocals drums", "vocals drums bass", "drums bass other"])
def test_a_true_accompaniment_beside_its_own_parts_stays_one(outputs):
    song = track(seconds=0.5)
    made = separated(song.stems)
    given = {name: made[name] for name in outputs.split()} | {"instrumental": summed(made, "drums+bass+other")}
    right = plain_sdr(song.targets["accompaniment"], given["instrumental"])
    assert by_target(api.score(given, song, metrics="sdr"))["accompaniment"] == pytest.approx(right)


def test_the_rest_of_a_stem_that_the_track_does_not_have_is_not_its_accompaniment():
    made = stems(seconds=0.5)
    song = track(made={"vocals": made["vocals"], "accompaniment": summed(made, "drums+bass+other")})
    scores = api.score({"drums": made["drums"], "instrumental": summed(made, "vocals+bass+other")}, song, metrics="sdr")
    assert scores.value.isna().all() and "it is all but drums" in warnings_of(scores)


def test_other_alone_beside_loud_drums_and_bass():
    song = track(made={name: x * (4 if name in ("drums", "bass") else 1) for name, x in stems(seconds=0.5).items()})
    estimate = song.stems["other"] + 0.25 * song.stems["vocals"]
    right = plain_sdr(song.stems["other"], estimate)
    assert by_target(api.score({"other": estimate}, song, metrics="sdr")) == pytest.approx({"other": right})
    assert "whole mixture" in warnings_of(api.score({"other": song.mixture}, song, metrics="sdr"))


def test_other_instruments_and_a_latin_1_tag():
    dataset(names="a", seconds=1)
    made = separated(stems())
    write(Path("out"), {"a-Vocals": made["vocals"], "a-Drums": made["drums"], "a-Bass": made["bass"]})
    soundfile.write(path := Path("out/a-Other Instruments.mp3"), made["other"], 8000)
    before = by_target(api.score("out", "songs", metrics="sdr"))
    path.write_bytes(path.read_bytes() + b"TAG" + "Café".encode("latin-1").ljust(124, b"\0") + b"\xff")
    assert before["other"] > 5 and by_target(api.score("out", "songs", metrics="sdr")) == before


def test_microphones_on_one_instrument_are_no_mix():
    voice, kick, guitar, *noises = stems(seconds=0.5, names=range(6)).values()
    microphones = {f"Gtr {number}": guitar + 0.3 * noise for number, noise in enumerate(noises)}
    write(Path("set/a"), {"1 Vox": voice, "2 Kick": kick, **microphones})
    song = tracks_of("set", warnings := [])["a"]
    np.testing.assert_allclose(song.stems["other"], sum(microphones.values()), atol=1e-6)
    assert not warnings


def test_a_stated_stem_is_kept_however_much_bleeds_into_it():
    made = stems(seconds=0.5, names=("soprano", "alto", "tenor", "bass"))
    write(Path("set/a"), bled := {name: audio + 0.3 * sum(made.values()) for name, audio in made.items()})
    np.testing.assert_allclose(tracks_of("set/{track}/{stem}")["a"].mixture, sum(bled.values()), atol=1e-6)


@pytest.mark.parametrize("glob", ["OH*", "OH_*"])
def test_a_stereo_pair_among_mono_stems_stays_one(glob):
    voice, drums = stems(seconds=0.25, names=("vocals", "drums")).values()
    write(Path("set/a"), {"voc": voice[:, 0], "OH_L": drums[:, 0], "OH_R": drums[:, 1]})
    scores = api.score({"drums": drums * 0.9}, "set", metrics="sdr", stems={"vocals": ["voc"], "drums": [glob]})
    assert by_target(scores) == pytest.approx({"drums": 20}, abs=1e-4)


def test_several_systems_beside_the_true_stems():
    made = stems(seconds=0.25)
    write(
        Path("set/a"),
        made | {f"{name}_{s}": x * gain for name, x in made.items() for s, gain in (("p", 0.9), ("q", 0.99))},
    )
    scores = api.score("set/{track}/{stem}_{system}.wav", "set", metrics="sdr")
    assert sorted(scores.value.round()) == [20] * 4 + [40] * 4
    assert list(api.score("set/{track}/{stem}_p", "set", metrics="sdr").value.round()) == [20] * 4


@pytest.mark.parametrize(
    ("place", "estimates"), [("songs/out/a", "songs/out"), ("songs/a/umx", "songs/{track}/umx/{stem}")]
)
def test_estimates_in_a_folder_within_the_dataset(place, estimates):
    dataset(names="a", seconds=0.25)
    write(Path(place), {name: audio * 0.9 for name, audio in stems(seconds=0.25).items()})
    assert list(api.score(estimates, "songs", metrics="sdr").value.round()) == [20] * 4


def test_a_link_to_the_mixture_is_an_estimate():
    dataset(names="a", seconds=0.25)
    Path("out/a").mkdir(parents=True)
    link(Path("out/a/vocals.wav"), Path("songs/a/mixture.wav").absolute())
    assert api.score("out", "songs", metrics="sdr").value[0] < 0


@pytest.mark.parametrize("drums", ["absent", "silent"])
def test_a_drums_model_on_a_song_without_drums(drums):
    for name, seed in (("a", 0), ("b", 1)):
        made = stems(seed, seconds=0.5)
        made["drums"] *= name == "a"
        write(Path("set", name), {stem: x for stem, x in made.items() if x.any() or drums == "silent"})
        write(
            Path("out", name),
            {"drums": separated(made)["drums"], "instrumental": 0.9 * summed(made, "vocals+bass+other")},
        )
    scores = api.score("out", "set", metrics="sdr", targets="no_drums")
    assert list(scores.value.round()) == [20, 20]
    assert by_target(api.score("out", "set", metrics="sdr", tracks="b"))["no_drums"] == pytest.approx(20)


def test_a_residual_that_is_not_all_the_rest():
    made = stems(seconds=0.5, names=("harmonic", "percussive", "residual"))
    scores = api.score({name: 0.9 * made[name] for name in ("harmonic", "residual")}, track(made=made), metrics="sdr")
    assert by_target(scores) == pytest.approx({"harmonic": 20, "residual": 20})
    song = track(seconds=0.5)
    given = {
        "vocals": song.stems["vocals"],
        "other": 0.9 * summed(song.stems, "drums+other"),
        "residual": 0.9 * song.stems["bass"],
    }
    assert by_target(api.score(given, song, metrics="sdr"))["accompaniment"] == pytest.approx(20)


def test_a_weak_accompaniment_beside_drums_is_still_the_accompaniment():
    song = track(seconds=0.5)
    weak = song.targets["accompaniment"] + 0.6 * song.stems["vocals"]
    scores = api.score({"drums": separated(song.stems)["drums"], "instrumental": weak}, song, metrics="sdr")
    assert by_target(scores)["accompaniment"] == pytest.approx(plain_sdr(song.targets["accompaniment"], weak))
