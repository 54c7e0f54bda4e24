import io
import os
import shlex
import sys

import pytest

from bench.cli import app, options
from bench.core import shell
from bench.core.console import Console, fitted, wrap
from bench.report.document import Bullets, Document, Line, Paragraph, Table, TableCell
from bench.report.render import terminal

PATH = "results/a-long-folder/of-some-estimates/vocals.wav"
MESSAGE = f"cannot write {PATH}, so leave out --save-audio or see 'bench list metrics' for the model's options"


@pytest.fixture
def columns(monkeypatch):
    """Every stream with a file behind it becomes a terminal of 30 columns."""
    monkeypatch.delenv("COLUMNS", raising=False)
    monkeypatch.setattr(os, "get_terminal_size", lambda *_: os.terminal_size((30, 24)))
    return 30


def assert_wrapped(shown, columns):
    assert all(len(line) <= columns or len(line.split()) == 1 for line in shown.splitlines())


def test_no_width_breaks_a_word():
    for width in range(1, len(MESSAGE)):
        shown = "\n".join(wrap(MESSAGE, width))
        assert shown.split() == MESSAGE.split()
        assert_wrapped(shown, width)
        assert "'bench list metrics'" in shown or width < len("'bench list metrics'")
    assert wrap("歌の 名前 です", 9) == ["歌の 名前", "です"]


def test_a_message_is_wrapped_on_a_terminal_and_not_in_a_log(columns, capfd):
    Console().warn(MESSAGE)
    shown = capfd.readouterr().err
    assert shown.split() == ["warning:", *MESSAGE.split()]
    assert_wrapped(shown, columns)
    assert fitted(MESSAGE, io.StringIO()) == MESSAGE


def test_a_suggested_command_still_runs_when_wrapped(columns, capfd):
    command = ["bench", "score", "my long folder of many separated songs", "--name=a-b", "--pattern={track} {stem}"]
    shown = fitted(f"  {shell.command(command)}", sys.stderr)
    assert ("\\\n" in shown) == (os.name == "posix")
    assert shlex.split(shown.replace("\\\n", "")) == command


def test_typers_own_errors_are_wrapped(columns, capfd, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["bench", "run", "--save-audi"])
    assert options.exit_status(app) == 2
    shown = capfd.readouterr().err
    assert "--no-save-audio" in shown
    assert_wrapped(shown, columns)


def test_a_tables_notes_keep_their_paths_whole(capsys, monkeypatch):
    for name, value in {"COLUMNS": "30", "FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    table = Table("t", MESSAGE, ("Target",), ["NNM"], [Line(("vocals",), [TableCell("1.00")])], said=[MESSAGE])
    terminal.show(Document("", [Paragraph(MESSAGE), Bullets([MESSAGE]), table]))
    shown = capsys.readouterr().out
    assert shown.count(PATH) == shown.count("--save-audio") == 4
    assert MESSAGE not in shown
