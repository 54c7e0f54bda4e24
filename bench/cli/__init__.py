"""The `bench` command. Each subcommand delays its slow imports until it runs."""

import errno
import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from bench.cli import listening, options, results, scoring, upkeep
from bench.cli.options import Command, GroupWithHelp, exit_status
from bench.core.console import Console
from bench.core.errors import BenchError, explain
from bench.core.machine import collect_less
from bench.core.version import __version__

app = typer.Typer(
    cls=GroupWithHelp,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (  # in the order of `bench --help`
    *(scoring.run, scoring.score, scoring.inspect, scoring.reproduce, results.check, scoring.separate, upkeep.fetch),
    *(results.runs, results.table, results.compare, results.report, results.import_, results.export),
    *(listening.share, listening.listen, listening.ratings, upkeep.list_, upkeep.cache),
):
    app.command(_command.__name__.rstrip("_"), cls=Command)(options.completed(_command))


def _version(asked: bool) -> None:
    if asked:
        print(f"bench {__version__}")
        raise typer.Exit


@app.callback()
def _bench(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Run, score and compare music source separation systems, and catch their regressions.

    Start with: bench run --algos NNM,Ad,NNAd,dNNAd

    The exit status is 0 on success, 1 if some scores failed or a check found a regression, and 2 for wrong usage or
    unusable input.
    """


def _leave_ascii() -> None:
    """Restart Python with UTF-8 file names if the locale is ASCII, which cannot name "é". The output stays ASCII."""
    if sys.getfilesystemencoding() == "ascii" and os.name == "posix" and _is_command():
        settings = {"PYTHONIOENCODING": "ascii", **os.environ, "PYTHONUTF8": "1"}
        os.execve(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]], settings)


def _is_command() -> bool:
    return Path(sys.argv[0]).name in ("bench", "bench.exe") or Path(sys.argv[0]).parts[-2:] == ("bench", "__main__.py")


def main() -> None:
    _leave_ascii()
    for stream in (sys.stdout, sys.stderr):
        # A pipe or a file gets UTF-8. Its default on Windows is a code page, which lacks most letters.
        encoding = None if stream.isatty() or os.environ.get("PYTHONIOENCODING") else "utf-8"
        stream.reconfigure(encoding=encoding, errors="backslashreplace")  # type: ignore[union-attr]
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # end as tidily as on Ctrl-C
    if _is_command():
        collect_less()
    try:
        sys.exit(exit_status(app))
    except (BenchError, OSError) as error:
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        hint = ". Free some space and run the same command: finished cells are kept." if full else ""
        if os.environ.get("BENCH_DEBUG"):
            raise
        Console().say(f"error: {explain(error)}{hint}")
        sys.exit(2)
