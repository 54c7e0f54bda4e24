"""A shared page and a baseline hold nothing that was not meant to leave the machine."""

import itertools
import random
import sys
from pathlib import Path

import pytest

import bench as api
from support import bench, dataset, script, separated, stems, write

MODEL = """
import bench
def f(x, rate, *, key="", host="MARK-default", weights="", level=0.5):
    'From /home/MARK-docstring/best.pt.'
    print("MARK-printed", key)
    if len(x) > rate * 1.3: raise RuntimeError(f"MARK-error {__file__}")
    if len(x) > rate * 1.1: raise bench.Skip("MARK-skip")
    return {"vocals": level * x}
"""
SUITE = """
from bench import Score, Suite
def score(track, estimates):
    for stems in estimates:
        yield [Score(t, "M", float("nan"), note="MARK-note", warning="MARK-warning " + __file__) for t in stems]
SUITE = Suite(score, {"M": "dB"}, "mine")
"""
CLIENT = """
import shutil, sys
if len(open(sys.argv[1], "rb").read()) > 85000: sys.exit("MARK-log " + " ".join(sys.argv))
shutil.copy(sys.argv[1], sys.argv[2] + "/vocals.wav")
"""


def found(folder, *words):
    """The words that some file in the folder holds, in its text or in its name."""
    texts = [str(path).encode() + path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()]
    assert texts
    return [word for word in words if any(word.encode() in text for text in texts)]


def home():
    return Path.cwd().name


@pytest.fixture
def marked_runs():
    """Two runs with a marker in every input. The folder of the test is in every absolute path."""
    for name, seconds in (("a", 1), ("b", 1.2), ("c", 1.4)):
        write(Path("songs", name), made := stems(0, seconds))
        for folder in ("files", "HIDDEN"):
            write(Path("MARK-folder", folder, name), {"vocals": separated(made)["vocals"], "MARK-stray": made["bass"]})
    script("my.py", MODEL), script("mine.py", SUITE), script("client.py", CLIENT), script("best.pt", "")
    command = [sys.executable, "client.py", "{input}", "{output}", "--key", "MARK-argument", "{token}"]
    script(
        "bench.toml",
        f"[programs.service]\ncommand = {command!r}\nparameters = {{ token = 'MARK-token' }}".replace("\\\\", "/"),
    )
    common = ["--dataset", Path("songs").absolute(), "--metrics", "sdr,mine.py:SUITE", "--save-audio"]
    algos = f"my.py:f[key=MARK-a|MARK-b,weights={Path('best.pt').absolute()}],service,Ad,HIDDEN-too=Mix"
    bench("run", "--algos", algos, *common, "--name", "one", "--jobs", "1", status=1)
    bench("score", *Path("MARK-folder").absolute().iterdir(), *common, "--name", "two")
    rows = [f"MARK-id,MARK-name,a,{what},{score},MARK-comment" for what, score in (("files", 50), ("HIDDEN", 60))]
    script("r.csv", "\n".join(["session_uuid,name,trial_id,rating_stimulus,rating_score,rating_comment", *rows]))
    bench("ratings", "two", "r.csv")


def test_no_marker_reaches_a_shared_folder_or_a_baseline(marked_runs, effort):
    shown = {"one": "f*,service,Ad", "two": "files", "one two": "f*,service"}
    options = [(), ("--no-audio",), ("--against", "f[key=MARK-a*"), ("--group", "G=f[*]"), ("--tracks", "[bc]")]
    trials = list(itertools.product(shown, options))
    random.Random(0).shuffle(trials)
    for number, (runs, more) in enumerate([*((runs, ()) for runs in shown), *trials[: 2 * effort]]):
        more = () if runs == "two" and "f[" in "".join(more) else more
        done = bench("share", *runs.split(), "--algos", shown[runs], "--out", f"page{number}", *more)
        assert found(f"page{number}", "MARK-", "HIDDEN", home(), "client.py", "Separation scores") == [
            "Separation scores"
        ]
        assert "Withheld: the command" in done.stderr
    assert found("page0", "f[key=#1,weights=#1]", "f[key=#2,weights=#1]") == [
        "f[key=#1,weights=#1]",
        "f[key=#2,weights=#1]",
    ]

    for run in ("one", "two"):
        bench("check", run, "--baseline", f"base/{run}", "--update", "--allow-failures")
        assert "failed" not in bench("check", run, "--baseline", f"base/{run}").stdout.splitlines()[0]
        bench("report", f"base/{run}", "--name", "of-the-baseline")
    assert found("base", "MARK-", home(), "HIDDEN") == ["HIDDEN"]

    bench("share", "one", "two", "--out", "all", "--no-audio", "--details")
    words = ["MARK-argument", "MARK-log", "MARK-error", "MARK-comment", "MARK-default", "MARK-warning", home()]
    assert found("all", *words) == words


def test_a_baseline_tells_checkpoints_apart_without_their_paths():
    dataset(names="a")
    script("my.py", "def f(x, rate, *, weights=''): return {'vocals': x * float(open(weights).read())}")
    for name, gain in (("x,a=1", "0.2"), ("y,a=1", "0.6")):
        Path(name).mkdir()
        script(f"{name}/best.pt", gain)
    algos = [f'my.py:f[weights="{path}"]' for path in sorted(Path.cwd().glob("*/best.pt"))]
    api.run(algos, "songs", metrics="sdr", targets="vocals", name="r")
    bench("check", "r", "--baseline", "base", "--update")
    assert found("base", home(), "a=1", "best.pt") == ["best.pt"]
    assert "2 unchanged" in bench("check", "r", "--baseline", "base").stdout
    assert "1 unchanged" in bench("check", "r", "--baseline", "base", "--algos", algos[0].partition(":")[2]).stdout


def test_a_check_publishes_no_message_of_a_model():
    dataset(names="a")
    script("my.py", "def f(x, rate): return {'vocals': x / 2}")
    command = ["run", "--algos", "my.py:f", "--dataset", "songs", "--metrics", "sdr", "--name", "r"]
    bench(*command)
    bench("check", "r", "--baseline", "base", "--update")
    script("my.py", "def f(x, rate): raise RuntimeError('MARK-error')")
    bench(*command, status=1)
    done = bench("check", "r", "--baseline", "base", "--junit", "ci/junit.xml", status=1)
    assert "newly failing" in done.stdout and "MARK-" not in done.stdout + done.stderr
    assert found("ci", "MARK-", "newly failing") == ["newly failing"]
    assert str(Path("results/r/scores.csv")) in done.stderr and found("results/r", "MARK-error")


def test_an_export_tells_systems_apart_without_their_keys_or_paths():
    dataset(names="a")
    script("my.py", "def f(x, rate, *, key='', weights=''): return {'vocals': x / 2}"), script("best.pt", "")
    algos = f"my.py:f[key=MARK-a|MARK-b,weights={Path('best.pt').absolute()}]"
    api.run(algos, "songs", metrics="bss4", targets="vocals", name="r")
    bench("export", "r", "--out", "json")
    assert found("json", "MARK-", home(), "best.pt") == ["best.pt"]
    assert len(list(Path("json").glob("*/test/a.json"))) == 2
