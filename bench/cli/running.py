"""The steps that `run`, `score`, `reproduce` and `inspect` share, such as reading the settings."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import typer

from bench.core import machine, shell
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.core.names import count
from bench.inputs.matching import SeveralModels
from bench.runner import config
from bench.runner.adapters.finished import Folder
from bench.runner.experiment import Experiment
from bench.runner.perform import perform
from bench.store.folder import run_folders


def gather(flags: Mapping[str, Any], path: Path | Literal[False] | None) -> dict[str, Any]:
    """Return an experiment's settings. Flags that were left out come from `path` or bench.toml, unless it is False."""
    given = {name: value for name, value in flags.items() if value is not None}
    stored, programs = ({}, {}) if path is False else config.read(path)
    inherited = {name: stored[name] for name in stored if name in (*flags, *config.TABLES) and name not in given}
    if inherited:
        Console().say(f"From {path or 'bench.toml'}: {', '.join(inherited).replace('stored_', '')}.")
    command = shell.command(["bench", *sys.argv[1:], *config.as_flags(inherited)])
    return {**inherited, **given, "programs": programs, "command": command}


def finish(settings: dict[str, Any], console: Console, *, full: bool = False) -> None:
    """Run the experiment, and write and print its report. Exit with 1 if a score failed."""
    experiment = Experiment.of(settings)
    try:
        with ExitStack() as stack:
            run = perform(experiment, console, stack, meanwhile=lambda _: _publish().preload())
            results, reports = run_folders(run.record["name"])
            always, processes = experiment.save_audio, experiment.jobs or machine.cores()
            view = _publish().View(aggregate=experiment.aggregate, sort=experiment.sort)
            _publish().write(run, reports, view, always=always, processes=processes)
    except KeyboardInterrupt:
        console.say("Stopped. Finished cells are kept: the same command carries on.")
        raise typer.Exit(130) from None
    cells = run.record["cells"]
    cached, failed = sum(cell["cached"] for cell in cells), sum(cell["status"] == "failed" for cell in cells)
    console.say(f"{count(len(cells), 'cell')}: {cached} from the cache, {failed} failed.")
    _publish().show(run, view, full=full)
    console.say(f"Scores: {results / 'scores.csv'}\nReport: {reports / 'report'}.md, .tex and .html")
    if run.failed:
        raise typer.Exit(1)


def _publish() -> ModuleType:
    """Return the module `publish`. It is imported late, so that the workers can start first."""
    return import_module("bench.report.publish")


def scanned(named: Sequence[str], patterns: str | Sequence[str] | None) -> list[Folder]:
    """Return a Folder for each path of estimates. `patterns` has one file-name pattern for all, or one for each."""
    given = [patterns] if isinstance(patterns, str) else list(patterns or ())
    if len(set(given)) > 1 and len(given) != len(named):
        raise BenchError(
            f"--pattern was given {len(given)} times, for {len(named)} folder(s). Give it once, or once for each "
            "folder in the same order. For several systems in one folder, put {system} in one pattern."
        )
    by_folder = given if len(given) == len(named) else [given[0] if given else None] * len(named)
    return [Folder.at(text, pattern) for text, pattern in zip(named, by_folder, strict=True)]


@contextmanager
def whole_suggestions(verb: str, flags: Mapping[str, Any]) -> Iterator[None]:
    """Add the user's flags to the commands that a SeveralModels error suggests, and raise it as a BenchError.

    The commands then run as pasted. If several are suggested, each also gets a run name of its own.
    """
    try:
        yield
    except SeveralModels as error:
        kept = {name: value for name, value in flags.items() if value is not None and name != "pattern"}
        lines = []
        for number, arguments in enumerate(error.choices, 1):
            is_one_of_several = len(error.choices) > 1 and "name" in flags
            options = kept | {"name": f"{flags['name'] or 'model'}-{number}"} if is_one_of_several else kept
            lines.append(shell.command(["bench", verb, arguments[0], *config.as_flags(options), *arguments[1:]]))
        raise BenchError("\n  ".join([error.problem, *lines])) from None
