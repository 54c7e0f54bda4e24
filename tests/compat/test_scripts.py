"""Whole scripts with one line changed, and `bench.score` in the caller's process."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import bench
from support import dataset, estimates_for, separated, stems, track, values, write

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
    code = text.replace("IMPORT", first).replace("OUT", repr(out))
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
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
