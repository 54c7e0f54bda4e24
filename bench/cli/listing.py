import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument

from bench.cli import options as o
from bench.errors import BenchError

if TYPE_CHECKING:
    from bench.adapters.base import Adapter

_KINDS = ("algorithms", "datasets", "metrics", "papers")


def command(
    what: Annotated[
        str | None,
        Argument(metavar="[KIND|ALGORITHM]", help=f"One of {', '.join(_KINDS)}; or an algorithm, for its parameters."),
    ] = None,
    config: o.Config = None,
) -> None:
    """Show the algorithms, datasets, metric suites and papers."""
    from bench.adapters.algorithm import lookup
    from bench.config import read
    from bench.system.names import printable
    from bench.system.wrapping import fitted

    _, programs = read(config)
    if what is not None and what not in _KINDS:
        print(fitted(printable("\n".join(_details(lookup(what, programs))), keep="\n"), sys.stdout))
        return
    for kind in [what] if what else _KINDS:
        rows = list(_rows(kind, programs))
        print(f"{kind.capitalize()}:")
        width = max((len(name) for name, _ in rows), default=0)
        for name, text in rows:
            print(fitted(printable(f"  {name:{width}}  {text}"), sys.stdout, indent=width + 4))
        print()
    if what in (None, "algorithms"):
        print("For an algorithm's parameters: bench list NAME")


def _rows(kind: str, programs: dict[str, "Adapter"]) -> Iterator[tuple[str, str]]:
    from bench import papers, plugins
    from bench.adapters.function import Function

    if kind == "papers":
        yield from ((name, paper.title) for name, paper in papers.PAPERS.items())
        return
    for plugin in plugins.installed(cast(plugins.Group, kind)):
        try:
            if kind == "algorithms":
                described = Function(plugin.name, plugin).describe()
                yield plugin.name, ("(oracle) " if described.traits.oracle else "") + described.help.partition("\n")[0]
            elif kind == "datasets":
                dataset = plugin.load()
                yield plugin.name, ("" if dataset.get else "a PATH laid out as ") + dataset.description
            else:
                suite = plugin.load()
                yield plugin.name, f"{', '.join(suite.metrics)}: {suite.variant}"
        except (BenchError, AttributeError) as error:
            yield plugin.name, f"BROKEN: {error}"
    if kind == "algorithms":
        yield from ((name, program.describe().help) for name, program in programs.items())


def _details(adapter: "Adapter") -> Iterator[str]:
    from bench.adapters.parameters import REQUIRED
    from bench.system.spec import show

    described = adapter.describe()
    yield f"{adapter.name}: {described.help}\n\nParameters:"
    for parameter in described.settable.values():
        setting = parameter.name if parameter.default is REQUIRED else f"{parameter.name}={show(parameter.default)}"
        yield f"  {setting:22} {parameter.limits.help}{' ' if parameter.limits.help else ''}({parameter.valid})"
