"""This module parses every command's arguments, and reports wrong usage.

Shells on Windows leave it to each program to expand `*`, `?` and `~`. Typer would expand every argument, and so turn
`--tracks "o*"` into the name of a folder. This module expands only the arguments that are paths.
"""

import copy
import glob
import io
import os
import re
import sys
from typing import Any

import typer

from bench.cli import help_page
from bench.errors import BenchError
from bench.system.console import Console

# Typer has no public name for this class, which some releases take from Click and others from a copy of Click.
_UsageError: Any = typer.BadParameter.__base__
_TAKES_A_PATH = re.compile(r"\b(DIR|FILE|PATH|RUN)\b")  # matches the metavar of a parameter that takes a path


class Command(help_page._CommandWithHelp):
    """A Command refuses two values for an option that takes one. On Windows, it also expands wildcards in paths."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = [p for p in self.params if p.param_type_name == "option" and not (p.multiple or p.is_flag)]  # type: ignore[attr-defined]
        collecting = copy.copy(self)
        collecting.params = [_repeatable(option) if option in single else option for option in self.params]
        given = collecting.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            if len(values := list(dict.fromkeys(given.get(option.name or "") or ()))) > 1:
                raise BenchError(f"{option.opts[0]} takes one value, and was given {' and '.join(values)}")
        rest = super().parse_args(ctx, list(args))
        if sys.platform == "win32":
            warn_of_single_quotes(args)
            expand_wildcards(self.params, ctx.params)
        return rest


def _repeatable(option: Any) -> Any:
    twin = copy.copy(option)
    twin.multiple = True
    return twin


def exit_status(app: typer.Typer) -> int:
    """Run the command that was typed, and return its exit status. Wrong usage prints an error and returns 2."""
    try:
        return app(prog_name="bench", standalone_mode=False, windows_expand_args=False) or 0
    except _UsageError as error:
        error.show(shown := io.StringIO())
        Console().say(shown.getvalue().rstrip("\n"))
        return 2
    except typer.Abort:
        Console().say("Aborted!")
        return 1


def expand_wildcards(parameters: list[Any], values: dict[str, Any]) -> None:
    """Expand `*`, `?` and `~` in the arguments that are paths. `values` holds the arguments, and is changed."""
    for parameter in parameters:
        value = values.get(parameter.name)
        if not value or parameter.name == "name" or not _TAKES_A_PATH.search(parameter.metavar or ""):
            continue
        if isinstance(value, list | tuple):
            values[parameter.name] = [type(item)(path) for item in value for path in _matches(os.fspath(item))]
        elif len(paths := _matches(os.fspath(value))) == 1:
            values[parameter.name] = type(value)(paths[0])
        else:
            raise BenchError(
                f"{value} must be one path, and it matches {len(paths)}, such as {paths[0]} and {paths[1]}"
            )


def warn_of_single_quotes(arguments: list[str]) -> None:
    if quoted := next((argument for argument in arguments if re.fullmatch("'.+'", argument)), None):
        Console().warn(f"cmd keeps single quotes, as in {quoted}. Use double quotes.")


def _matches(text: str) -> list[str]:
    """Return the paths that fit a glob, or else the text itself. Brackets are ordinary letters, as in `NNM[gain=2]`."""
    if '"' in text:
        raise BenchError(
            f"{text} is no path. Windows joins a backslash to a quote after it, so leave out the last backslash."
        )
    if re.match(r"~([/\\]|$)", text):
        text = os.path.expanduser(text)  # noqa: PTH111
    if not re.search(r"[*?]", text):
        return [text]
    return sorted(glob.glob(text.replace("[", "[[]"))) or [text]  # noqa: PTH207
