"""Names propose, and the mixture decides: one test for each kind of folder that random ones do not cover."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import bench as api
from support import bench, encode, plain_sdr, separated, stems, summed, write

pytestmark = pytest.mark.filterwarnings("ignore")


def scored(*arguments, **options):
    table = api.score(*arguments, metrics="sdr", **options)
    return dict(zip(table.target, table.value, strict=True))


def kinds(table, where="warnings"):
    return {each["kind"] for each in table.attrs["run"][where]}


def test_a_withheld_score_names_a_command_whose_manifest_is_then_scored():
    made = stems(names=("01_LeadVox", "02_BackingVox", "03_Kick", "04_Pad"))
    write(Path("songs/a"), {**made, "mixture": sum(made.values())})
    Path("songs/a/02_BackingVox.wav").unlink()
    write(Path("est/a"), {"vocals": 0.9 * made["01_LeadVox"]})
    (row,) = api.score("est", "songs", metrics="sdr").itertuples()
    assert row.status == "failed" and row.reason.endswith("bench inspect songs --manifest tracks.csv")
    assert "would not be scored" in bench("inspect", "songs", "--manifest", "tracks.csv", status=1).stdout
    assert scored("est", "tracks.csv") == pytest.approx({"vocals": 20}, abs=1e-3)


@pytest.mark.parametrize(
    "titles, seconds",
    [
        (["Ann - Voice of Reason", "Bo - Harbour", "Cy - Drum Major"], [1, 1, 1]),
        (["01 Voices", "02 Harbour", "03 Winter"], [1, 1.3, 0.8]),
        (["Ann - Harbour", "Ann - Winter", "Bo - Tide", "Bo - Salt"], [1, 1, 1, 1]),
    ],
)
def test_a_folder_of_songs_is_told_that_it_has_no_stems(titles, seconds):
    for seed, (title, length) in enumerate(zip(titles, seconds, strict=True)):
        write(Path("songs/album"), {title: sum(stems(seed, length).values())})
    with pytest.raises(api.BenchError, match="no stems"):
        api.run("Mix", "songs", metrics="sdr")


def test_songs_called_s1_and_s2_are_no_speakers():
    for seed in range(3):
        write(Path(f"songs/s{seed}"), made := stems(seed))
        write(Path(f"est/s{seed}"), {"vocals": 0.9 * made["vocals"]})
    scores = api.score("est", "songs", metrics="sdr")
    assert list(scores.track) == ["s0", "s1", "s2"] and np.allclose(scores.value, 20, atol=1e-3)


def test_mixtures_in_their_folder_are_never_summed_as_a_stem():
    for seed, name in enumerate(("ave", "locus")):
        write(Path("songs/vocals"), {f"lead {seed}": (made := stems(seed))["vocals"]})
        write(Path("songs/mixture"), {name: sum(made.values())})
    with pytest.raises(api.BenchError, match="mixture"):
        api.run("Mix", "songs", metrics="sdr")


def test_a_stem_and_its_pieces_are_never_added():
    parts = stems(names=("lead_vocals", "backing_vocals", "kick", "snare", "bass", "guitar", "piano", "pad"))
    groups = {"vocals": "lead_vocals+backing_vocals", "drums": "kick+snare", "other": "guitar+piano+pad"}
    true = {name: summed(parts, group) for name, group in groups.items()} | {"bass": parts["bass"]}
    outputs = {name: 0.9 * x for name, x in (parts | true).items() if name != "pad"}
    assert scored(outputs, api.Track("a", 8000, sum(true.values()), true)) == pytest.approx(dict.fromkeys(true, 20))


def test_instruments_make_up_other_and_the_accompaniment():
    parts = stems(names=("vocals", "drums", "bass", "guitar", "synth"))
    true = {name: parts[name] for name in ("vocals", "drums", "bass")} | {"other": summed(parts, "guitar+synth")}
    song, outputs = api.Track("a", 8000, sum(true.values()), true), {name: 0.9 * x for name, x in parts.items()}
    assert scored(outputs, song, targets="other,accompaniment") == pytest.approx({"other": 20, "accompaniment": 20})


def test_the_instrumental_of_a_vocal_stem_is_no_accompaniment():
    parts = stems(names=("lead", "back", "drums", "bass", "other"))
    outputs = {"vocals": 0.9 * parts.pop("lead"), "instrumental": 0.9 * parts.pop("back")}
    true = parts | {"vocals": sum(outputs.values()) / 0.9}
    assert scored(outputs, api.Track("a", 8000, sum(true.values()), true)) == pytest.approx({"vocals": 20})


def test_msst_s_other_beside_its_instrumental_gets_no_warning():
    write(Path("songs/a"), {**(made := stems()), "mixture": (mixture := sum(made.values()))})
    outputs = separated({"vocals": made["vocals"], "other": mixture - made["vocals"]})
    write(Path("est/a"), outputs | {"instrumental": mixture - outputs["vocals"]})
    table = api.score("est", "songs", metrics="sdr")
    assert kinds(table) == set() and list(table.target) == ["vocals", "accompaniment"]


@pytest.mark.parametrize("suffix, options", [(".mp3", {"write_xing": "0"}), (".aac", {}), (".m4a", {})])
@pytest.mark.parametrize("excerpt", [None, (0.5, 0.4)])
def test_undeclared_priming_is_not_the_models_delay(suffix, options, excerpt):
    write(Path("songs/a"), made := stems(rate=44100), 44100)
    Path("est/a").mkdir(parents=True)
    encode(Path("est/a/vocals").with_suffix(suffix), 0.7 * made["vocals"], 44100, 320000, **options)
    table = api.score("est", "songs", metrics="sdr", excerpt=excerpt)
    assert 9 < table.value.item() < 10.5  # 10.46 dB less the codec's own error. Late, it is below 0.
    assert not kinds(table) & {"delayed", "other length"}


def test_a_delay_that_is_not_the_priming_stays_the_models():
    write(Path("songs/a"), made := stems(seconds=8, rate=44100), 44100)
    Path("est/a").mkdir(parents=True)
    encode(Path("est/a/vocals.mp3"), np.roll(made["vocals"], 300, axis=0), 44100, 320000, write_xing="0")
    assert "delayed" in kinds(api.score("est", "songs", metrics="sdr"))


@pytest.mark.parametrize("name", ["mixture", "vocals"])
def test_a_datasets_own_headerless_mp3_is_put_in_time(name):
    made = stems(seconds=6, rate=44100, names=("vocals", "accompaniment"))
    files = {**made, "mixture": sum(made.values())}
    write(Path("songs/a"), {each: audio for each, audio in files.items() if each != name}, 44100)
    encode(Path(f"songs/a/{name}.mp3"), files[name], 44100, 320000, write_xing="0")
    table = api.run("Mix", "songs", metrics="sdr", targets="vocals")
    assert table.value.item() == pytest.approx(plain_sdr(made["vocals"], files["mixture"]), abs=0.5)
    assert "priming removed" in kinds(table, "guesses")


def test_a_suggested_pattern_fits_the_files():
    for job, name in enumerate("ab"):
        write(Path("songs", name), made := stems(job, names=("vocals", "drums")))
        for at, audio in enumerate(made.values()):
            write(Path(f"est/job.{job}/wavs/{at}"), {name: 0.9 * audio})
    with pytest.raises(api.BenchError, match=r"est/job\.\*/wavs/\{stem\}/\{track\}\.wav"):
        api.score("est", "songs")
    assert np.allclose(api.score("est/job.*/wavs/{stem}/{track}.wav", "songs", metrics="sdr", permute=True).value, 20)


def test_a_list_of_files_with_no_track_column_is_told_to_add_one():
    write(Path("a"), {**(made := stems()), "mixture": sum(made.values())})
    Path("list.csv").write_text("mix_path,vocals_path\na/mixture.wav,a/vocals.wav\n", encoding="utf-8")
    assert "column track. Add it" in bench("inspect", "list.csv", status=2).stderr
    Path("list.csv").write_text("track,mix_path,vocals_path\na,a/mixture.wav,a/vocals.wav\n", encoding="utf-8")
    assert scored({"vocals": 0.9 * made["vocals"]}, "list.csv") == pytest.approx({"vocals": 20}, abs=1e-3)


@pytest.mark.parametrize("form, is_named", [("a_({})_model", True), ("a_{}", False)])
def test_a_rescaled_stem_of_audio_separator_names_its_option(form, is_named):
    write(Path("songs/a"), made := stems())
    write(Path("est"), {form.format("Vocals"): 0.6 * made["vocals"]})
    assert ("peak limited" in kinds(api.score("est", "songs", metrics="sdr"))) == is_named


def test_a_row_of_ratings_with_a_cell_too_many_is_called_that():
    write(Path("songs/a"), made := stems())
    write(Path("est/a"), {"vocals": 0.9 * made["vocals"]})
    api.score("est", "songs", metrics="sdr", name="r")
    rows = [
        "name,trial_id,rating_stimulus,rating_score,rating_time,rating_comment",
        "p,a,est,50,9,",
        "q,id,a,est,60,9,",
    ]
    Path("mushra.csv").write_text("\n".join(rows), encoding="utf-8")
    assert "line 3: 7 cells under 6 columns" in " ".join(bench("ratings", "r", "mushra.csv", status=2).stderr.split())


@pytest.mark.parametrize("rules, verdict", [(2, "not comparable"), (3, "worse")])
def test_an_older_baseline_that_summed_a_stranger_is_not_comparable(rules, verdict):
    made = stems(names=("01_Kick", "vocals", "04_Gtr"))
    write(Path("songs/a"), made)
    write(Path("est/a"), {"vocals": 0.99 * made["vocals"]})
    api.score("est", "songs", metrics="sdr", name="old")
    record = json.loads((path := Path("results/old/run.json")).read_text(encoding="utf-8"))
    write(Path("songs/a"), {"vocals_demucs": 0.9 * made["vocals"] + 0.1 * made["04_Gtr"]})
    write(Path("est/a"), {"vocals": 0.9 * made["vocals"]})
    tracks = api.score("est", "songs", metrics="sdr", name="new").attrs["run"]["tracks"]
    path.write_text(json.dumps(record | {"pairing": rules, "tracks": tracks}), encoding="utf-8")
    assert verdict in bench("check", "results/new", "--baseline", "results/old", status=1).stdout


def reverb(audio):
    tail = np.random.default_rng(1).normal(size=(2000, 1)) * np.exp(-np.arange(2000) / 500)[:, None]
    return signal.fftconvolve(audio, 0.03 * tail, axes=0)[: len(audio)]


@pytest.mark.parametrize("names", [("vocals", "accompaniment"), ("01_LeadVox", "02_Kick", "03_Pad", "04_Keys")])
@pytest.mark.parametrize(
    "added",
    [
        lambda voice, whole: 0.4 * whole,
        lambda voice, whole: voice * [0.3, -0.3],
        lambda voice, whole: reverb(voice),
        lambda voice, whole: -whole * np.linspace(-7, 1, len(whole)).clip(0)[:, None],
        lambda voice, whole: np.random.default_rng(2).normal(0, 0.1 * whole.std(), whole.shape),
    ],
    ids=["gain", "pan", "reverb", "fade", "hiss"],
)
def test_what_mixing_adds_is_no_lost_source(names, added):
    made = stems(seconds=4, names=names)
    voice, whole = made[names[0]] * (np.arange(32000) % 8000 < 5000)[:, None], sum(made[name] for name in names[1:])
    write(Path("songs/a"), made | {names[0]: voice, "mixture": voice + whole + added(voice, voice + whole)})
    outputs = {"vocals": 0.9 * voice, "accompaniment": 0.9 * whole}
    assert scored(outputs, "songs") == pytest.approx(dict.fromkeys(outputs, 20), abs=1e-3)


@pytest.mark.parametrize("name, target, right", [("Master", "vocals", None), ("mixture", "accompaniment", 20)])
def test_a_master_shows_a_lost_file_and_lost_vocals_leave_the_accompaniment(name, target, right):
    made = stems(names=("LeadVox", "BackingVox", "Kick") if name == "Master" else ("drums", "vocals", "bass", "other"))
    whole, lost = sum(made.values()), made.pop(list(made)[1])
    write(Path("songs/a"), made | {name: whole})
    value = scored({target: 0.9 * (whole - lost)}, "songs")[target]
    assert value == pytest.approx(right, abs=1e-3) if right else np.isnan(value)


def test_a_true_stem_that_an_estimate_replaced_is_withheld():
    whole = sum((made := stems()).values())
    write(Path("songs/a"), made | {"mixture": whole, "vocals": 0.8 * made["vocals"] + 0.1 * whole})
    values = scored({name: 0.9 * audio for name, audio in made.items()}, "songs")
    assert np.isnan(values.pop("vocals")) and np.allclose(list(values.values()), 20, atol=1e-3)


def test_a_weak_model_on_a_loud_voice_did_not_split_the_vocals():
    made = stems(names=("vocals", "accompaniment"))
    whole = (voice := 6 * made["vocals"]) + made["accompaniment"]
    song = api.Track("a", 8000, whole, made | {"vocals": voice})
    values = scored({"vocals": 0.6 * whole, "accompaniment": 0.4 * whole}, song)
    assert values["vocals"] == pytest.approx(plain_sdr(voice, 0.6 * whole)) and "accompaniment" in values


@pytest.mark.parametrize("outputs", [("vocals", "accompaniment"), ("vocals", "drums", "bass", "other")])
@pytest.mark.parametrize("is_lost", [True, False])
def test_with_no_mixture_the_estimates_show_whether_a_file_is_lost(outputs, is_lost):
    made, noise = stems(), np.random.default_rng(5)
    made["bass"] = made["bass"] * is_lost
    write(Path("songs/a"), {name: audio for name, audio in made.items() if name != "bass"})
    true = made | {"accompaniment": sum(made.values()) - made["vocals"]}
    hiss = 0.1 if is_lost else 0.4
    estimates = {x: true[x] + hiss * made["vocals"].std() * noise.normal(size=true[x].shape) for x in outputs}
    values = scored(estimates, "songs")
    assert values["vocals"] == pytest.approx(plain_sdr(made["vocals"], estimates["vocals"]), abs=1e-3)
    assert np.isnan(values[outputs[-1]]) == is_lost


@pytest.mark.parametrize("gains", [(1, 0.6), (0.6, 1), (1.4, 0.7)])
def test_an_acapella_and_an_instrumental_at_levels_of_their_own(gains):
    made = stems(names=("vocals", "accompaniment"))
    files = {"vocals": gains[0] * made["vocals"], "instrumental": gains[1] * made["accompaniment"]}
    write(Path("songs/a"), files | {"mixture": sum(made.values())})
    outputs = {name: 0.9 * audio for name, audio in made.items()}
    assert scored(outputs, "songs") == pytest.approx(dict.fromkeys(outputs, 20), abs=1e-3)


def test_stems_that_the_mixture_has_with_gains_are_scored_as_they_are():
    made = stems()
    write(Path("songs/a"), made | {"mixture": sum(g * x for g, x in zip((1.4, 1, 0.7, 1), made.values(), strict=True))})
    assert scored({x: 0.9 * made[x] for x in made}, "songs") == pytest.approx(dict.fromkeys(made, 20), abs=1e-3)


def test_previews_whose_titles_name_instruments_are_songs_if_they_sound_so():
    for seed, title in enumerate(["Bass Drop", "Vocal Trance", "Piano Man", "Drum Circle"]):
        noise, low = np.random.default_rng(seed).normal(0, 0.05, (8000, 2)), np.sin(np.arange(8000) / (15 + seed))
        write(Path("songs/album"), {title: noise + 0.1 * low[:, None]})
    with pytest.raises(api.BenchError, match="no stems"):
        api.run("Mix", "songs", metrics="sdr")


def test_a_faint_and_steady_pad_that_is_lost_is_no_hiss():
    made = stems(seconds=4, names=("01_LeadVox", "02_Kick", "03_Keys"))
    whole, time = sum(made.values()), np.arange(32000)[:, None] / 8000 * [1, 1]
    whole = whole + 0.1 * whole.std() * sum(np.sin(2 * np.pi * hertz * time) for hertz in (220, 277, 330))
    write(Path("songs/a"), made | {"mixture": whole})
    value = scored({"accompaniment": 0.9 * (whole - made["01_LeadVox"])}, "songs")["accompaniment"]
    assert np.isnan(value) or value == pytest.approx(20, abs=1e-3)


@pytest.mark.parametrize("false", ["another song's", "silence"])
@pytest.mark.parametrize("name", ["vocals", "bass"])
def test_a_file_that_the_mixture_does_not_hold_is_as_if_lost(name, false):
    whole = sum((made := stems()).values())
    audio = stems(1)[name] * (false != "silence")
    write(Path("songs/a"), made | {"mixture": whole, name: audio})
    outputs = {x: 0.9 * audio for x, audio in (made | {"accompaniment": whole - made["vocals"]}).items()}
    values = scored(outputs, "songs")
    assert np.isnan(values.pop(name)) and values["accompaniment"] == pytest.approx(20, abs=1e-3)
    assert all(np.isnan(value) or value == pytest.approx(20, abs=1e-3) for value in values.values())


def test_a_stem_that_is_a_copy_of_another_leaves_both_in_doubt():
    whole = sum((made := stems()).values())
    write(Path("songs/a"), made | {"mixture": whole, "vocals": made["drums"]})
    with pytest.raises(api.BenchError, match="same sound"):
        scored(made, "songs")


def test_a_noisy_accompaniment_is_scored_once_the_mixture_has_shown_what_is_lost():
    made = {name: signal.lfilter([0.1], [1, -0.9], audio, axis=0) for name, audio in stems().items()}
    whole = sum(made.values())
    write(Path("songs/a"), {name: made[name] for name in made if name != "bass"} | {"mixture": whole})
    estimate = (true := whole - made["vocals"]) + np.random.default_rng(9).normal(0, true.std(), true.shape)
    assert scored({"accompaniment": estimate}, "songs")["accompaniment"] == pytest.approx(0, abs=0.2)
