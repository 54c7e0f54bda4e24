"""Typer's own errors, such as an unknown flag, shown as ours are: wrapped between words on a terminal."""

import io
from typing import Any

import typer

from bench.system.console import Console

# Typer has no public name for it, and takes it from Click or from a copy of Click, according to its release.
_UsageError: Any = typer.BadParameter.__base__


def exit_status(app: typer.Typer) -> int:
    """Run the command that was typed."""
    try:
        return app(prog_name="bench", standalone_mode=False, windows_expand_args=False) or 0
    except _UsageError as error:
        error.show(shown := io.StringIO())
        Console().say(shown.getvalue().rstrip("\n"))
        return 2
    except typer.Abort:
        Console().say("Aborted!")
        return 1
