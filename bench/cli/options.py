"""The options that commands share, and how a command line is parsed and its --help page is written.

An option's value is None if its flag is absent, so that bench.toml may set it.
"""

import copy
import glob
import io
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from inspect import Parameter, Signature, cleandoc, get_annotations, signature
from pathlib import Path
from typing import Annotated, Any, cast, get_args, get_origin

import typer
from typer import Argument, Option
from typer.core import TyperCommand, TyperGroup

from bench.core.console import Console, wrap
from bench.core.errors import BenchError
from bench.runner.experiment import OPTIONS

Config = Annotated[
    Path | None,
    Option(
        metavar="FILE", help="A TOML file of settings, and of programs to run as algorithms. [default: ./bench.toml]"
    ),
]
Folders = Annotated[
    list[str] | None,
    Argument(
        metavar="[DIR]...",
        help="Folders of separated audio, one for each system, as the separator wrote them; or patterns such as "
        '"out/{track}_{stem}.wav", or CSV manifests. '
        "LABEL=DIR gives a system its name in the tables.",
    ),
]
Runs = Annotated[
    list[Path],
    Argument(metavar="RUN...", help="Stored runs, such as results/demo or just demo; or folders of museval's JSON."),
]
ChosenAlgos = Annotated[
    list[str] | None, Option(metavar="SYSTEM,...", help="Only these systems, in this order; * is any text.")
]
ChosenTargets = Annotated[
    list[str] | None, Option(metavar="TARGET,...", help="Only these targets, such as vocals,drums, in this order.")
]
ChosenMetrics = Annotated[
    list[str] | None,
    Option(
        metavar="METRIC,...",
        help="Only these metrics: SDR is that of every suite, bss4:SIR that of one, and bss4 all of "
        "that suite. cSDR and uSDR are the SDRs of bss4 and sdr.",
    ),
]
Group = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=A,B",
        help="Show systems A and B, such as a model's seeds, as one row NAME with their mean ± standard deviation. "
        "May be repeated.",
    ),
]
Credit = Annotated[
    list[str] | None, Option(metavar="TEXT", help="A recording's credit and terms, to go with it. May be repeated.")
]
Full = Annotated[
    bool | None, Option("--full", help="Print every track's table and every metric, however many there are.")
]
# The options of every command that shows stored scores, for `report.leaderboard.Request`. None is Experiment's flag.
_VIEW: dict[str, Any] = {
    "algos": ChosenAlgos,
    "targets": ChosenTargets,
    "metrics": ChosenMetrics,
    "tracks": None,
    "subset": None,
    "group": Group,
    "against": Annotated[
        str | None,
        Option(metavar="SYSTEM", help="Test each other system against this one, and mark significant differences."),
    ],
    "published": Annotated[
        bool | None,
        Option(
            "--published", help="Add the best published results, or those in --algos, to a run of MUSDB18's test songs."
        ),
    ],
    "aggregate": None,
    "sort": None,
}


def completed(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags that Experiment declares: all for `**flags`, any that it names, or `**view`."""
    declared = signature(command).parameters
    names = [name for name in OPTIONS if "flags" in declared and command.__name__ in OPTIONS[name].commands]
    shared = (_VIEW if "view" in declared else dict.fromkeys(names)).items()
    parameters = {name: Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in shared}
    given = {
        name: each.replace(kind=each.KEYWORD_ONLY) for name, each in declared.items() if each.kind != each.VAR_KEYWORD
    }
    parameters = {name: each for name, each in given.items() if each.default is each.empty} | parameters | given
    for name, each in parameters.items():
        if name in OPTIONS and not hasattr(each.annotation, "__metadata__"):
            parameters[name] = each.replace(annotation=_flag(name))
    command.__signature__ = Signature(list(parameters.values()))  # type: ignore[attr-defined]
    command.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    return command


def _flag(name: str) -> Any:
    option, flag = OPTIONS[name], name.replace("_", "-")
    if option.kind is bool:
        return Annotated[bool | None, Option(f"--{flag}/--no-{flag}", help=option.help)]
    kind: Any = list[str] if option.kind is list else option.kind
    return Annotated[kind | None, Option(metavar=option.metavar, help=option.help)]


_WIDEST = 100  # columns of the page
_WIDEST_NAME = 30  # a longer name has its text on the next line
_NARROWEST_TEXT = 36  # with less room than this beside the names, every text goes below its name

_HelpEntry = tuple[str, str]  # the name of an argument, option or command, and its help

# Typer has no public name for this class, which some releases take from Click and others from a copy of Click.
_UsageError: Any = typer.BadParameter.__base__
_TAKES_A_PATH = re.compile(r"\b(DIR|FILE|PATH|RUN)\b")  # matches the metavar of a parameter that takes a path


class Command(TyperCommand):
    """A command that refuses two values for an option that takes one. On Windows, it expands wildcards in paths.

    Its help page is ours. Typer's plain one varies by release and breaks flags at hyphens, and its rich one cuts
    long words short.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        annotations = get_annotations(self.callback)  # type: ignore[arg-type]
        for parameter in cast(list[Any], self.params):  # Typer 0.16 can lose their help
            if not parameter.help and get_origin(annotated := annotations.get(parameter.name)) is Annotated:
                parameter.help = getattr(get_args(annotated)[-1], "help", None)

    def get_usage(self, ctx: Any) -> str:
        return _usage(ctx, [_argument_name(argument) for argument in _parameters(ctx, "argument")])

    def get_help(self, ctx: Any) -> str:
        arguments = [(_argument_name(argument), _entry(argument, ctx)[1]) for argument in _parameters(ctx, "argument")]
        return _page(ctx, {"Arguments": arguments, "Options": _options(ctx)})

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        collecting: Any = copy.copy(self)  # a twin of the command, in which every option may be repeated
        collecting.params = [copy.copy(parameter) for parameter in self.params]
        single = [p for p in collecting.params if p.param_type_name == "option" and not (p.multiple or p.is_flag)]
        for option in single:
            option.multiple = True
        given = collecting.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            if len(values := list(dict.fromkeys(given.get(option.name) or ()))) > 1:
                raise BenchError(f"{option.opts[0]} takes one value, and was given {' and '.join(values)}")
        rest = super().parse_args(ctx, list(args))
        if sys.platform == "win32":
            if quoted := next((argument for argument in args if re.fullmatch("'.+'", argument)), None):
                Console().warn(f"cmd keeps single quotes, as in {quoted}. Use double quotes.")
            expand_wildcards(self.params, ctx.params)
        return rest


class GroupWithHelp(TyperGroup):
    def get_usage(self, ctx: Any) -> str:
        return _usage(ctx, ["COMMAND", "[ARGS]..."])

    def get_help(self, ctx: Any) -> str:
        commands = [(name, command.get_short_help_str(limit=200)) for name, command in self.commands.items()]
        return _page(ctx, {"Options": _options(ctx), "Commands": commands})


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
    paragraphs = cleandoc(ctx.command.help or "").split("\n\n")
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
    """Expand `*`, `?` and `~` in the arguments that are paths. `values` holds the arguments, and is changed.

    Shells on Windows leave that to each program. Typer would expand every argument, and so turn `--tracks "o*"` into
    the name of a folder.
    """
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
