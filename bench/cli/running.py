"""What `run`, `score` and `reproduce` have in common: from flags to a printed, stored report."""

import sys
from collections.abc import Mapping
from contextlib import ExitStack
from importlib import import_module
from types import ModuleType
from typing import Any

import typer

from bench import config
from bench.runner.executors import resources
from bench.runner.experiment import Experiment, perform
from bench.store.folder import run_folders
from bench.system import _shell
from bench.system.console import Console
from bench.system.names import count


def gather(flags: Mapping[str, Any], *, use_config: bool = True) -> dict[str, Any]:
    """An experiment's settings: those in bench.toml that this command has flags for, then the flags."""
    given = {name: value for name, value in flags.items() if value is not None}
    stored, programs = config.read(given.pop("config", None)) if use_config else ({}, {})
    inherited = {
        name: value for name, value in stored.items() if name in (*flags, *config.TABLES) and name not in given
    }
    if inherited:
        Console().say(f"From {flags['config'] or 'bench.toml'}: {', '.join(inherited).replace('stored_', '')}.")
    command = _shell.command(["bench", *sys.argv[1:], *config.as_flags(inherited)])
    return {**config.normalise({**inherited, **given}), "programs": programs, "command": command}


def finish(settings: dict[str, Any], console: Console) -> None:
    aggregate = settings.pop("aggregate", None)
    sort, full = settings.pop("sort", None), settings.pop("full", False)
    if aggregate:
        _publish().check_aggregate(aggregate)
    try:
        with ExitStack() as stack:
            run = perform(Experiment(**settings), console, stack, meanwhile=lambda tracks: _publish().preload(tracks))
            results, reports = run_folders(run.record["name"])
            always, processes = bool(settings.get("save_audio")), settings.get("jobs") or resources.cores()
            _publish().write(run, reports, aggregate, always=always, sort=sort, processes=processes)
    except KeyboardInterrupt:
        console.say("Stopped. Finished cells are kept: the same command carries on.")
        raise typer.Exit(130) from None
    cells = run.record["cells"]
    cached, failed = sum(cell["cached"] for cell in cells), sum(cell["status"] == "failed" for cell in cells)
    console.say(f"{count(len(cells), 'cell')}: {cached} from the cache, {failed} failed.")
    _publish().show(run, aggregate, sort, full=full)
    console.say(f"Scores: {results / 'scores.csv'}\nReport: {reports / 'report'}.md, .tex and .html")
    if run.failed:
        raise typer.Exit(1)


def _publish() -> ModuleType:
    """Imported late, so that the workers can start first."""
    return import_module("bench.publish")
