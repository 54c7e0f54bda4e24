"""No command replaces or deletes a file that bench did not write, and a run that is replaced is kept."""

import json
import os
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import bench as api
from bench.core import sheet
from support import bench, dataset, script, separated, stems, write

SCORE = ("score", "est", "--dataset", "songs", "--metrics", "bss4")
WRITERS = {  # each command, with the folders that it writes
    "score": ((*SCORE, "--name", "new", "--save-audio"), ["results/new", "reports/new"]),
    "import": (("import", "exported", "--name", "new"), ["results/new"]),
    "report": (("report", "r", "--name", "new"), ["reports/new"]),
    "export": (("export", "r", "--out", "out"), ["out"]),
    "separate": (("separate", "songs/a/mixture.wav", "--algo", "Ad", "--out", "out"), ["out"]),
    "share": (("share", "r", "--out", "out"), ["out"]),
    "listen": (("listen", "r", "--out", "out", "--seconds", "1"), ["out"]),
    "update": (("check", "r", "--baseline", "out", "--update"), ["out"]),
    "update a file": (("check", "r", "--baseline", "out/nightly.csv", "--update"), ["out"]),
    "junit": (("check", "r", "--baseline", "base", "--junit", "out/junit.xml"), ["out"]),
    "manifest": (("inspect", "songs", "--manifest", "out/tracks.csv"), ["out"]),
    "ratings": (("ratings", "r", "mushra.csv"), ["reports/r", "results/r/listening"]),
    "prune": (("runs", "--prune"), ["results/.earlier"]),
    "clear": (("cache", "clear", "--downloads"), ["cache"]),
}


def estimates(seed=1, name="est"):
    write(Path(name, "a"), {"vocals": separated(stems(0, 1.2), seed)["vocals"]})


def files(*folders):
    return sorted(path for folder in folders for path in Path(folder).rglob("[!.]*") if path.is_file())


@pytest.mark.parametrize("command", WRITERS)
def test_no_command_changes_a_strangers_file(command, effort):
    """Strangers take the very names that the command writes, and lie beside those."""
    dataset(names="a", seconds=1.2)
    for seed in (2, 1)[command != "prune" :]:
        estimates(seed)
        bench(*SCORE, "--name", "r", "--save-audio")
    bench("export", "r", "--out", "exported")
    bench("check", "r", "--baseline", "base", "--update")
    script("mushra.csv", "session_uuid,trial_id,rating_stimulus,rating_score\ns,a,est,50\n")
    (arguments, folders), chance = WRITERS[command], random.Random(command)
    deletes, before = command in ("prune", "clear"), files(*folders)
    shutil.copytree(".", "../start-" + Path.cwd().name)
    bench(*arguments)
    bench(*arguments)  # repeating it works
    written = before if deletes else files(*folders)
    assert written and (not deletes or len(files(*folders)) < len(before))

    for trial in range(2 + effort):
        if trial % 2 == 0 or deletes:  # as before the command's first use
            for folder in folders:
                shutil.rmtree(folder, ignore_errors=True)
            shutil.copytree("../start-" + Path.cwd().name, ".", dirs_exist_ok=True)
        beside = {path.with_name(f"mine{path.suffix}") for path in written}
        named = [
            path
            for path in written
            if not deletes and "player" not in path.parts and path.parent.name != "spectrograms"
        ]
        planted = {*beside, *chance.sample(named, min(len(named), trial))}
        for path in planted:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)  # it may be a link that an earlier version shares
            path.write_bytes(b'{"whose": "mine"}\n')
        done = bench(*arguments, status=None)
        assert done.returncode == 0 or any(path.name in done.stderr for path in planted), done.stderr
        assert [path for path in planted if path.read_bytes() != b'{"whose": "mine"}\n'] == []
        for path in planted:
            path.unlink()


def test_a_refusal_comes_before_any_work():
    dataset(names="a")
    script("my.py", "def f(x, rate):\n    open('ran', 'w').close()\n    return {'vocals': x}")
    Path("reports/songs").mkdir(parents=True)
    Path("reports/songs/report.tex").write_bytes(b"my paper")
    assert "report.tex" in bench("run", "--algos", "my.py:f", "--dataset", "songs", status=2).stderr
    assert (
        "vocals.wav" in bench("separate", "songs/a/bass.wav", "--algo", "my.py:f", "--out", "songs/a", status=2).stderr
    )
    assert not Path("ran").exists()


def test_a_second_song_does_not_replace_the_first_though_their_files_share_a_name():
    dataset()
    bench("separate", "songs/a/mixture.wav", "--algo", "Ad", "--out", "out")
    bench("separate", "songs/a/mixture.wav", "--algo", "Mix", "--out", "out")
    bench("separate", "songs/b/mixture.wav", "--algo", "Mix", "--out", "out", status=2)
    assert np.array_equal(soundfile.read("out/vocals.wav")[0], soundfile.read("songs/a/mixture.wav")[0])


def test_a_report_is_ours_after_a_copy_or_new_line_endings_and_not_after_an_edit():
    dataset(names="a", seconds=1.2)
    estimates()
    bench(*SCORE)
    shutil.copytree("reports/songs", "reports/copy", copy_function=shutil.copyfile)
    (report := Path("reports/copy/report.md")).write_bytes(report.read_bytes().replace(b"\n", b"\r\n"))
    bench("report", "songs", "--name", "copy")
    report.write_bytes(report.read_bytes() + b"My conclusion.")
    assert "has been changed" in bench("report", "songs", "--name", "copy", status=2).stderr


def test_the_folders_of_an_earlier_release_are_known_by_their_record():
    dataset(names="a", seconds=1.2)
    estimates()
    commands = [
        (*SCORE, "--save-audio", "--force"),
        ("export", "songs", "--out", "json"),
        ("share", "songs", "--out", "page"),
    ]
    for arguments in commands:
        bench(*arguments)
    listed = {name: [p.relative_to(name).as_posix() for p in files(name)] for name in ("reports/songs", "page")}
    for path in list(Path().rglob(".bench-files")):
        path.unlink()
    times = {name: Path("reports/songs", name).stat().st_mtime_ns for name in listed["reports/songs"]}
    script("reports/songs/.rendered", json.dumps({"content": "", "files": times}))
    script("page/.bench-files.json", json.dumps({"kind": "shared report", "files": listed["page"]}))
    estimates(2)
    os.utime("reports/songs/report.md", (0, 0))
    assert "has been changed" in bench(*commands[0], status=2).stderr
    Path("reports/songs/report.md").unlink()
    for arguments in commands:
        assert "warning: page also holds" not in bench(*arguments).stderr


def test_a_replaced_run_is_kept_with_its_audio_and_can_be_named():
    dataset(names="a", seconds=1.2)
    estimates(name="same")
    for seed in (1, 1, 2, 3):
        estimates(seed)
        bench(*SCORE, "same", "--save-audio", "--force")
    listed = [line.split() for line in bench("runs").stdout.splitlines() if "vocal SDR" in line]
    assert [words[0] for words in listed] == ["songs", "songs@2", "songs@1"]  # the repeat made no version
    first = api.load("songs@1")
    assert listed[2][-1] == f"{first[first.metric == 'SDR'].value.max():.2f}"
    assert len(api.table("songs", "songs@1", algos="est*")) == 2
    bench("check", "songs", "--baseline", "songs@1", "--tolerance", "0", status=1)
    assert "not what was scored" not in bench("report", "songs@1").stdout and files("reports/songs@1/spectrograms")
    old, new = Path("results/.earlier/songs@1/audio"), Path("results/songs/audio")
    kept = soundfile.read(old / "est/a/vocals.wav")[0]
    assert np.allclose(kept, separated(stems(0, 1.2), 1)["vocals"], atol=1e-7)
    assert os.path.samefile(old / "same/a/vocals.wav", new / "same/a/vocals.wav")  # noqa: PTH121

    bench("runs", "--prune", "--keep", "1")
    assert [path.name for path in Path("results/.earlier").iterdir()] == ["songs@2"]
    bench("runs", "songs", "--prune")
    assert not Path("results/.earlier").exists() and len(api.load("songs")) == len(first)
    bench(*SCORE)
    bench("listen", "songs@3", "--out", "blind", "--seconds", "1")  # whose key is now in that version alone
    assert "not pruned" in bench("runs", "--prune").stderr and len(api.load("songs@3")) == len(first)
    bench("check", "songs", "--baseline", "results/.earlier/songs@3", "--update", status=2)


def test_ratings_that_are_corrected_are_kept():
    dataset(names="a", seconds=1.2)
    estimates()
    bench(*SCORE)
    for score in (50, 50, 70):
        bench(
            "ratings", "songs", script("r.csv", f"session_uuid,trial_id,rating_stimulus,rating_score\ns,a,est,{score}")
        )
    assert [api.load(name).value.iloc[-1] for name in ("songs@1", "songs")] == [50, 70]


def test_a_run_that_is_interrupted_loses_no_audio_of_the_one_before(monkeypatch):
    dataset(names="a", seconds=1.2)
    estimates(1)
    bench(*SCORE, "--save-audio")
    before = Path("results/songs/audio/est/a/vocals.wav").read_bytes()
    estimates(2)
    with monkeypatch.context() as patch:
        patch.setattr("bench.runner.assemble.Assembly.run", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        bench(*SCORE, "--save-audio", status=130)
    bench(*SCORE, "--save-audio")
    (version,) = Path("results/.earlier").iterdir()
    assert (version / "audio/est/a/vocals.wav").read_bytes() == before


@pytest.mark.parametrize("baseline", ["results/y", "results/y/scores.csv"])
def test_a_run_that_becomes_a_baseline_in_place_is_kept(baseline):
    dataset(names="a", seconds=1.2)
    for seed, name in enumerate("xy"):
        estimates(seed)
        bench(*SCORE, "--name", name)
    before = api.load("y")
    bench("check", "x", "--baseline", baseline, "--update")
    assert api.load("y@1").equals(before) and not api.load("y").equals(before)


def test_a_long_error_costs_only_its_own_cell():
    dataset(names="a")
    script("my.py", "def bad(x, rate): raise RuntimeError('first\\0' + 'size mismatch, ' * 20000 + 'last')")
    done = bench("run", "--algos", "my.py:bad,Ad", "--dataset", "songs", "--metrics", "sdr", status=1)
    assert len(done.stderr) < 3000 and "first" in done.stderr and "last" in done.stderr
    assert api.load("songs").groupby("algorithm").status.first().to_dict() == {"Ad": "ok", "bad": "failed"}

    whole = "size mismatch, " * 20000 + "last"  # as release 55e5fd7 stored it
    record = json.loads(Path("results/songs/run.json").read_bytes())
    record["failures"][0]["reason"] = whole
    script("results/songs/run.json", json.dumps(record))
    table = api.load("songs").assign(reason=lambda rows: rows.reason.map(lambda reason: reason and whole))
    script("results/songs/scores.csv", sheet.lines([list(table)[:8], *table.iloc[:, :8].to_numpy().tolist()]))
    assert whole in set(api.load("songs").reason)
    assert len(bench("report", "songs").stderr) < 3000
