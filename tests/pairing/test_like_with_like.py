"""Each output meets the reference that holds the same thing. The right value is SDR's definition, written out."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import bench as api
from support import bench, plain_sdr, script, separated, stems, summed, track, values, write

FOUR = "vocals drums bass other"
SIX = f"{FOUR} guitar piano"
BAND = "drums+bass+other"
MERGED = "vocals drums bass other=other+guitar+piano"


def laid_out(made, text):
    """From `name` or `name=a+b`, for each file."""
    return {item.partition("=")[0]: summed(made, item.rpartition("=")[2]) for item in text.split()}


# The true sources, the dataset's files, the system's files, --targets, and each target with the sources that it holds.
KINDS = {
    "four against four": (FOUR, FOUR, FOUR, "", FOUR),
    "a pair against four": (FOUR, FOUR, f"vocals instrumental={BAND}", "", f"vocals accompaniment={BAND}"),
    "other is the instrumental": (FOUR, FOUR, f"vocals other={BAND}", "", f"vocals accompaniment={BAND}"),
    "other is the stem": (FOUR, FOUR, "vocals other", "", "vocals other"),
    "other alone is the stem": (FOUR, FOUR, "other", "", "other"),
    "three of four": (FOUR, FOUR, "vocals drums other", "", "vocals drums other"),
    "a drum model's other": (FOUR, FOUR, "drums other=vocals+bass+other", "", "drums no_drums=vocals+bass+other"),
    "no_bass": (FOUR, FOUR, "bass no_bass=vocals+drums+other", "", "bass no_bass=vocals+drums+other"),
    "four against a pair": (FOUR, f"vocals accompaniment={BAND}", FOUR, "", f"vocals accompaniment={BAND}"),
    "four against two": (FOUR, f"vocals other={BAND}", FOUR, "", f"vocals other={BAND}"),
    "two against two": (FOUR, f"vocals other={BAND}", f"vocals other={BAND}", "", f"vocals other={BAND}"),
    "six against four": (SIX, MERGED, SIX, "", MERGED),
    "four against six": (SIX, SIX, MERGED, "", MERGED),
    "six against six": (SIX, SIX, SIX, "", SIX),
    "six against two": (SIX, f"vocals other={BAND}+guitar+piano", SIX, "", f"vocals other={BAND}+guitar+piano"),
    "the accompaniment is the stems' sum": (FOUR, FOUR, FOUR, "accompaniment", f"accompaniment={BAND}"),
    "a submix": (FOUR, f"{FOUR} accompaniment={BAND}", FOUR, "stems,accompaniment", f"{FOUR} accompaniment={BAND}"),
    "a freely named submix": (FOUR, f"{FOUR} rhythm=drums+bass", f"accompaniment={BAND}", "", f"accompaniment={BAND}"),
    "backing vocals": (*[f"{FOUR} backing"] * 2, f"accompaniment={BAND}+backing", "", f"accompaniment={BAND}+backing"),
    "a backing track": (FOUR, f"vocals backing={BAND}", f"accompaniment={BAND}", "", f"accompaniment={BAND}"),
}  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
def test_regrouping(kind):
    sources, files, outputs, targets, right = KINDS[kind]
    made = stems(3, names=sources.split())
    write(Path("songs/a"), laid_out(made, files))
    write(Path("est/a"), laid_out(out := separated(made), outputs))
    scores = api.score("est", "songs", metrics="sdr", targets=targets)
    true, estimated = laid_out(made, right), laid_out(out, right)
    assert dict(zip(scores.target, scores.value, strict=True)) == pytest.approx(
        {target: plain_sdr(true[target], estimated[target]) for target in true}, abs=1e-4
    )


def test_one_reading_for_all_tracks_is_shown_stored_and_can_be_overruled():
    for seed, name in enumerate("abc"):
        write(Path("songs", name), made := stems(seed))
        out = separated(made)
        write(Path("est", name), {"vocals": out["vocals"], "other": summed(out, "other" if name == "c" else BAND)})
    done = bench("score", "--estimates", "est", "--dataset", "songs", "--metrics", "sdr")
    assert done.stderr.count("other is scored as accompaniment") == 1
    scores = api.load("results/songs")
    assert values(scores)["c", "est", "accompaniment", "SDR"] == pytest.approx(
        plain_sdr(summed(made, BAND), out["other"])
    )
    assert len(scores.attrs["run"]["guesses"]) == 3
    assert set(api.score("est", "songs", metrics="sdr", other="stem").target) == {"vocals", "other"}


def test_a_function_is_regrouped_as_a_folder_is():
    write(Path("songs/a"), made := stems())
    script("my.py", "def two(x, rate): return {'vocals': x / 8, 'other': x - x / 8}")
    found = values(api.run("my.py:two", "songs", metrics="sdr"))["a", "two", "accompaniment", "SDR"]
    assert found == pytest.approx(plain_sdr(summed(made, BAND), sum(made.values()) * 7 / 8), abs=1e-4)


@pytest.mark.parametrize(
    ("lost", "failed"), [("b/vocals.wav", {"vocals"}), ("b/other.wav", {"other"}), ("b", set(FOUR.split()))]
)
def test_a_missing_file_fails(lost, failed):
    for seed, name in enumerate("ab"):
        write(Path("songs", name), made := stems(seed))
        write(Path("est", name), separated(made))
    (shutil.rmtree if lost == "b" else Path.unlink)(Path("est", lost))
    done = bench("score", "--estimates", "est", "--dataset", "songs", "--metrics", "sdr", status=1)
    scores = api.load("results/songs")
    assert {(row.track, row.target) for row in scores.itertuples() if row.status != "ok"} == {("b", t) for t in failed}
    assert "(1 of 2)" in done.stdout


def test_no_file_is_owed_for_a_silent_stem():
    for seed, name in enumerate("ab"):
        made = stems(seed)
        write(Path("songs", name), made | {"bass": made["bass"] * (name == "a")})
        write(Path("est", name), {stem: x for stem, x in separated(made).items() if (name, stem) != ("b", "bass")})
    scores = api.score("est", "songs", metrics="sdr")
    assert list(scores[scores.status != "ok"].status) == ["absent"] and np.isfinite(scores.value).sum() == 7


KARAOKE = "lead_vocals backing_vocals instrumental"
KIT = "kick snare toms hh ride crash"
# As KINDS. What is not listed last must have no score.
FINER = {
    "lead and backing against vocals": (
        KARAOKE, "vocals=lead_vocals+backing_vocals instrumental", KARAOKE, "",
        "vocals=lead_vocals+backing_vocals accompaniment=instrumental",
    ),
    "vocals against lead and backing": (
        KARAOKE, KARAOKE, "vocals=lead_vocals+backing_vocals instrumental", "",
        "vocals=lead_vocals+backing_vocals accompaniment=instrumental",
    ),
    "karaoke is the lead beside other": (
        KARAOKE, KARAOKE, "karaoke=lead_vocals other=backing_vocals+instrumental", "",
        "lead_vocals no_lead_vocals=backing_vocals+instrumental",
    ),
    "a whole that both have in pieces": (KARAOKE, KARAOKE, KARAOKE, "vocals", "vocals=lead_vocals+backing_vocals"),
    "the lead is not the vocals": (
        "lead back drums keys", "vocals=lead+back drums other=keys", "lead_vocals=lead drums other=back+keys",
        "", "drums",
    ),
    "a hi-hat apart from the cymbals": (
        KIT, "kick snare toms cymbals=hh+ride+crash", "kick snare toms hh cymbals=ride+crash", "",
        "kick snare toms cymbals=hh+ride+crash",
    ),
    "a kit with no toms": (
        "kick snare hh bass keys", "kick snare hh bass other=keys", "drums=kick+snare+hh bass other=keys", "",
        "drums=kick+snare+hh bass other=keys",
    ),
    "toms in the dataset's other": (
        "kick snare toms bass keys", "kick snare bass other=keys+toms", "drums=kick+snare+toms bass other=keys",
        "", "bass",
    ),
    "pieces beside their drums": (
        "vocals kick snare keys", "vocals other=kick+snare+keys", "vocals drums=kick+snare kick snare other=keys", "",
        "vocals other=kick+snare+keys",
    ),
    "an accompaniment with no vocals output": (
        FOUR, FOUR, "drums bass other", "accompaniment", f"accompaniment={BAND}",
    ),
    "an instrumental beside the lead alone": (
        "lead back drums keys", "vocals=lead+back drums other=keys",
        "lead_vocals=lead drums instrumental=back+drums+keys", "", "drums",
    ),
    "film synonyms": ("speech music sfx", "speech music sfx", "Dialog=speech music effect=sfx", "", "speech music sfx"),
    "music is the accompaniment of a song": (FOUR, FOUR, f"vocals music={BAND}", "", f"vocals accompaniment={BAND}"),
    "a dataset's inst": (FOUR, f"vocals inst={BAND}", FOUR, "", f"vocals inst={BAND}"),
    "a copy and the mixture in a dataset": (
        FOUR, f"{FOUR} spare=bass print=vocals+{BAND}", f"accompaniment={BAND}", "", f"accompaniment={BAND}",
    ),
    "backing vocals in the model's other": (
        "vocals backing_vocals other", "vocals backing_vocals other", "vocals other=backing_vocals+other", "",
        "vocals accompaniment=backing_vocals+other",
    ),
    "a submix that both sides have": (FOUR, *[f"{FOUR} bus=drums+bass"] * 2, "", f"{FOUR} bus=drums+bass"),
    "two submixes that share only a name": (FOUR, f"{FOUR} bus=drums+bass", f"{FOUR} bus=vocals+other", "", FOUR),
    "outputs that are only a part of other": (FOUR, f"vocals other={BAND}", "vocals drums other", "", "vocals"),
}  # fmt: skip


@pytest.mark.parametrize("kind", FINER)
def test_more_than_four_stems(kind, monkeypatch):
    monkeypatch.setitem(KINDS, kind, FINER[kind])
    test_regrouping(kind)


def scored(outputs, made, **options):
    table = api.score(outputs, track(made=made), **{"metrics": "sdr", **options})
    return table, dict(zip(table.target, table.value, strict=True))


def test_the_references_are_those_at_the_level_that_is_scored():
    made = stems(names=("speech", "music", "sfx_fg", "sfx_bg"))
    write(Path("songs/a"), made | {"sfx": summed(made, "sfx_fg+sfx_bg"), "mixture": sum(made.values())})
    for level in (made, laid_out(made, "speech music sfx=sfx_fg+sfx_bg")):
        found = api.score(out := separated(level), "songs", metrics="bss")
        right = api.score(out, track(made=level), metrics="bss")
        assert list(found.references) == list(right.references) and set(found.target) == set(level)
        assert list(found.value) == pytest.approx(list(right.value), abs=1e-3)


def test_an_instrumental_dataset_has_no_place_for_vocals():
    out = separated(made := stems(names=("drums", "bass", "other")))
    assert scored(out | {"vocals": 0.1 * out["other"]}, made)[1] == pytest.approx(
        {name: plain_sdr(made[name], out[name]) for name in made}
    )


def test_equal_outputs_are_summed_but_mix_is_the_mixture():
    made = stems()
    band, mixture = summed(made, BAND), sum(made.values())
    assert scored(dict.fromkeys(made, mixture / 4), made, targets="accompaniment")[1] == pytest.approx(
        {"accompaniment": plain_sdr(band, 0.75 * mixture)}
    )
    two = track(made={"vocals": made["vocals"], "other": band})
    assert api.run("Mix", two, metrics="sdr", targets="other").value.item() == pytest.approx(plain_sdr(band, mixture))


def test_a_track_in_memory_counts_a_submix_once():
    band = summed(made := stems(), BAND)
    song = api.Track("a", 8000, sum(made.values()), made | {"instrumental": band, "rhythm": summed(made, "drums+bass")})
    assert api.score({"accompaniment": band / 2}, song, metrics="sdr").value.item() == pytest.approx(6.0206, abs=1e-3)


@pytest.mark.parametrize("gain", [1, 0.8, 1.25])
def test_an_instrumental_at_another_level_than_its_mix(gain):
    made = stems()
    write(Path("songs/a"), {"mixture": sum(made.values()), "instrumental": gain * summed(made, BAND)})
    scores = api.score({"vocals": 0.9 * made["vocals"]}, "songs", metrics="sdr")
    assert scores.value.item() == pytest.approx(20, abs=0.05)
    assert ("level matched" in [each["kind"] for each in scores.attrs["run"]["warnings"]]) == (gain != 1)
