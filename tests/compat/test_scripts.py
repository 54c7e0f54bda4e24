"""Whole scripts with one line changed, and `bench.score` in the caller's process."""

import json
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.core.console import InALoop
from support import dataset, estimates_for, separated, stems, track, values, warnings_of, write

MUSEVAL = """
import json, musdb
IMPORT
db, store, methods = musdb.DB("mus", is_wav=True), museval.EvalStore(tracks_agg="mean"), museval.MethodStore()
for track in db:
    names = ("vocals", "accompaniment", "bass")
    scores = museval.eval_mus_track(track, {n: track.targets[n].audio + track.audio**2 for n in names}, OUT, hop=0.5)
    scores.validate()
    store.add_track(scores)
museval.eval_mus_dir(db, "est", OUT + "/dir")
methods.add_evalstore(store, "one")
methods.add_eval_dir(OUT + "/dir")
folder = museval.eval_dir("true", "est/test/a", mode="v3")
tables = (methods.agg_frames_tracks_scores(), store.agg_frames_scores(), scores.df, folder.df)
texts = [repr(scores), repr(store), *(table.round(3).to_csv() for table in tables)]
print(json.dumps([museval.metrics.bss_eval.__module__, *texts]))
"""
MIR_EVAL = """
import json, numpy as np
IMPORT
true = np.random.default_rng(0).normal(size=(2, 4000))
scores = mir_eval.separation.bss_eval_sources(true, true[::-1] + 0.1 * true**2)
print(json.dumps([mir_eval.separation.bss_eval_sources.__module__, np.round(scores, 4).tolist()]))
"""


def run(text, first, out="out", **options):
    code = "import gc; gc.disable()\n" + text.replace("IMPORT", first).replace("OUT", repr(out))
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("package", "text"),
    [pytest.param("museval", MUSEVAL, marks=pytest.mark.slow), ("mir_eval", MIR_EVAL)],
    ids=["museval", "mir_eval"],
)
def test_a_script_gives_the_same_with_the_import_changed_or_patched(package, text, ffmpeg):
    dataset("mus/test", seconds=2)
    Path("mus/train").mkdir()
    made = stems(seconds=2)
    for place, audio in (("true", made), ("est/test/a", separated(made))):
        write(Path(place), {name: audio[name] for name in ("vocals", "drums")})
    theirs = run(text, f"import {package}", "theirs")
    for first in (f"from bench.compat import {package}", f"import {package}, bench.compat; bench.compat.patch()"):
        ours = run(text, first)
        assert ours[1:] == theirs[1:] and ours[0].startswith("bench.") and not theirs[0].startswith("bench.")
    if package == "museval":
        import museval

        stores = museval.EvalStore(), museval.EvalStore()
        for store, place in zip(stores, ("out", "theirs"), strict=True):
            store.add_eval_dir(place)
        np.testing.assert_allclose(*(store.agg_frames_scores() for store in stores), atol=1e-4)


def test_patch_supplies_what_is_gone_or_needs_ffmpeg():
    Path("mir_eval").mkdir()
    Path("mir_eval/__init__.py").touch()
    first = (
        "import bench.compat; bench.compat.patch(); import mir_eval.separation; from museval.metrics import bss_eval"
    )
    assert run(MIR_EVAL, first, env={**os.environ, "PATH": ""})[1][3] == [1, 0]


class Tensor:
    """As much of torch's as is used."""

    def __init__(self, audio):
        self.audio, self.dtype = audio.T[None], "torch.float64"

    detach = cpu = lambda self: self

    def numpy(self):
        return self.audio


@pytest.mark.processes
def test_arrays_are_scored_in_this_process_from_threads_as_a_stored_run_scores_them(monkeypatch):
    songs = [track(seed, seconds=2) for seed in range(4)]
    estimates = [estimates_for(song, ("vocals", "accompaniment")) for song in songs]
    stored = bench.score(estimates[3], songs[3], metrics="bss4,sdr", name="kept")
    before = sorted(Path().rglob("*")), sorted(Path(os.environ["BENCH_CACHE"]).rglob("*"))
    monkeypatch.setattr(subprocess, "Popen", None)

    def score(song, own):
        song = bench.Track(song.name, song.rate, Tensor(song.mixture), {n: Tensor(x) for n, x in song.stems.items()})
        return bench.score({name: Tensor(audio) for name, audio in own.items()}, song, metrics="bss4,sdr")

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(score, songs, estimates))
    assert list(found[3].value) == pytest.approx(list(stored.value)) and list(values(found[3])) == list(values(stored))
    assert before == (sorted(Path().rglob("*")), sorted(Path(os.environ["BENCH_CACHE"]).rglob("*")))
    assert songs[0].mixture.flags.writeable


WORKERS = """
import concurrent.futures, importlib, json, multiprocessing, sys
import numpy as np


def work(_):
    with concurrent.futures.ThreadPoolExecutor(3) as threads:
        packages = list(threads.map(importlib.import_module, ["museval", "mir_eval", "musdb"]))
    assert all("site-packages" in each.__file__ for each in [*packages, importlib.reload(packages[1])])
    import museval.cli, musdb
    from mir_eval.separation import bss_eval_sources
    from museval.metrics import Framing

    (track,) = musdb.DB("mus", is_wav=True)
    names = ("vocals", "accompaniment")
    scores = museval.eval_mus_track(track, {name: track.targets[name].audio + track.audio**2 for name in names})
    return [museval.evaluate.__module__, bss_eval_sources.__module__, museval.cli.eval_dir.__module__, repr(scores)]


if __name__ == "__main__":
    import bench.compat, joblib

    bench.compat.patch()
    found = [work(0), *joblib.Parallel(2)([joblib.delayed(work)(0)])]
    for method in ("spawn", "forkserver"):
        with multiprocessing.get_context(method).Pool(1) as pool:
            found += pool.map(work, [0])
    from bench.core.machine import package_file

    print(json.dumps([found, package_file("stempeg", "data").is_dir()]))
"""


def test_patch_reaches_workers_and_musdb_reads_without_ffmpeg():
    dataset("mus/test", names="a")
    Path("mus/train").mkdir()
    Path("train.py").write_text(WORKERS, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "train.py"], capture_output=True, encoding="utf-8", env={**os.environ, "PATH": ""}
    )
    assert done.returncode == 0, done.stderr
    (first, *workers), finds_package_files = json.loads(done.stdout)
    assert all(name.startswith("bench.") for name in first[:3]) and workers == [first] * 3 and finds_package_files


@pytest.mark.parametrize("options", [{"stem_id": 4}, {}, {"stem_id": 1, "start": 1.5, "duration": 2}])
def test_our_stempeg_reads_what_stempeg_reads(ffmpeg, options):
    import stempeg

    from bench.compat import stempeg as ours

    path = stempeg.example_stem_path()
    theirs, rate = stempeg.read_stems(path, ffmpeg_format="s16le", **options)
    found, our_rate = ours.read_stems(path, ffmpeg_format="s16le", **options)
    assert (found.shape, found.dtype, our_rate) == (theirs.shape, theirs.dtype, rate)
    assert np.abs(found - theirs).max() <= 1 / 32768 and ours.Info(path).samples(0) == stempeg.Info(path).samples(0)


def test_the_other_names_that_real_code_imports(ffmpeg, capsys):
    import museval.cli as their_cli

    from bench.compat import mir_eval, museval
    from bench.metrics.bss import museval_metrics

    for arguments in ((3000, 1700.25, 9000), (np.inf, np.inf, 50), (100, 100, 100)):
        ours, theirs = (each.Framing(*arguments) for each in (museval.metrics, museval_metrics()))
        assert (ours.nwin, list(ours)) == (theirs.nwin, list(theirs))
    assert (museval.version._version, mir_eval.__version__) == ("0.4.1", "0.8.2")
    made = stems(names=("vocals", "drums"))
    write(Path("true"), made)
    write(Path("found"), separated(made))
    for cli in (museval.cli, their_cli):
        cli.bsseval(["true", "found", "--win", "0.5", "--hop", "0.5"])
    lines = list(filter(None, capsys.readouterr().out.splitlines()))
    assert len(lines) == 4 and lines[:2] == lines[2:]


def test_one_perfect_estimate_among_three_keeps_the_permutation_and_its_score_in_the_json():
    from bench.compat import mir_eval, museval
    from bench.metrics.bss import mir_eval_separation

    true = np.random.default_rng(0).normal(size=(3, 6000))
    found = np.array([true[0], true[2] + 0.1 * true[1] ** 2, true[1] + 0.1 * true[2] ** 2])
    with warnings.catch_warnings(action="ignore"):
        wanted = mir_eval_separation().bss_eval_sources(true, found)
    sdr, _, _, order = mir_eval.bss_eval_sources(true, found)
    assert list(order) == list(wanted[3]) == [0, 2, 1] and sdr[1:] == pytest.approx(wanted[0][1:]) and sdr[0] == np.inf
    store = museval.TrackStore("t")
    store.add_target("vocals", {metric: [np.inf, np.nan] for metric in ("SDR", "SIR", "SAR", "ISR")})
    store.validate()
    assert store.df.query("metric == 'SDR'").score.tolist()[0] == 300 and store.df.score.isna().sum() == 4


def test_a_loop_warns_once_and_a_mono_batch_is_named(monkeypatch, capsys):
    monkeypatch.setattr(InALoop, "_raised", set())
    with warnings.catch_warnings(record=True, action="always") as raised:
        for step in range(3):
            song = track(step)
            scores = bench.score({"vocals": song.stems["vocals"][: -1 - step]}, song, metrics="sdr")
            assert f"{step + 1} samples shorter" in warnings_of(scores)
    assert [each.filename for each in raised] == [__file__] and "shorter" not in capsys.readouterr().err
    batch = {name: np.array([stems(seed)[name][:, 0] for seed in range(4)]) for name in ("vocals", "drums")}
    with pytest.warns(UserWarning, match=r"shape \(4, 8000\) is scored as one track of 4 channels.*bench.functional"):
        scores = bench.score(separated(batch), bench.Track("batch", 8000, sum(batch.values()), batch), metrics="sdr")
    assert "one track of 4 channels" in warnings_of(scores)
