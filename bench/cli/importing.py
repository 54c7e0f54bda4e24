import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bench.system import _shell


def command(
    tree: Annotated[
        Path, Argument(metavar="DIR", help="A folder of METHOD/SUBSET/TRACK.json, as SiSEC 2018 published them.")
    ],
    name: Annotated[str, Option(metavar="RUN", help="Write results/RUN.")],
) -> None:
    """Read museval's JSON as a stored run, for 'bench table' and 'bench report'."""
    from bench.ratings import medians
    from bench.store import folder, museval_json, versions
    from bench.system.console import Console
    from bench.system.files import locked
    from bench.system.names import count

    console, (results, _) = Console(), folder.run_folders(name)
    run = museval_json.read_tree(tree, name, _shell.command(["bench", *sys.argv[1:]]), console.warn)
    with locked(results, console.warn):
        versions.replace(medians.kept_from_before(run, results, console.warn), results, console.note)
    imported = f"{count(len(run.algorithms), 'method')} on {count(len(run.tracks), 'track')}"
    console.say(f"Imported {imported}. Next: bench table {_shell.quoted(str(results))}")
