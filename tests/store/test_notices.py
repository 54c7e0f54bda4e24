"""Notices are data: said once, kept by the cache, and never read back from their words."""

import json
from pathlib import Path

import numpy as np
import pytest

import bench as api
from bench.store import notices
from bench.system import _wording
from support import bench, dataset, script, separated, stems, track, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def warning(kind, system, song, target="", **figures):
    return {"track": song, "algorithm": system, **_wording.fields(_wording.notice(kind, target, **figures))}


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


def test_rewording_a_notice_changes_no_mark_in_a_table(monkeypatch, inline):
    true = stems()
    faulty = {"vocals": 3 * true["vocals"], "drums": np.roll(true["drums"], 80, axis=0), "bass": true["bass"]}

    def marks():
        scores = api.score(faulty, track(made=true), metrics="sdr")
        kinds = {(each["kind"], each["target"]) for each in scores.attrs["run"]["warnings"]}
        assert kinds >= {("rescaled", "vocals"), ("delayed", "drums")}
        return [api.table(scores, targets=targets).note.item() for targets in ("bass", "vocals", "vocals,drums")]

    unmarked, rescaled, both = marks()
    assert unmarked == "" and "rescaled" in rescaled and "late" in both and "rescaled" not in both
    for kind, words in {
        "rescaled": "the bass estimate is loud",
        "delayed": "its audio was not saved: rescaled",
    }.items():
        monkeypatch.setitem(_wording.KINDS, kind, _wording.Kind(words))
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
        stored.append(json.loads(Path("results/x/run.json").read_text())["warnings"])
    assert stored[0] == stored[1] and {(w["kind"], w["figures"]["extra"]) for w in stored[1]} == {("other length", -5)}
    for name in ("report.md", "report.tex", "report.html"):
        assert Path("reports/x", name).read_text().count("5 samples shorter") == 1


def test_the_reason_for_a_failure_is_given_once(capsys, inline):
    script("my.py", "def separate(mixture, rate):\n    raise ValueError('no weights')\n")
    api.run("my.py:separate", dataset(names="abc"), metrics="sdr")
    said = capsys.readouterr().err
    assert said.count("no weights") == 1 and "separate failed on all 3 tracks" in said
    write(Path("model/a"), separated(stems()))
    said = bench("score", "model", "--dataset", "songs", "--metrics", "sdr", status=1).stderr
    assert said.count("has no estimates") == 1 and "model on b, c" in said
