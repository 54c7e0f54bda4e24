"""This module lays out every --help page. Typer's own layout varies by release, and breaks flags at hyphens."""

import inspect
import re
import shutil
from collections.abc import Iterator
from typing import Annotated, Any, get_args, get_origin

from typer.core import TyperCommand, TyperGroup

from bench.system.wrapping import wrap

_WIDEST = 100  # columns of the page
_WIDEST_NAME = 30  # a longer name has its text on the next line
_NARROWEST_TEXT = 36  # with less room than this beside the names, every text goes below its name

_HelpEntry = tuple[str, str]  # the name of an argument, option or command, and its help


class _CommandWithHelp(TyperCommand):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        _restore_help(self)

    def get_usage(self, ctx: Any) -> str:
        return _usage(ctx, [_argument_name(argument) for argument in _parameters(ctx, "argument")])

    def get_help(self, ctx: Any) -> str:
        arguments = [(_argument_name(argument), _entry(argument, ctx)[1]) for argument in _parameters(ctx, "argument")]
        return _page(ctx, {"Arguments": arguments, "Options": _options(ctx)})


class _GroupWithHelp(TyperGroup):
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
