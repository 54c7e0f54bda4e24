"""The audio checks each pair, the user can state one, and a weak model is left in peace."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import bench as api
from bench.core import plugins
from support import (
    SISEC,
    bench,
    needs_sisec,
    plain_sdr,
    script,
    separated,
    stems,
    summed,
    track,
    tracks_of,
    values,
    warnings_of,
    write,
)

NAMES = ("lead_vocals", "backing_vocals", "instrumental")


def karaoke(seed, made=None):
    """A dataset's stems, and the outputs of a model whose `vocals` are the lead alone."""
    made = made or stems(seed, names=NAMES)
    return made, separated({"vocals": made[NAMES[0]], "instrumental": made[NAMES[1]] + made[NAMES[2]]})


def lay_out(names="ab"):
    for seed, name in enumerate(names):
        made, out = karaoke(seed)
        write(Path("songs", name), made)
        write(Path("my model", name), out)
    return made, out


def test_a_contradicted_guess_fails_a_name_warns_and_the_pairs_that_are_printed_settle_it():
    made, out = lay_out()
    command = ("score", "my model", "B=my model", "--dataset", "songs", "--metrics", "sdr")
    said = bench(*command, status=1).stderr
    first = api.load("results/songs")
    assert set(zip(first.target, first.status, strict=True)) == {("vocals", "failed"), ("accompaniment", "ok")}
    pasted = [word for option in re.findall(r"If so, add (.*?);", said) for word in shlex.split(option)]
    assert "contradicts" not in bench(*command, *pasted).stderr
    found = values(api.load("results/songs"))
    assert found["b", "my model", "lead_vocals", "SDR"] == pytest.approx(
        plain_sdr(made[NAMES[0]], out["vocals"]), abs=1e-4
    )
    right = plain_sdr(made[NAMES[1]] + made[NAMES[2]], out["instrumental"])
    assert found["b", "B", "no_lead_vocals", "SDR"] == pytest.approx(right, abs=1e-4)


def test_most_tracks_decide_and_one_without_backing_vocals_does_not_vote():
    for seed, name in enumerate("abc"):
        made = stems(seed, names=NAMES)
        made, out = karaoke(seed, made | {NAMES[1]: made[NAMES[1]] * (name == "a")})
        write(Path("songs", name), made)
        write(Path("est", name), out)
    assert set(api.score("est", "songs", metrics="sdr").query("target == 'vocals'").status) == {"failed"}


def test_pairs_in_bench_toml_and_in_python_and_how_to_repeat_them():
    made, out = lay_out("a")
    script("bench.toml", 'pair = ["vocals=lead_vocals"]\n[stems]\nlead_vocals = ["lead*"]\nother = ["*"]')
    bench("score", "my model", "--dataset", "songs", "--metrics", "sdr")
    stored, right = api.load("results/songs"), plain_sdr(made[NAMES[0]], out["vocals"])
    assert values(stored)["a", "my model", "lead_vocals", "SDR"] == pytest.approx(right, abs=1e-4)
    record = stored.attrs["run"]
    assert record["config"] in Path("reports/songs/report.md").read_text(encoding="utf-8")
    script("bench.toml", record["config"])
    bench(*shlex.split(record["command"])[1:], "--force")
    assert api.load("results/songs").equals(stored)
    Path("bench.toml").unlink()
    table = api.score(out, track(made=made), metrics="sdr", pair="Vocals = lead vocals", targets="lead_vocals")
    assert table.value.item() == pytest.approx(right)


@pytest.mark.parametrize(
    ("pair", "cause"),
    [
        (["vocals"], "needs the form"),
        (["vocals=led_vocals"], "Did you mean lead_vocals"),
        (["vocls=lead_vocals"], "Did you mean vocals"),
        (["X:vocals=lead_vocals"], "unknown label"),
        (["vocals=lead_vocals", "vocals=backing_vocals"], "cannot both hold"),
    ],
)
def test_a_pair_that_cannot_be_meant_is_refused(pair, cause):
    lay_out("a")
    with pytest.raises(api.BenchError, match=cause):
        api.score("my model", "songs", pair=pair)


def test_a_stem_with_a_plus_in_its_name():
    out = separated(made := stems(names=("toms+crash", "kick", "vocals")))
    table = api.score({"x": out["toms+crash"] + out["kick"]}, track(made=made), metrics="sdr", pair="x=toms+crash+kick")
    assert table.value.item() == pytest.approx(
        plain_sdr(made["toms+crash"] + made["kick"], out["toms+crash"] + out["kick"])
    )


def test_permute_takes_each_tracks_best_assignment_and_says_so():
    for seed, name in enumerate("abc"):
        out = separated(made := stems(seed, names=("s1", "s2")))
        for stem, audio in (made | {"mix_clean": sum(made.values()), "noise": made["s1"]}).items():
            write(Path("songs/tt", stem), {name: audio})
        write(Path("est", name), dict(zip(["s1", "s2"] if name == "b" else ["s2", "s1"], out.values(), strict=True)))
    command = ("score", "est", "--dataset", "songs", "--metrics", "sdr")
    assert "or --permute" in bench(*command, "--name", "plain").stderr
    assert "(--permute)" in bench(*command, "--permute").stdout.replace("\n", " ")
    found = values(api.load("results/songs"))
    assert (
        found["c", "est", "s1", "SDR"] == pytest.approx(plain_sdr(made["s1"], out["s1"]), abs=1e-4)
        and min(found.values()) > 10
    )
    assert "only one side" in bench("check", "results/songs", "--baseline", "results/plain", status=1).stdout
    unnamed = api.score({"first": out["s2"], "second": out["s1"]}, track(made=made), metrics="sdr", permute=True)
    assert list(unnamed.value) == pytest.approx([plain_sdr(made[name], out[name]) for name in made])


def test_estimates_of_another_song():
    table = api.score(separated(stems(5)), track(0), metrics="sdr")
    assert "nothing of this track" in warnings_of(table) and table.value.notna().all()


@pytest.mark.parametrize("noise", [0.5, 1, 1.5])
@pytest.mark.parametrize(("held", "target"), [("other", "other"), ("drums+bass+other", "accompaniment")])
def test_a_late_and_noisy_model_is_paired_rightly(noise, held, target):
    song, random = track(seconds=3), np.random.default_rng(0)
    true = {"vocals": song.stems["vocals"], "other": summed(song.stems, held)}
    late = {name: np.roll(x + noise * x.std() * random.normal(size=x.shape), 1105, axis=0) for name, x in true.items()}
    table = api.score(late, song, metrics="sdr")
    assert set(table.status) == {"ok"} and set(table.target) == {"vocals", target}


def test_a_late_model_is_still_paired_rightly():
    out = separated(made := stems(seconds=3))
    late = {"vocals": out["vocals"], "other": sum(out.values()) - out["vocals"]}
    table = api.score({name: np.roll(x, 1105, axis=0) for name, x in late.items()}, track(made=made), metrics="sdr")
    assert list(table.target) == ["vocals", "accompaniment"] and "--pair" not in warnings_of(table)


@pytest.mark.parametrize("leak", [0.35, 0.5, 0.7, 1])
@pytest.mark.parametrize("noise", [0, 2])
def test_a_weak_model_gets_its_low_score(leak, noise):
    made = stems(names=(*NAMES[:2], "drums", "bass", "other"))
    mixture, voice = sum(made.values()), made[NAMES[0]] + made[NAMES[1]]
    vocals = 0.6 * (voice + leak * (mixture - voice)) + noise * voice.std() * np.random.default_rng(1).normal(
        size=voice.shape
    )
    table = api.score({"vocals": vocals, "other": mixture - vocals}, track(made=made), metrics="sdr")
    assert list(table.value) == pytest.approx([plain_sdr(voice, vocals), plain_sdr(mixture - voice, mixture - vocals)])
    assert "--pair" not in warnings_of(table)


@needs_sisec
@pytest.mark.slow
def test_no_built_in_is_refused_or_accused_on_real_music():
    """As arrays, which are checked as any user's are."""
    for song in tracks_of(SISEC).values():
        for plugin in plugins.installed("algorithms"):
            if plugin.name not in ("IBM", "IRM", "MWF"):
                out = api.separate(song.mixture, song.rate, plugin.name)
                for name in ("accompaniment", "other"):
                    table = api.score({"vocals": out["vocals"], name: out["accompaniment"]}, song, metrics="sdr")
                    assert list(table.target) == ["vocals", "accompaniment"] and table.value.notna().all()
                    assert "--pair" not in warnings_of(table), (song.name, plugin.name)


def test_inspect_shows_the_pairs_and_listens_on_request():
    lay_out()
    shown = bench("inspect", "my model", "--dataset", "songs").stdout
    assert "vocals is scored as vocals, against backing_vocals + lead_vocals" in shown
    assert (
        "--pair vocals=lead_vocals" in bench("inspect", "my model", "--dataset", "songs", "--listen", status=1).stdout
    )
    assert not Path("results").exists()
    alone = bench("inspect", "songs").stdout
    assert "songs: 2 tracks" in alone and "Falcon" not in alone


def test_a_baseline_that_was_paired_without_the_check_is_not_comparable():
    """Such a run had no `pairing` key, scored the karaoke model's vocals, and added any extra output to `other`."""
    lay_out("a")
    api.score("my model", "songs", metrics="sdr", name="old", pair=["vocals=vocals", "instrumental=instrumental"])
    api.score("my model", "songs", metrics="sdr", name="new")
    record = json.loads((path := Path("results/old/run.json")).read_text(encoding="utf-8"))
    del record["pairing"]
    record["guesses"].append(
        {"track": "a", "algorithm": "my model", "target": "accompaniment", "stems": ["accompaniment"],
         "message": "accompaniment + source is scored as accompaniment, against accompaniment"}
    )  # fmt: skip
    path.write_text(json.dumps(record), encoding="utf-8")
    assert "2 not comparable" in bench("check", "results/new", "--baseline", "results/old", status=1).stdout


@pytest.fixture(scope="module")
def masked():
    """A real clip's stems, and an ideal ratio mask's outputs: 7 to 10 dB, as today's models have."""
    from bench.algorithms import irm
    from bench.datasets import demo
    from bench.inputs.loading import load

    song = load(demo.get(None)[0], print)
    out = irm.separate(mixture := sum(song.stems.values()), song.rate, song.stems)
    return song.stems, {name: out[name] for name in song.stems}, mixture


def test_a_realistic_model_meets_freely_named_stems_and_a_kit_in_pieces(masked):
    made, out, mixture = masked
    free = dict(zip(["male_vocals", "drum_kit", "bass_guitar", "other"], made.values(), strict=True))
    thirds = (np.arange(len(mixture)) // 20000 % 3)[:, None]
    kit = {name: made["drums"] * (thirds == at) for at, name in enumerate(["kick", "snare", "hihat"])}
    band = {name: made[name] for name in ("vocals", "bass", "other")}
    for true in (free, band | kit):
        table = api.score(out, api.Track("a", 44100, mixture, true), metrics="sdr")
        assert sorted(table.value) == pytest.approx(sorted(plain_sdr(made[name], out[name]) for name in made), abs=1e-3)
    band["other"] = band["other"] + kit.pop("hihat")
    assert list(api.score(out, api.Track("a", 44100, mixture, band | kit), metrics="sdr").target) == ["vocals", "bass"]


def test_a_song_with_no_file_of_backing_vocals_has_none():
    for seed, name in enumerate("ab"):
        made = stems(seed, names=NAMES)
        made = made if name == "a" else {stem: made[stem] for stem in (NAMES[0], NAMES[2])}
        write(Path("songs", name), made)
        write(
            Path("est", name), {"vocals": (sum(made.values()) - made[NAMES[2]]) / 2, "instrumental": made[NAMES[2]] / 2}
        )
    table = api.score("est", "songs", metrics="sdr")
    assert list(table.target) == ["vocals", "accompaniment"] * 2 and np.allclose(table.value, 6.0206, atol=1e-3)


def test_one_stated_pair_moves_its_complement_and_two_keep_their_own_names():
    made, out = karaoke(0)
    table = api.score(out, track(made=made), metrics="sdr", pair="vocals=lead_vocals")
    assert set(table.target) == {"lead_vocals", "no_lead_vocals"} and table.value.min() > 10
    out = separated(made := stems(names=("vocals", "guitar", "piano", "other")))
    out = {"harm": out["guitar"] + out["piano"], "other": out["other"]}
    table = api.score(out, track(made=made), metrics="sdr", pair=["harm=guitar+piano", "other=other"])
    assert set(table.target) == {"guitar+piano", "other"} and table.value.min() > 10


def test_a_pair_is_suggested_only_where_the_audio_bears_it_out():
    out = separated(made := stems(names=("speech", "music", "sfx")))
    assert "--pair vocals=speech" in warnings_of(api.score({"vocals": out["speech"]}, track(made=made), metrics="sdr"))
    two = {"speech": made["speech"], "other": made["music"] + made["sfx"]}
    assert "--pair" not in warnings_of(api.score({"guitar": out["music"]}, track(made=two), metrics="sdr"))


def test_permute_may_take_any_stem_and_no_copy_of_the_mixture():
    out = separated(made := stems(names=("s1", "s2", "s3")))
    table = api.score({"s1": out["s3"], "s2": out["s1"]}, track(made=made), metrics="sdr", permute=True)
    assert list(table.target) == ["s1", "s3"] and table.value.min() > 10
    song = track(made=(made := stems(names=("s1", "s2"))))
    weak = {"a": made["s1"], "b": made["s2"] + 3 * stems(9)["vocals"], "input": song.mixture}
    assert api.score(weak, song, metrics="sdr", permute=True).value[1] == pytest.approx(
        plain_sdr(made["s2"], weak["b"])
    )


def test_bench_tomls_pairs_may_be_of_other_systems_and_an_option_adds_to_them():
    lay_out("a")
    script("bench.toml", 'pair = ["gone:x=y", "my model:vocals=lead_vocals"]')
    bench("score", "my model", "B=my model", "--dataset", "songs", "--metrics", "sdr", "--pair", "B:vocals=lead_vocals")
    assert list(api.load("results/songs").target) == ["lead_vocals", "no_lead_vocals"] * 2


def test_an_export_splits_its_vocals_on_request():
    made, out = karaoke(0)
    write(Path("songs/a"), dict(zip(["VOX LEAD", "BGVOX 2", "Drum Loop"], made.values(), strict=True)))
    found = values(api.score(out, "songs", metrics="sdr", pair="vocals=lead_vocals"))
    assert found["a", "estimates", "lead_vocals", "SDR"] == pytest.approx(
        plain_sdr(made[NAMES[0]], out["vocals"]), abs=1e-3
    )
