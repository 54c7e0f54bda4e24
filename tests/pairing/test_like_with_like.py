"""Each output meets the reference that holds the same thing. The right value is SDR's definition, written out."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import bench as api
from support import bench, plain_sdr, script, separated, stems, summed, values, write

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
