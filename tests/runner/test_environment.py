"""No stale score follows a change of the environment. The cache is trusted, so that no spot check can stand in."""

import sys
from pathlib import Path

import pytest

import bench as api
from bench.runner import cache
from support import dataset, script

CHILD = "subprocess.check_output([sys.executable, '-Ic', 'import os; print(os.getenv(\"GAIN\", 1))'])"
# How a model reads its gain, and whether it is known to read nothing else.
READINGS = {
    "getenv": ("os.getenv('GAIN', 1)", True),
    "at import": ("AT_IMPORT", True),
    "in": ("1 + ('GAIN' in os.environ)", True),
    "a copy": ("os.environ.copy().get('GAIN', 1)", False),
    "a child process": (CHILD, False),
    "a spawned pool": ("(pool := multiprocessing.get_context('spawn').Pool(1)).apply(os.getenv, ['GAIN', 1])", False),
    "compiled code": ("1 + bool(ctypes.CDLL('ucrtbase' if os.name == 'nt' else None).getenv(b'GAIN'))", False),
}
TOOL = """
    import os, sys, soundfile
    x, rate = soundfile.read(sys.argv[1])
    soundfile.write(sys.argv[2] + "/vocals.wav", x * float(os.getenv("GAIN", 1)) / 4, rate, "FLOAT")
"""


@pytest.fixture
def after(monkeypatch):
    """Return a function that sets variables and runs. It returns the score, and whether that was cached."""
    dataset(names="a", seconds=0.2)

    def run(algo, metrics="sdr", jobs=None, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        scores = api.run(algo, "songs", metrics=metrics, targets="vocals", trust_cache=True, jobs=jobs)
        return scores.value.item(), scores.attrs["run"]["cells"][0]["cached"]

    return run


def model(gain, before=""):
    body = f"def f(x, rate): return {{'vocals': x * float({gain}) / 4}}"
    return script("my.py", f"import ctypes, multiprocessing, os, subprocess, sys\n{before}\n{body}") + ":f"


@pytest.mark.parametrize("way", [*READINGS, "a program"])
def test_a_variable_that_may_be_read_outdates_the_cache_and_those_of_the_shell_do_not(way, after):
    gain, is_known = READINGS.get(way, ("", False))
    algo = model(gain, "AT_IMPORT = os.environ.get('GAIN', 1)" * (way == "at import")) if gain else "tool"
    script("bench.toml", f"[programs.tool]\ncommand = {[sys.executable, script('t.py', TOOL), '{input}', '{output}']}")
    first, _ = after(algo, SHLVL="1", TOKEN="made-up-secret")
    shell = {"SHLVL": "2", "SSH_TTY": "/dev/pts/9", "GITHUB_RUN_ID": "7", "SLURM_JOB_ID": "7", "OLDPWD": "/"}
    assert after(algo, **shell, **({"UNREAD": "1"} if is_known else {})) == (first, True)
    second, cached = after(algo, GAIN="2")
    assert second != first and not cached
    assert not any(b"made-up-secret" in path.read_bytes() for path in Path("cache").rglob("*.json"))


def test_even_a_jobs_number_counts_if_the_model_asks_for_it_but_our_own_variables_never_do(after):
    algo = model(
        "os.getenv('SLURM_PROCID')", "os.environ['TMPDIR'], os.environ['BENCH_WORKER']; os.environ['SET'] = ''"
    )
    first, _ = after(algo, SLURM_PROCID="1")
    assert after(algo, TMPDIR=str(Path.cwd())) == (first, True)
    assert after(algo, SLURM_PROCID="2")[0] != first


def test_a_suites_variable(after):
    source = "lambda track, all: [[bench.Score('vocals', 'X', float(os.environ['X']))] for _ in all]"
    script("s.py", f"import bench, os\nS = bench.Suite({source}, {{'X': ''}}, 'x')")
    assert [after("Mix", "s.py:S", jobs=1, X=x) for x in "112"] == [(1, False), (1, True), (2, False)]


def test_names_that_may_be_settings_are_not_taken_for_the_shells():
    names = ("PROMPT", "WINDOW", "TEMP", "HOST", "MODEL_ID", "BENCH_GAIN", "SLURM_ARRAY_TASK_ID", "PATH", "TERMS")
    assert not any(map(cache.is_incidental, names))
