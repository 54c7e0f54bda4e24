from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    run_dir: Annotated[Path, Argument(metavar="RUN", help="A stored run that was scored with --metrics bss4.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write METHOD/SUBSET/TRACK.json.")],
) -> None:
    """Write a run's scores for each second as museval's JSON."""
    from bench.store import folder, museval_json
    from bench.system.console import Console
    from bench.system.names import count

    console = Console()
    paths = museval_json.export(folder.load(folder.find(run_dir, console.note), frames=True), out, console.warn)
    console.say(f"Wrote {count(len(paths), 'file')} under {out}")
