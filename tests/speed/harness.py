"""What the benchmarks share. Import it first: it holds every library to one thread."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{library}_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))

import numpy as np  # noqa: E402
import psutil  # noqa: E402

from bench.core.console import Console  # noqa: E402
from bench.core.track import Track  # noqa: E402
from bench.inputs.dataset import find  # noqa: E402
from bench.inputs.loading import load  # noqa: E402
from support import BENCH, SHARED, SISEC, tracks_of  # noqa: E402

os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[2] / ".pytest_cache" / "kernels"))
DATA = Path(os.environ.get("BENCH_SISEC", SISEC)).absolute()
SONGS = Path(os.environ.get("BENCH_SONGS", SHARED / "data" / "everything-is-free")).absolute()
FOUR = ("NNM", "Ad", "NNAd", "dNNAd")


def excerpts():
    if not DATA.is_dir():
        sys.exit(f"The SiSEC excerpts are not in {DATA}. Set BENCH_SISEC to their folder.")
    return tracks_of(DATA)


def song(seconds, start=0):
    """Francium as four stems. It has no bass, so two synthesisers stand in.

    Each stem gets the noise floor of 16 bits, so that no frame is dropped for silence, and all the work is done.
    """
    if not SONGS.is_dir():
        sys.exit(f"Everything is Free is not in {SONGS}. Set BENCH_SONGS to its folder.")
    drums = ["*beat*", "*kick*", "*hats*", "*claps*", "*crash*", "*cymbals*", "*perc*"]
    table = {"vocals": ["*vox*"], "drums": drums, "bass": ["*sine*", "*minilogue*"], "other": ["*"]}
    (entry,) = (each for each in find(SONGS, Console(), table).entries if "Francium" in each.name)
    found, random = load(replace(entry, excerpt=(start, seconds)), print), np.random.default_rng(0)
    stems = {name: x + (random.random(x.shape, np.float32) - 0.5) / 32768 for name, x in found.stems.items()}
    return Track("Francium", found.rate, sum(stems.values()), stems, summed=True)


def programs():
    """Our command by the name "ours", and the last release's too if BENCH_RELEASE names a Python that has it."""
    python = os.environ.get("BENCH_RELEASE")
    return {"ours": BENCH, "release": [python, "-I", "-m", "bench"]} if python else {"ours": BENCH}


def against_release(what, *arguments, repeats=2):
    """Time the same command of each of `programs` on one core. The best run counts, so compiling does not."""
    runs = [
        [
            command(*arguments, "--force", "--name", name, program=program, one_core=True, watch=True)
            for name, program in programs().items()
        ]
        for _ in range(repeats)
    ]
    time_and_memory(what, *map(min, zip(*runs, strict=True)))


def time_and_memory(what, ours, release=None):
    """Print our seconds and GB, and the release's beside them if they were measured."""
    print(f"{what}: {ours[0]:.3g} s, {ours[1]:.2f} GB", flush=True)
    if release:
        ratio(f"  against the release's {release[1]:.2f} GB", ours[0], release[0], "the release")


def timed(function, *arguments, repeats=1, **options):
    """The best wall time of `repeats` calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **options)
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turns(what, ours, peer, peer_name, rounds):
    """The median times of two calls that take turns, so that a busy spell falls on both. The first round warms up."""
    times = [[timed(side)[0] for side in (ours, peer)] for _ in range(rounds + 1)]
    ratio(what, *np.median(times[1:], axis=0), peer_name)


def ratio(what, ours, peer, peer_name):
    print(f"{what}: ours {ours:.3g} s, {peer_name} {peer:.3g} s, {peer / ours:.3g} times as fast", flush=True)


@contextmanager
def scratch():
    """An empty working folder and cache."""
    home = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ["BENCH_CACHE"] = str(Path(folder, "cache"))
        try:
            yield Path(folder)
        finally:
            os.chdir(home)


def command(*arguments, program=BENCH, one_core=False, watch=False):
    """Wall seconds of a command and, if watched, the peak resident GB of all its processes together."""
    start, peak = time.perf_counter(), 0
    pin = (lambda: os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})) if one_core else None
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen([*program, *map(str, arguments)], stdout=log, stderr=log, preexec_fn=pin)
        while watch and process.poll() is None:
            try:
                parent = psutil.Process(process.pid)
                peak = max(peak, sum(each.memory_info().rss for each in [parent, *parent.children(recursive=True)]))
            except psutil.Error:
                continue
            time.sleep(0.05)
        if process.wait():
            log.seek(0)
            sys.exit(log.read().decode())
    return time.perf_counter() - start, peak / 1e9
