"""What differs between Linux, Windows and Macs: text in pipes, shells, finding programs, and names of files."""

import io
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import bench as api
from bench.cli import options
from bench.core import machine
from bench.core import shell as _shell
from bench.core.errors import death
from bench.core.files import write_text
from bench.runner.adapters import program
from bench.store import audio, folder, museval_json
from support import BENCH, HALF, ROOT, WINDOWS, bench, bench_as_process, dataset, script, stems, track, wait_for, write

only_on_windows = pytest.mark.skipif(not WINDOWS, reason="only Windows has this behaviour")
QUICK = ("--metrics", "sdr", "--dataset", "songs")
WORDS = ["a b", "o*", "NNM[k=1|2],Ad", "Rock & Roll", "A$AP", "it's", 'say "hi"', "C:\\my dir\\", "", "(x)^<y>", "é→"]


def test_a_model_may_print_any_text_and_a_redirected_table_keeps_its_letters():
    dataset()
    script("talks.py", f"{HALF}print('✓ loaded')\ndef fails(mixture, rate):\n    print('→ 50%')\n    raise KeyError")
    shown = bench_as_process("run", "--algos", "β=talks.py:separate,talks.py:fails", *QUICK, "--name", "x", status=1)
    scores = api.load("x")
    assert "β" in shown.stdout and set(scores[scores.algorithm == "β"].status) == {"ok"}
    assert scores.attrs["run"]["failures"][0]["log"].startswith("→ 50%\nTraceback")


def test_a_model_s_log_is_utf8_while_its_environment_stays_the_caller_s(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    script("talks.py", f"{HALF}print('✓ loaded')\nimport os\nassert os.environ['PYTHONIOENCODING'] == 'cp1252'")
    assert set(api.run("talks.py:separate", track(), metrics="sdr", scheduler="inline").status) == {"ok"}


@pytest.mark.parametrize(
    ("code", "is_a_fault"),
    [
        ("(a / b).read_text()", True),
        ("path.write_text(text)", True),
        ("with path.open() as file: pass", True),
        ("path.open(mode='r+')", True),
        ("os.fdopen(handle, 'w')", True),
        ("subprocess.run(words, text=True)", True),
        ("subprocess.run(words, encoding='utf-8'), path.open('rb'), path.read_text('utf-8')", False),
    ],
)
def test_the_linter_finds_text_with_no_stated_encoding(code, is_a_fault):
    import runpy

    calls = runpy.run_path(str(ROOT / ".ci" / "lint_encodings.py"))["calls"]
    assert bool(calls(Path(script("code.py", code)))) == is_a_fault


def test_a_quoted_command_reaches_the_program_unchanged_through_this_system_s_shell():
    echo = script("echo.py", "import json, sys\nprint(json.dumps(sys.argv[1:]))")
    line = _shell.command([sys.executable, echo, *WORDS])
    assert json.loads(subprocess.run(line, shell=True, capture_output=True, check=True).stdout) == WORDS


@pytest.mark.parametrize(
    ("shell", "typed"),
    [
        ("cmd", '''x.wav "NNM,Ad" "my\\dir\\\\" "A$AP's"'''),
        ("powershell", """x.wav "NNM,Ad" "my\\dir\\\\" 'A$AP''s\'"""),
    ],
)
def test_windows_gets_double_quotes_unless_its_shell_would_expand_them(shell, typed, monkeypatch):
    monkeypatch.setattr(_shell, "_windows_shell", lambda: shell)
    monkeypatch.setattr(_shell.sys, "platform", "win32")
    assert _shell.command(["x.wav", "NNM,Ad", "my\\dir\\", "A$AP's"]) == typed


def test_the_manual_s_commands_have_no_single_quotes():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for block in re.findall(r"```(?:sh|bat)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            assert "'" not in block, page.name


def test_a_wildcard_is_expanded_in_paths_and_not_in_the_names_of_tracks():
    dataset(names=("one", "two"))
    for system in ("out[1]", "out[2]"):
        write(Path(system, "one"), {"vocals": stems()["vocals"] / 2})
    folders = ["out[?]"] if WINDOWS else ["out[1]", "out[2]"]  # as each system's shell passes that on
    command = bench_as_process if WINDOWS else bench  # only on Windows does the command expand them as it starts
    command("score", *folders, "--tracks", "o*", *QUICK, "--scheduler", "inline", "--name", "x")
    scores = api.load("x")
    assert (set(scores.algorithm), set(scores.track)) == ({"out[1]", "out[2]"}, {"one"})


def test_only_the_parameters_that_take_paths_are_expanded(monkeypatch, tmp_path):
    import typer.main

    from bench.cli import app

    monkeypatch.setenv("USERPROFILE" if WINDOWS else "HOME", str(tmp_path))
    for name in ("old", "other", "songs"):
        Path(name).mkdir()
    parameters = typer.main.get_command(app).commands["score"].params
    values = {"folders": ("o*", "x*", "s*/{track}"), "dataset": "~/s*", "tracks": ("o*",), "pattern": ("*",)}
    options.expand_wildcards(parameters, values)
    assert Path(values.pop("dataset")) == tmp_path / "songs"
    assert values == {"folders": ["old", "other", "x*", "s*/{track}"], "tracks": ("o*",), "pattern": ("*",)}
    with pytest.raises(api.BenchError, match="matches 2, such as old and other"):
        options.expand_wildcards(parameters, {"dataset": "o*"})


def copier(path):
    """Write a shell script or batch file that gives the mixture as the vocals, and notes its third argument."""
    copy = Path(script("copy_it.py", "import shutil, sys\nshutil.copy(sys.argv[1], sys.argv[2] + '/vocals.wav')"))
    with copy.open("a", encoding="utf-8") as file:
        file.write(f"\nopen({str(Path('said').absolute())!r}, 'w', encoding='utf-8').write(sys.argv[3])")
    line = f'"{sys.executable}" "{copy.absolute()}"'
    write_text(
        path.with_suffix(".cmd") if WINDOWS else path, f"@{line} %*\r\n" if WINDOWS else f'#!/bin/sh\n{line} "$@"'
    )
    if not WINDOWS:
        path.chmod(0o755)


@pytest.mark.parametrize("name", ["sep", "python", "./tools/sep"])
def test_a_program_is_found_on_path_or_beside_its_bench_toml(name, monkeypatch):
    copier(Path("project", name) if "/" in name else Path("bin", name))
    monkeypatch.setenv("PATH", str(Path("bin").absolute()), prepend=os.pathsep)
    command = json.dumps([name, "{input}", "{output}", "rock&roll"])
    write_text(Path("project/bench.toml"), f"[programs.mine]\ncommand = {command}")
    scores = api.run("mine", track(), metrics="sdr", config="project/bench.toml", scheduler="inline")
    assert set(scores.status) == {"ok"} and Path("said").read_text(encoding="utf-8") == "rock&roll"


def test_what_cannot_be_started_is_passed_over_or_named(monkeypatch):
    copier(Path("bin/sep"))
    for name in ("sep", "sep.js", "plain.py"):
        script(name, "not a program")
    monkeypatch.setenv("PATH", os.pathsep.join([".", "x" * 300, "bin"]))  # the second cannot even be looked in
    assert Path(program._executable("sep", Path())).parent == Path("bin").absolute()
    script("bench.toml", '[programs.mine]\ncommand = ["./plain.py", "{input}"]')
    assert "not executable" in api.run("mine", track(), metrics="sdr", scheduler="inline").reason[0]


def test_a_suggested_pattern_survives_the_shell():
    write(Path("A$AP"), {f"x_{song}_{name}_y": stems()["bass"] for song in ("foo", "bar") for name in ("aa", "bb")})
    with pytest.raises(api.BenchError) as refused:
        api.run("Mix", "A$AP")
    line = f"{_shell.command([sys.executable, '-c', 'import sys; print(sys.argv[2])'])} "
    line += re.search("--dataset .*", str(refused.value))[0]
    assert subprocess.run(line, shell=True, capture_output=True).stdout.startswith(b"A$AP/")


@only_on_windows
def test_text_that_cmd_would_change_is_not_given_to_a_batch_file():
    copier(Path("sep"))
    script("bench.toml", '[programs.mine]\ncommand = ["sep", "{input}", "{output}", "%PATH%"]')
    assert "cannot pass '%PATH%' unchanged" in api.run("mine", track(), metrics="sdr", scheduler="inline").reason[0]


@only_on_windows
def test_a_report_finds_audio_on_another_drive(tmp_path, monkeypatch):
    if tmp_path.drive.upper() == ROOT.drive.upper():
        pytest.skip("the checkout and the temporary folder are on one drive")
    api.run("Mix", track(), metrics="sdr", scheduler="inline", save_audio=True, name="x")
    with tempfile.TemporaryDirectory(dir=ROOT / ".pytest_cache") as elsewhere:
        bench_as_process("report", tmp_path / "results" / "x", cwd=elsewhere)
        page = Path(elsewhere, "reports/x/report.html").read_text(encoding="utf-8")
    assert (tmp_path / "results/x/player").as_uri() in page


INTERRUPTED = """
import ctypes, os, subprocess, sys, time
run = subprocess.Popen(sys.argv[1:])
ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
while not os.path.exists("started") and run.poll() is None:
    time.sleep(0.1)
ctypes.windll.kernel32.GenerateConsoleCtrlEvent(0, 0)
sys.exit(run.wait(60))
"""


def test_ctrl_c_ends_a_run_with_one_line_and_no_traceback():
    dataset(names="a")
    script("slow.py", "import time\ndef f(mixture, rate):\n    open('started', 'wb').close()\n    time.sleep(100)")
    words = [*BENCH, "run", "--algos", "slow.py:f", *QUICK]
    if WINDOWS:  # Ctrl-C goes to every process of a console, so the run needs a console of its own
        words = [sys.executable, script("interrupt.py", INTERRUPTED), *words]
    apart = {"creationflags": subprocess.CREATE_NO_WINDOW} if WINDOWS else {"start_new_session": True}
    if not WINDOWS:  # a background job inherits the signal ignored
        apart["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(words, stderr=subprocess.PIPE, encoding="utf-8", **apart) as run:
        if not WINDOWS:
            wait_for(Path("started").exists)
            os.killpg(run.pid, signal.SIGINT)
        said = run.communicate(timeout=90)[1]
    assert run.returncode in (130, -signal.SIGINT) and "Stopped." in said and "Traceback" not in said, said


def test_letters_that_excel_has_lost_are_no_wildcards():
    for song in ("春天", "夏天"):
        write(Path("zh", song), stems())
    Path("zh.csv").write_bytes(
        "track,vocals,drums\na,zh\\春天\\vocals.wav,zh\\春天\\drums.wav".encode("cp1252", "replace")
    )
    with pytest.raises(api.BenchError, match=r"line 2: .* has lost letters.*CSV UTF-8"):
        api.run("Mix", "zh.csv")


@only_on_windows
def test_cmd_s_own_traps_are_explained():
    def typed(rest):
        line = f"{_shell.command(BENCH)} inspect {rest}"
        return subprocess.run(line, shell=True, capture_output=True, encoding="utf-8").stderr

    assert "leave out the last backslash" in typed('"my songs\\"')
    assert "Use double quotes" in typed("'A$AP'")


def test_a_crash_on_windows_is_named():
    assert death(3221225477) == "the process crashed (access violation)"
    assert (death(0xC0000094), death(3)) == ("the process crashed (0xC0000094)", "the process exited with status 3")


@only_on_windows
@pytest.mark.parametrize("file", ["results/x/scores.csv", "results/x/run.json"])
def test_a_file_that_is_open_elsewhere_is_named_with_what_to_do(file):
    api.run("Mix", dataset(), metrics="sdr", scheduler="inline", name="x")
    with Path(file).open("rb"):
        said = bench("run", "--algos", "Mix", *QUICK, "--scheduler", "inline", "--name", "x", status=2).stderr
    assert f"{Path(file)} is open in another program" in said


def test_names_that_differ_only_in_case_get_files_of_their_own():
    songs = [api.Track(name, 8000, sum(made.values()), made) for name, made in (("Song", stems(0)), ("song", stems(1)))]
    options = {"metrics": "bss4", "scheduler": "inline", "targets": "vocals"}
    scores = api.run("Ours=Mix,ours=Mix[gain=2],NNM", songs, save_audio=True, name="x", **options)
    run = folder.load(Path("results/x"), frames=True)
    museval_json.export(run, Path("json"), print)
    for root in (Path("results/x"), Path("json")):
        paths = [str(path).casefold() for path in root.rglob("*")]
        assert len(set(paths)) == len(paths)
    assert Path("results/x/audio/NNM").is_dir()
    assert len({each.estimate for saved in audio.saved(run).values() for each in saved}) == 6
    assert {row.key[:2] for row in museval_json.read_tree(Path("json"), "y", "", print).rows} == {
        row.key[:2] for row in run.rows
    }
    again = api.score("results/x/audio/NNM", songs, **options)
    assert again.value.tolist() == pytest.approx(scores[scores.algorithm == "NNM"].value.tolist())


@pytest.mark.skipif(WINDOWS, reason="Windows has no such limit on open files")
@pytest.mark.parametrize(("highest", "jobs", "limit"), [(10_000, 40, 544), (256, 16, 256)])
def test_many_jobs_raise_the_limit_on_open_files_or_keep_within_it(highest, jobs, limit, monkeypatch):
    import resource

    limits = [256, highest]
    monkeypatch.setattr(resource, "getrlimit", lambda _: limits)
    monkeypatch.setattr(resource, "setrlimit", lambda _, new: limits.__setitem__(slice(None), new))
    assert (machine.jobs_within_file_limit(40), limits) == (jobs, [limit, highest])


def test_an_arm_processor_has_a_name(monkeypatch):
    text = "processor\t: 0\nFeatures\t: fp asimd\nCPU implementer\t: 0x41\nCPU part\t: 0xd0c\n\n"
    monkeypatch.setattr(machine.Path, "open", lambda *_, **__: io.StringIO(text))
    assert machine.processor.__wrapped__() == {"name": "ARM implementer 0x41, part 0xd0c", "flags": "fp asimd"}
