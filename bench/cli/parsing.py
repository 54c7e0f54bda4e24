"""Every command's arguments and --help page. Typer's own layout varies by release, and breaks flags at hyphens.

Shells on Windows leave it to each program to expand `*`, `?` and `~`. Typer would expand every argument, and so turn
`--tracks "o*"` into the name of a folder. We expand only the arguments that are paths.
"""

import copy
import glob
import inspect
import io
import os
import re
import shutil
import sys
from collections.abc import Iterator
from typing import Annotated, Any, get_args, get_origin

import typer
from typer.core import TyperCommand, TyperGroup

from bench.core.console import Console, wrap
from bench.core.errors import BenchError

_WIDEST = 100  # columns of the page
_WIDEST_NAME = 30  # a longer name has its text on the next line
_NARROWEST_TEXT = 36  # with less room than this beside the names, every text goes below its name

_HelpEntry = tuple[str, str]  # the name of an argument, option or command, and its help

# Typer has no public name for this class, which some releases take from Click and others from a copy of Click.
_UsageError: Any = typer.BadParameter.__base__
_TAKES_A_PATH = re.compile(r"\b(DIR|FILE|PATH|RUN)\b")  # matches the metavar of a parameter that takes a path


class _CommandWithHelp(TyperCommand):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        _restore_help(self)

    def get_usage(self, ctx: Any) -> str:
        return _usage(ctx, [_argument_name(argument) for argument in _parameters(ctx, "argument")])

    def get_help(self, ctx: Any) -> str:
        arguments = [(_argument_name(argument), _entry(argument, ctx)[1]) for argument in _parameters(ctx, "argument")]
        return _page(ctx, {"Arguments": arguments, "Options": _options(ctx)})


class GroupWithHelp(TyperGroup):
    def get_usage(self, ctx: Any) -> str:
        return _usage(ctx, ["COMMAND", "[ARGS]..."])

    def get_help(self, ctx: Any) -> str:
        shown = {name: command for name, command in self.commands.items() if not command.hidden}
        commands = [(name, command.get_short_help_str(limit=200)) for name, command in shown.items()]
        return _page(ctx, {"Options": _options(ctx), "Commands": commands})


def _restore_help(command: Any) -> None:
    """Fill in a command's missing help texts from its function's annotations. Typer 0.16 can lose those texts."""
    annotations = inspect.get_annotations(command.callback)
    for parameter in command.params:
        if not parameter.help and get_origin(annotated := annotations.get(parameter.name)) is Annotated:
            parameter.help = getattr(get_args(annotated)[-1], "help", None)


def _parameters(ctx: Any, kind: str) -> list[Any]:
    return [param for param in ctx.command.get_params(ctx) if param.param_type_name == kind and not param.hidden]


def _argument_name(argument: Any) -> str:
    name: str = argument.metavar or argument.name.upper()
    if not argument.required and not re.fullmatch(r"\[.*](\.\.\.)?", name):
        name = f"[{name}]"
    return f"{name}..." if argument.nargs != 1 and "..." not in name else name


def _options(ctx: Any) -> list[_HelpEntry]:
    return [_entry(option, ctx) for option in _parameters(ctx, "option")]


def _entry(parameter: Any, ctx: Any) -> _HelpEntry:
    name, text = parameter.get_help_record(ctx)
    if not parameter.metavar:
        name = re.sub(r"<[^|]*>", parameter.name.upper(), name)  # a type, such as <int>, and not <one|other>
    return name, text.replace("\\[", "[")  # Typer 0.16 escapes [required] for rich


def _width() -> int:
    return min(shutil.get_terminal_size().columns, _WIDEST) - 2


def _usage(ctx: Any, arguments: list[str]) -> str:
    return "\n".join(wrap(" ".join(["Usage:", ctx.command_path, "[OPTIONS]", *arguments]), _width(), " " * 7))


def _page(ctx: Any, sections: dict[str, list[_HelpEntry]]) -> str:
    paragraphs = inspect.cleandoc(ctx.command.help or "").split("\n\n")
    blocks = [ctx.get_usage(), *("\n".join(_indented(paragraph, 2)) for paragraph in paragraphs)]
    blocks += ["\n".join([f"{title}:", *_two_columns(rows)]) for title, rows in sections.items() if rows]
    return "\n\n".join(blocks)


def _two_columns(rows: list[_HelpEntry]) -> Iterator[str]:
    margin = min(max(len(name) for name, _ in rows), _WIDEST_NAME) + 4
    if _width() - margin < _NARROWEST_TEXT:
        margin = 6
    for name, text in rows:
        lines = _indented(text, margin) if text else []
        if lines and len(name) + 4 <= margin:
            yield f"  {name}".ljust(margin) + lines.pop(0).lstrip()
        else:
            yield from _indented(name, 2)
        yield from lines


def _indented(text: str, margin: int) -> list[str]:
    return wrap(" " * margin + " ".join(text.split()), _width(), " " * margin)


class Command(_CommandWithHelp):
    """A command that refuses two values for an option that takes one. On Windows, it expands wildcards in paths."""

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
