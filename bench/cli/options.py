"""The options that commands share. None means that a flag is absent, so bench.toml may set it."""

from collections.abc import Callable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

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
    "group": Annotated[
        list[str] | None,
        Option(
            metavar="NAME=A,B",
            help="Show systems A and B, such as a model's seeds, as one row NAME with their mean ± standard "
            "deviation. May be repeated.",
        ),
    ],
    "against": Annotated[
        str | None,
        Option(metavar="SYSTEM", help="Test each other system against this one, and mark significant differences."),
    ],
    "published": Annotated[
        bool | None,
        Option("--published", help="Add published results as rows. The run must be of MUSDB18's test songs."),
    ],
    "aggregate": None,
    "sort": None,
}


def completed(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags that Experiment declares: all for `**flags`, any that it names, or `**view`."""
    own = signature(command).parameters
    names = [name for name in OPTIONS if "flags" in own and command.__name__ in OPTIONS[name].commands]
    shared = (_VIEW if "view" in own else dict.fromkeys(names)).items()
    parameters = {name: Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in shared}
    given = {name: each.replace(kind=each.KEYWORD_ONLY) for name, each in own.items() if each.kind != each.VAR_KEYWORD}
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
