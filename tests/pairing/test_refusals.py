"""Where pairing cannot know the right reference, it says why. It gives no score against a guess."""

from pathlib import Path

import pytest

import bench as api
from bench.pairing.pairs import pair
from bench.pairing.terms import Statement
from bench.pairing.vote import Decisions
from support import separated, stems, summed, track, warnings_of, write

FOUR = ("vocals", "drums", "bass", "other")
SIX = (*FOUR, "guitar", "piano")


def record_of(returned, made, checked=True, **decisions):
    return pair(returned, track(made=made), (), Decisions(**decisions), derive=False, checked=checked).record


def failures(table):
    return {(row.track, row.target): row.reason for row in table.itertuples() if row.status == "failed"}


@pytest.mark.parametrize(("names", "named"), [(FOUR, FOUR[:1]), (SIX, FOUR[:3])])
def test_other_fails_if_it_is_one_stem_on_one_track_and_the_rest_on_another(names, named):
    for seed, name in enumerate("ab"):
        write(Path("songs", name), made := stems(seed, names=names))
        other = made["other"] if name == "a" else sum(made[stem] for stem in names if stem not in named)
        write(Path("est", name), {stem: made[stem] for stem in named} | {"other": other})
    failed = failures(api.score("est", "songs", metrics="sdr"))
    assert set(failed) == {("a", "other"), ("b", "other")}
    assert all("--other stem or rest" in reason for reason in failed.values())


def test_an_other_from_another_song_says_nothing_of_what_other_means():
    made = stems()
    assert record_of({"vocals": made["vocals"], "other": stems(5)["other"]}, made)["evidence"]["main"] == 0


def test_a_track_that_lacks_other_takes_its_meaning_from_the_other_tracks():
    for seed, name in enumerate("ab"):
        write(Path("songs", name), made := stems(seed))
        out = separated({"vocals": made["vocals"], "other": summed(made, "drums+bass+other")})
        write(Path("est", name), out if name == "a" else {"vocals": out["vocals"]})
    assert set(failures(api.score("est", "songs", metrics="sdr"))) == {("b", "accompaniment")}


def test_silent_drums_on_a_track_without_vocals_say_nothing_of_an_instrumental():
    made = stems(names=FOUR[1:])
    record = record_of({"drums": 0 * made["drums"], "accompaniment": sum(made.values())}, made)
    assert record["evidence"]["accompaniment is the rest"] is None


def test_a_built_ins_accompaniment_is_never_the_rest():
    made = stems()
    outputs = {"drums": made["drums"], "accompaniment": summed(made, "vocals+bass+other")}
    assert set(record_of(outputs, made)["pairs"]) == {"drums", "no_drums"}
    assert set(record_of(outputs, made, checked=False)["pairs"]) == {"drums", "accompaniment"}


@pytest.mark.parametrize(
    ("outputs", "true", "problem", "targets"),
    [
        ("piano", "other", "it has no piano, so --pair piano=other is not used", {"vocals"}),
        ("vocals", "choir", "names choir, which the track does not have", set()),
        ("vocals+piano", "vocals", "--pair names piano, but its outputs are vocals", set()),
    ],
)
def test_a_stated_pair_that_does_not_fit_this_track(outputs, true, problem, targets):
    made = stems()
    record = record_of({"vocals": made["vocals"]}, made, stated=(Statement(outputs, true),))
    assert any(problem in doubt.message for doubt in (*record["doubts"], *record["missing"].values()))
    assert set(record["pairs"]) == targets


def test_a_requested_other_that_is_the_accompaniment_is_explained():
    out = separated(made := stems())
    outputs = {"vocals": out["vocals"], "other": summed(out, "drums+bass+other")}
    table = api.score(outputs, track(made=made), metrics="sdr", targets="vocals,other")
    assert "other is paired as accompaniment, which --targets does not ask for" in warnings_of(table)


def test_permute_leaves_the_last_stem_to_a_missing_output():
    made = stems(names=("s1", "s2"))
    record = record_of({"s1": made["s2"]}, made, outputs=("s1", "s2"), permute=True)
    assert record["pairs"]["s2"].outputs == ("s1",) and set(record["missing"]) == {"s1"}


def test_an_accompaniment_summed_from_outputs_that_miss_some_stems_fails():
    out = separated(made := stems(names=SIX))
    table = api.score({name: out[name] for name in FOUR}, track(made=made), metrics="sdr", targets="accompaniment")
    assert "lacks guitar, piano" in failures(table)["song0", "accompaniment"]


def test_the_mixture_less_a_contradicted_estimate_fails_too():
    made = stems(names=("lead_vocals", "backing_vocals", "instrumental"))
    outputs = {"vocals": separated(made)["lead_vocals"]}
    failed = failures(api.score(outputs, track(made=made), metrics="sdr", targets="vocals,accompaniment"))
    assert failed["song0", "accompaniment"] == failed["song0", "vocals"]
