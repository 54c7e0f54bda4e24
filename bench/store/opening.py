"""The runs that a user names, as one."""

from collections.abc import Sequence
from pathlib import Path

from bench.errors import BenchError
from bench.store import folder, museval_json, track_aliases
from bench.store.merge import merge
from bench.store.model import Run
from bench.system import _shell
from bench.system.console import Console
from bench.system.names import file_name


def together(named: Sequence[Path | Run], console: Console, name: str = "comparison") -> Run:
    """Each path is a stored run, the name of one under results/, or a folder of museval's JSON."""
    if not named:
        raise BenchError("no run was named")
    found = [each if isinstance(each, Run) else folder.find(each, console.warn) for each in named]
    distinct = {each if isinstance(each, Run) else each.resolve(): each for each in found}
    runs = [each if isinstance(each, Run) else _open(each, console) for each in distinct.values()]
    return track_aliases.unified(runs)[0] if len(runs) == 1 else merge(runs, name)


def _open(path: Path, console: Console) -> Run:
    if path.is_dir() and not folder.is_stored(path):
        if inside := [each.parent for each in sorted(path.glob("*/scores.csv"))]:
            raise BenchError(f"{path} holds runs, and is not one. Name them, as in {inside[0]}.")
        if museval_json.files(path):
            name = file_name(path.resolve().name)
            command = _shell.command(["bench", "import", str(path), "--name", name])
            return museval_json.read_tree(path, name, command, console.warn)
    run = folder.load(path)
    if "format" not in run.record:
        console.warn(f"{path} has no run.json, so nothing says how its scores were made, or on what audio")
    return run
