"""The suites beyond BSS Eval's images and PEASS."""

import importlib.util
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import bench
import oracles
from bench.report import standard
from bench.store import folder, gate
from support import bench as command
from support import estimates_for, stems, track, values, write

STORED = json.loads(Path(oracles.__file__).with_suffix(".json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(("name", "rate", "made", "estimate"), list(oracles.cases()), ids=list(STORED))
def test_equal_to_the_oracles_stored_values(name, rate, made, estimate):
    song = track(made=dict(zip(("vocals", "drums", "bass"), made, strict=True)), rate=rate)
    extra = ["zimtohrli"] * ("MOS" in STORED[name] and bool(importlib.util.find_spec("zimtohrli")))
    table = bench.score({"vocals": estimate}, song, metrics=["mvsep", "si-bss", *extra])
    assert len(table) == 9 + len(extra)
    for row in table.itertuples():
        assert row.value == pytest.approx(STORED[name][row.metric], abs=0.02 if row.suite == "mvsep" else 1e-4), (
            row.metric
        )


def test_bss_sources_equals_mir_eval():
    song = track()
    estimates = estimates_for(song, ["vocals", "accompaniment", "drums"])
    ours, theirs = (bench.score(estimates, song, metrics="bss-sources", engine=each) for each in ("bench", "mir_eval"))
    assert len(ours) == 9 and list(ours.value) == pytest.approx(list(theirs.value), abs=1e-6)


def test_gnsdr_is_weighted_by_length():
    from bench.metrics.bss import mir_eval_separation

    gains = []
    for seconds in (1, 4):
        made = {n: x[:, :1] for n, x in stems(seconds, seconds, names=("vocals", "accompaniment")).items()}
        estimate = made["vocals"] + made["accompaniment"] / seconds / 2 + made["vocals"] ** 2
        write(Path("songs", f"s{seconds}"), made)
        write(Path("est", f"s{seconds}"), {"vocals": estimate})
        true = np.array([x[:, 0] for x in made.values()])
        with pytest.warns(FutureWarning):
            sdr = [
                mir_eval_separation().bss_eval_sources(true, np.array([x, true[1]]), False)[0][0]
                for x in (estimate[:, 0], true.sum(axis=0))
            ]
        gains.append(sdr[0] - sdr[1])
    shown = command("score", "est", "--dataset", "songs", "--metrics", "bss-sources", "--improvement").stdout
    lines = [line.split() for line in shown.splitlines()]
    headings, cells = (
        next(words for words in lines[::-1] if words[:1] == [first] and "scores" not in words)
        for first in ("System", "est")
    )
    assert cells[headings.index("GNSDR")] == f"{(gains[0] + 4 * gains[1]) / 5:.2f}"


def test_pes_counts_only_silent_frames_and_silence_is_best():
    made = stems(seconds=3.5, names=("vocals", "drums", "bass"))
    made["vocals"][7000:24000], made["bass"] = 0, 0 * made["bass"]
    song = track(made=made)
    scores = values(
        bench.score({"vocals": song.mixture, "drums": song.mixture, "bass": 0 * song.mixture}, song, metrics="silence")
    )
    leaks = [10 * np.log10(np.sum(made["drums"][at : at + 8000] ** 2)) for at in (8000, 16000)]
    assert list(scores.values()) == pytest.approx([np.mean(leaks), np.nan, -120], nan_ok=True)


def test_lower_is_better_in_tables_tests_and_the_gate():
    songs = [track(seed, seconds=2) for seed in range(6)]
    for song in songs:
        song.stems["vocals"][:8000] = 0
    for name, gain in (("loud", 1), ("quiet", 0.5)):
        bench.run(f"Base=Ad[gain=2],Ours=Ad[gain={gain}]", songs, metrics="silence", targets="vocals", name=name)
    loud, quiet = (folder.load(Path("results", name)) for name in ("loud", "quiet"))
    tables = {block.name: block for block in standard.full(loud).blocks if hasattr(block, "lines")}
    assert [cell.bold for cell in tables["silence-average"].lines[0].cells] == [False, True]
    pair = tables["silence-pairs-vocals"].lines[0]
    assert pair.stubs[0] == "Ours" and [cell.text for cell in pair.cells[1:4]] == ["-6.02", "6", "0"]
    for check in (gate.compare, gate.on_average):
        assert {each.verdict.value for each in check(quiet, loud, gate.tolerances([], [loud]))} == {
            "better",
            "unchanged",
        }
        assert {each.verdict.value for each in check(loud, quiet, gate.tolerances([], [loud]))} == {
            "worse",
            "unchanged",
        }


@pytest.mark.parametrize(("rate", "seconds"), [(8000, 0.05), (96000, 0.3)])
def test_short_mono_and_silent_audio(rate, seconds):
    song = track(made={name: audio[:, :1] for name, audio in stems(0, seconds, rate).items()}, rate=rate)
    estimates = {"vocals": song.targets["vocals"], "drums": 0 * song.mixture, "bass": song.mixture}
    table = bench.score(estimates, song, metrics="mvsep,si-bss,bss-sources,silence")
    assert "failed" not in set(table.status) and np.isfinite(table[table.suite == "mvsep"].value).all()
    assert values(table)["song0", "estimates", "vocals", "fullness"] == 100


def test_zimtohrli_without_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "zimtohrli", None)
    with pytest.raises(bench.BenchError, match=r"pip install .*\[zimtohrli\]"):
        bench.run("Mix", metrics="zimtohrli")


def test_no_gain_is_claimed_over_a_mixture_that_is_perfect():
    made = stems(names=("vocals", "drums"))
    song = track(made={**made, "vocals": 0 * made["vocals"]})
    table = bench.score({"accompaniment": song.mixture / 2}, song, metrics="sdr", improvement=True)
    assert list(table.status) == ["ok", "undefined"]


def test_a_track_of_vectors_with_a_float_rate():
    made = {name: audio[:, 0] for name, audio in stems(names=("vocals", "drums")).items()}
    song = bench.Track("mono", 8000.0, sum(made.values()), made)
    assert bench.score({"vocals": made["vocals"] / 2}, song, metrics="bss4").value[0] == pytest.approx(20 * np.log10(2))


def test_two_files_may_give_their_suites_one_name():
    for name in ("one", "two"):
        scorer = f"lambda track, batch: ([bench.Score(t, {name!r}, 1.0) for t in stems] for stems in batch)"
        Path(f"{name}.py").write_text(
            f"import bench\nSUITE = bench.Suite({scorer}, {{{name!r}: 'dB'}}, 'a test')\n", encoding="utf-8"
        )
    table = bench.score({"vocals": track().mixture}, track(), metrics="one.py:SUITE,two.py:SUITE")
    assert list(table.suite) == list(table.metric) == ["one", "two"]
