"""A file lasts while it is needed, the user's are never written, and scores are of what was hashed."""

import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import bench as api
from bench.core import spill
from bench.store import folder
from bench.store.audio import saved as saved_audio
from support import dataset, link, plain_sdr, script, separated, stems, summed, track, values, write


@pytest.mark.parametrize("mode", ["r", "c", "r+"])
@pytest.mark.parametrize("part", [slice(None), slice(3, None), 1])
def test_someone_elses_map_is_kept_as_it_was_handed_over(mode, part):
    np.save("all.npy", right := np.arange(36.0).reshape(9, 2, 2))
    place = spill.Scratch(Path("scratch")).place(np.asarray(np.load("all.npy", mmap_mode=mode)[part]))
    np.save("all.npy", -right)
    assert np.array_equal(place.open(), right[part])


def test_our_own_map_is_not_written_again_but_its_slice_is():
    scratch = spill.Scratch(Path("scratch"))
    mapped = scratch.parked(right := np.arange(18.0).reshape(9, 2))
    assert scratch.place(mapped) == scratch.place(scratch.parked(mapped)) and len(list(Path("scratch").iterdir())) == 1
    assert np.array_equal(scratch.place(mapped[4:]).open(), right[4:])


def test_a_jobs_files_go_with_it(monkeypatch):
    monkeypatch.setattr(spill, "LONG", 0)
    script(
        "suite.py",
        """
        from pathlib import Path
        from bench import Score, Suite

        def score(track, estimates):
            waiting = len(list(Path("tmp").rglob("*.npy")))
            return [[Score(t, "Files", waiting) for t in stems] for stems in estimates]

        S = Suite(score, {"Files": ""}, "counts")
        """,
    )
    Path("tmp").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(Path("tmp").absolute()))
    for seed in range(2):
        write(Path("songs", str(seed)), stems(seed), subtype="PCM_16")
    assert set(api.run("Mix", "songs", metrics="suite.py:S", scheduler="inline").value) == {
        5
    }  # the stems and their sum


def contents(root):
    return {path: path.read_bytes() for path in Path(root).rglob("*.wav")}


@pytest.mark.parametrize("way", ["estimates", "a link to them", "links to their files", "the dataset"])
def test_saving_audio_never_replaces_an_input(way):
    dataset(names="a")
    api.run("Mix", "songs", metrics="sdr", name="r", save_audio=True)
    before, estimates, songs = contents("results"), Path("results/r/audio/Mix").absolute(), "songs"
    if way == "a link to them":
        link(Path("Mix"), estimates)
    elif way == "links to their files":
        Path("Mix/a").mkdir(parents=True)
        link(Path("Mix/a/vocals.wav"), estimates / "a/vocals.wav")
    elif way == "the dataset":
        write(Path("Mix/a"), {"vocals": stems()["vocals"]})
        songs = "results/r/references"
    options = {"metrics": "sdr", "excerpt": (0, 0.5), "save_audio": True}
    with pytest.raises(api.BenchError, match=r"would replace .*wav, which this run reads"):
        api.score(estimates if way == "estimates" else "Mix", songs, name="r", **options)
    api.score(estimates if way == "estimates" else "Mix", songs, name="another", **options)
    assert contents("results/r") == before


MEDDLER = """
    import os, shutil
    def f(x, rate):
        if os.path.exists("new.wav"):
            shutil.move("new.wav", {path!r})
        return {{"vocals": x / 2}}
"""


@pytest.mark.parametrize("path", ["songs/b/vocals.wav", "est/b/vocals.wav"])
def test_a_file_that_changes_after_it_is_hashed_fails_and_is_not_cached(path):
    from bench.runner.adapters.finished import Folder

    for seed, name in enumerate("ab"):  # the shorter goes first
        write(Path("songs", name), made := stems(seed, seconds=0.5 + seed))
        write(Path("est", name), {"vocals": made["vocals"] / 2})
    script("my.py", MEDDLER.format(path=path))
    before = Path(path).read_bytes()
    write(Path(), {"new": 0.9 * made["vocals"]})
    during = api.run(["my.py:f", Folder.at(Path("est"))], "songs", metrics="sdr", jobs=1)
    failed = during[during.status == "failed"]
    assert set(failed.track) == {"b"} and set(failed.algorithm) == {"est", *(["f"] if "songs" in path else [])}
    assert all(f"{path} changed during the run" in reason for reason in failed.reason.str.replace("\\", "/"))
    Path(path).write_bytes(before)
    assert values(api.score("est", "songs", metrics="sdr"))["b", "est", "vocals", "SDR"] == pytest.approx(
        6.0206, abs=1e-3
    )


def test_a_file_that_is_written_again_as_it_was_is_scored():
    dataset(names="a")
    Path("new.wav").write_bytes(Path("songs/a/vocals.wav").read_bytes())
    script("my.py", MEDDLER.format(path="songs/a/vocals.wav"))
    assert set(api.run("my.py:f", "songs", metrics="sdr").status) == {"ok"}


def test_each_system_has_the_references_that_it_was_scored_against():
    from bench.runner.adapters.finished import Folder

    write(Path("songs/a"), made := stems(names=("vocals", "drums", "bass", "other", "guitar", "piano")))
    write(Path("six/a"), out := separated(made))
    write(
        Path("four/a"), {n: out[n] for n in ("vocals", "drums", "bass")} | {"other": summed(out, "other+guitar+piano")}
    )
    both = [Folder.at(Path(name)) for name in ("four", "six")]
    scores = values(api.run(both, "songs", metrics="sdr", name="r", save_audio=True))
    others = [each for each in saved_audio(folder.load(Path("results/r")))["a"] if each.key.target == "other"]
    saved = {each.reference_label: soundfile.read(each.reference)[0] for each in others}
    saved |= {each.key.algorithm: soundfile.read(each.estimate)[0] for each in others}
    (merged,) = set(saved) - {"four", "six", "reference"}
    assert "guitar" in merged
    for system, reference in (("four", merged), ("six", "reference")):
        assert plain_sdr(saved[reference], saved[system]) == pytest.approx(
            scores["a", system, "other", "SDR"], abs=1e-4
        )


def test_saved_references_follow_the_run_even_when_its_scores_are_cached():
    dataset(names="a")
    for algo, start in (("Mix", 0), ("Mix[gain=2]", 0.5), ("Mix", 0)):
        api.run(algo, "songs", metrics="sdr", name="r", save_audio=True, excerpt=(start, 0.5))
    assert np.array_equal(soundfile.read("results/r/references/a/vocals.wav")[0], stems()["vocals"][:4000])


def test_a_suite_cannot_write_on_the_callers_arrays():
    script("s.py", "import bench\ndef f(track, all): all[0]['vocals'][:] = 0\nS = bench.Suite(f, {'X': ''}, 'rude')")
    estimate = (song := track()).mixture / 2
    assert set(api.score({"vocals": estimate}, song, metrics="s.py:S").status) == {"failed"} and estimate.any()


@pytest.mark.processes
def test_a_program_writes_a_long_song_as_float(monkeypatch):
    monkeypatch.setattr(spill, "LONG", 0)
    write(Path("songs/a"), made := stems(names=("vocals", "drums")))
    source = "import sys, soundfile as f; x, r = f.read(sys.argv[1])\n"
    source += "f.write(sys.argv[2] + '/vocals.wav', x / 2, r, 'FLOAT')"
    script("tool.py", source)
    script("bench.toml", f"[programs.tool]\ncommand = {[sys.executable, 'tool.py', '{input}', '{output}']!r}")
    found = values(api.run("tool", "songs", metrics="sdr,bss"))
    assert found["a", "tool", "vocals", "SDR"] == pytest.approx(
        plain_sdr(made["vocals"], sum(made.values()) / 2), abs=1e-3
    )
