"""Notices are data: said once, kept by the cache, and never read back from their words."""

import json
from pathlib import Path

import numpy as np
import pytest

import bench as api
from bench.core import notices
from support import bench, dataset, script, separated, stems, track, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def warning(kind, system, song, target="", **figures):
    return {"track": song, "algorithm": system, **notices.fields(notices.notice(kind, target, **figures))}


def late(system, song, target="vocals", lag=80):
    return warning("delayed", system, song, target, lag=lag, rate=8000, aligned=False)


def test_like_warnings_share_a_line_over_tracks_targets_and_systems():
    songs = [f"song {n}" for n in range(13)]
    given = [late(system, song, target) for system in "AB" for song in songs for target in ("vocals", "bass")]
    given += [late("C", song, lag=lag) for song, lag in zip(songs, (80, -8, 40, 16), strict=False)]
    given += [warning("swapped stems", "C", "song 0", "bass", stem=stem) for stem in ("drums", "other")]
    both, varied, *swaps = notices.lines(given, len(songs))
    assert both.startswith("A, B on all 13 tracks: the vocals estimate looks 80 samples (10.0 ms) late")
    assert both.endswith("(likewise for bass)") and len(swaps) == 2
    assert varied.startswith("C on song 0, song 1, song 2 and 1 more track: ") and "3 more like it" in varied


def test_targets_with_a_warning_on_other_tracks_get_lines_of_their_own():
    given = [warning("silent", "A", "a", "vocals"), *(warning("silent", "A", song, "drums") for song in "bc")]
    assert [line.partition(" estimate")[0] for line in notices.lines(given, 3)] == [
        "A on a: the vocals",
        "A on b, c: the drums",
    ]


def test_in_a_loop_each_target_gets_its_warning(monkeypatch):
    monkeypatch.setattr("bench.core.console.InALoop._raised", set())
    for target in ("vocals", "drums"):
        with pytest.warns(UserWarning, match=f"the {target} estimate is silent"):
            api.score({target: 0 * stems()[target]}, track(), metrics="sdr")


def test_rewording_a_notice_changes_no_mark_in_a_table(monkeypatch):
    true = stems()
    faulty = {"vocals": 3 * true["vocals"], "drums": -true["drums"], "bass": true["bass"]}

    def marks():
        scores = api.score(faulty, track(made=true), metrics="sdr")
        kinds = {(each["kind"], each["target"]) for each in scores.attrs["run"]["warnings"]}
        assert kinds == {("rescaled", "vocals"), ("inverted", "drums")}
        return [api.table(scores, targets=targets).note.item() for targets in ("bass", "vocals", "vocals,drums")]

    unmarked, rescaled, both = marks()
    assert unmarked == "" and "rescaled" in rescaled and "inverted" in both and "rescaled" not in both
    for kind, words in {
        "rescaled": "the bass estimate is loud",
        "inverted": "its audio was not saved: rescaled",
    }.items():
        monkeypatch.setitem(notices.KINDS, kind, notices.Kind(words))
    unmarked, rescaled, both = marks()
    assert unmarked == "" and "is loud" in rescaled and "not saved" in both and "is loud" not in both


def test_a_warning_is_said_once_and_the_cache_keeps_its_fields():
    dataset(names="abc")
    for seed, name in enumerate("abc"):
        write(Path("model", name), {stem: x[:-5] for stem, x in separated(stems(seed)).items()})
    stored = []
    for cached in (0, 6):
        done = bench("score", "model", "--dataset", "songs", "--metrics", "sdr,si-sdr", "--name", "x")
        assert (done.stdout + done.stderr).count("5 samples shorter") == 1 and f"{cached} from the cache" in done.stderr
        assert "model on all 3 tracks" in done.stderr and "model (warning)" in done.stdout
        stored.append(json.loads(Path("results/x/run.json").read_text(encoding="utf-8"))["warnings"])
    assert stored[0] == stored[1] and {(w["kind"], w["figures"]["extra"]) for w in stored[1]} == {("other length", -5)}
    for name in ("report.md", "report.tex", "report.html"):
        assert Path("reports/x", name).read_text(encoding="utf-8").count("5 samples shorter") == 1


def test_the_reason_for_a_failure_is_given_once(capsys):
    script("my.py", "def separate(mixture, rate):\n    raise ValueError('no weights')\n")
    api.run("my.py:separate", dataset(names="abc"), metrics="sdr")
    said = capsys.readouterr().err
    assert said.count("no weights") == 1 and "separate failed on all 3 tracks" in said
    write(Path("model/a"), separated(stems()))
    said = bench("score", "model", "--dataset", "songs", "--metrics", "sdr", status=1).stderr
    assert said.count("has no estimates") == 1 and "model on b, c" in said


def test_a_failure_is_passed_over_only_if_its_own_reason_was_foretold(capsys):
    dataset()
    for seed, name in enumerate("ab"):
        outputs = separated(stems(seed))
        write(Path("model", name), {**outputs, "drums": outputs["drums"][:4000]})
    write(Path("model/b"), {"bass": np.nan * outputs["bass"]})
    api.score("model", "songs", metrics="sdr")
    said = capsys.readouterr().err
    assert said.count("4000 samples shorter") == said.count("NaN") == 1


def test_failures_that_differ_in_a_number_all_reach_the_report(capsys):
    script("my.py", "def separate(mixture, rate):\n    raise OSError(f'status {len(mixture)}')\n")
    api.run("my.py:separate", [track(0, seconds=0.5), track(1, seconds=0.25)], metrics="sdr", name="x")
    assert "the details differ" in capsys.readouterr().err
    assert all(
        f"status {samples}" in Path("reports/x/report.md").read_text(encoding="utf-8") for samples in (4000, 2000)
    )
