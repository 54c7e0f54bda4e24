"""A user's code can harm neither another's nor the scoring, and the cache sees the files that it depends on.

The tests of the cache trust the cache, so that the spot check cannot stand in for the watcher.
"""

import os
import sys
from pathlib import Path

import pytest

import bench as api
from support import dataset, plain_sdr, script, stems, values


def gains(algos, **options):
    """Return the factor by which each algorithm scaled the mixture, going by its score, and which cells were cached."""
    scores, made = api.run(algos, "songs", metrics="sdr", targets="vocals", **options), stems(0)
    right = {gain / 10: plain_sdr(made["vocals"], gain / 10 * sum(made.values())) for gain in range(1, 10)}
    assert set(scores.status) == {"ok"}, list(scores.reason)
    found = [value for key, value in values(scores).items() if key[0] == "a"]
    cached = [cell["cached"] for cell in scores.attrs["run"]["cells"] if cell["track"] == "a"]
    return [next(gain for gain in right if abs(right[gain] - value) < 1e-4) for value in found], cached


def test_a_model_cannot_harm_another_or_the_scoring():
    dataset()
    for name, gain in (("a", 0.2), ("b", 0.7)):
        Path(name, "utils").mkdir(parents=True)
        script(f"{name}/utils/__init__.py", f"GAIN = {gain}")
        script(f"{name}/run.py", f"def {name}(x, rate):\n    import utils\n    return {{'vocals': x * utils.GAIN}}")
    script(
        "rude.py",
        """
        import concurrent.futures, multiprocessing, os
        import numpy as np

        def patches(x, rate):
            np.log10, np.vdot, np.save = np.log, None, None
            os.chdir("/")
            return {"vocals": x * 0.3}

        FRESH = "spawn" if os.name == "nt" else "forkserver"

        def scaled(x): return x * 0.4

        def pools(x, rate):
            with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context(FRESH)) as pool:
                return {"vocals": pool.submit(scaled, x).result()}
        """,
    )
    assert gains("a/run.py:a,b/run.py:b,rude.py:patches,rude.py:pools", jobs=1)[0] == [0.2, 0.7, 0.3, 0.4]


def test_a_model_process_lasts_from_track_to_track():
    dataset(names="abc")
    script(
        "my.py",
        "import os\ndef f(x, rate):\n    print(os.getpid(), file=open('pids', 'a'))\n    return {'vocals': x / 2}",
    )
    gains("my.py:f", jobs=1)
    assert len(pids := Path("pids").read_text(encoding="utf-8").split()) == 3 and len(set(pids)) == 1


HIDDEN = "float(subprocess.check_output([sys.executable, '-Ic', 'print(open(\"w/gain.py\").read())']))"
MODELS = {
    "a late import": ("", "__import__('w.gain').gain.GAIN", "", "GAIN = {}"),
    "a file read at import": ("GAIN = float(open('w/gain.py').read())", "GAIN", "", "{}"),
    "a file read by pathlib": ("", "float(pathlib.Path('w/gain.py').read_text())", "", "{}"),
    "a parameter that names a folder": ("", HIDDEN, "[weights=w]", "{}"),
    "a declared file": ("@bench.adapter(depends='w/*.py')", HIDDEN, "", "{}"),
}


@pytest.mark.parametrize("kind", MODELS)
def test_a_changed_model_is_run_again_and_an_unchanged_one_is_not(kind):
    before, gain, parameters, content = MODELS[kind]
    dataset(names="a")
    Path("w").mkdir()
    head = f"import bench, pathlib, subprocess, sys\n{before}\n"
    script("my.py", f"{head}def f(x, rate, weights=''): return {{'vocals': x * {gain}}}")
    for value, cached in ((0.2, False), (0.2, True), (0.8, False)):
        if not cached:
            script("w/gain.py", content.format(value))
            os.utime("w/gain.py", (1e9, 1e9))  # the same size and time
        script(f"notes-{cached}.txt", "a file that the model never reads")
        assert gains(f"my.py:f{parameters}", trust_cache=True) == ([value], [cached])


def test_an_upgraded_package_is_noticed(monkeypatch):
    dataset(names="a")
    site = Path("lib/site-packages").absolute()
    monkeypatch.syspath_prepend(site)
    script("my.py", "import net\ndef f(x, rate): return {'vocals': x * net.GAIN}")
    (site / "net-1.dist-info").mkdir(parents=True)
    for version, gain in ((1, 0.2), (2, 0.8)):
        info = next(site.glob("*.dist-info")).rename(site / f"net-{version}.dist-info")
        script(info / "METADATA", f"Name: net\nVersion: {version}\n")
        script(info / "RECORD", "net.py,,\n")
        script(site / "net.py", f"GAIN = {gain}" + "\n" * version)
        assert gains("my.py:f", trust_cache=True) == ([gain], [False])


def test_a_passing_file_and_the_records_of_unused_packages_do_not_outdate_a_model():
    dataset(names="a")
    Path("other-1.dist-info").mkdir()
    script(
        "my.py",
        """
        import os

        def f(x, rate):
            open("other-1.dist-info/METADATA").close()  # as a search for plug-ins does
            os.system("echo 0.3 > passing")
            with open("passing") as file:
                gain = float(file.read())
            os.remove("passing")
            return {"vocals": x * gain}
        """,
    )
    for cached in (False, True):
        script("other-1.dist-info/METADATA", f"Summary: {cached}")
        assert gains("my.py:f", trust_cache=True) == ([0.3], [cached])


def test_a_programs_declared_weights():
    dataset(names="a")
    script(
        "tool.py",
        """
        import sys, soundfile
        x, rate = soundfile.read(sys.argv[1])
        soundfile.write(sys.argv[2] + "/vocals.wav", x * float(open("gain").read()), rate, "FLOAT")
        """,
    )
    script(
        "bench.toml",
        f"[programs.tool]\ndepends = 'gain'\ncommand = ['{sys.executable}', 'tool.py', '{{input}}', '{{output}}']",
    )
    for gain in (0.2, 0.8):
        script("gain", str(gain))
        assert gains("tool", trust_cache=True) == ([gain], [False])
