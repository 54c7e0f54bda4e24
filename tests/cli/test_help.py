import re
from pathlib import Path
from typing import Annotated

import pytest
import typer
from typer.testing import CliRunner

from bench.cli import app
from bench.cli.options import Command

COMMANDS = typer.main.get_command(app)


def page(command, name, columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    return command.get_help(command.context_class(command, info_name=f"bench {name}"))


@pytest.mark.parametrize("name", ["", *COMMANDS.commands])
def test_help_is_whole_and_plain_at_any_width(name, monkeypatch):
    command = COMMANDS.commands.get(name, COMMANDS)
    wide = page(command, name, 100, monkeypatch)
    assert not re.search(r"<(str|int|float|path|list)|\[\[\[|\.{4}|\.\.\.[]}]\.\.\.|\\\[|[a-z]\.\.\.", wide)
    assert "{" not in wide.partition("\n")[0]
    for parameter in command.params:
        assert parameter.help, f"{parameter.name} has no help"
        assert " ".join(parameter.help.split()) in " ".join(wide.split())
    for columns in (30, 47, 61, 80):
        narrow = page(command, name, columns, monkeypatch)
        assert narrow.split() == wide.split()
        assert all(len(line) <= columns or len(line.split()) == 1 for line in narrow.splitlines())


def test_a_new_command_needs_no_care_with_its_metavars():
    new = typer.Typer(add_completion=False, rich_markup_mode=None)

    @new.command("new", cls=Command)
    def command(
        run: Annotated[Path, typer.Argument(help="One run.")],
        more: Annotated[list[str] | None, typer.Argument(metavar="[LABEL=]DIR")] = None,
        port: int = 80,
    ):
        """Serve it."""

    shown = CliRunner().invoke(new, ["--help"]).output
    assert shown.startswith("Usage: new [OPTIONS] RUN [[LABEL=]DIR]...\n")
    assert "One run. [required]" in shown
    assert "<" not in shown
