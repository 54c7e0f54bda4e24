"""`bench export`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    run_dir: Annotated[Path, Argument(metavar="RUN_DIR", help="A stored run with bss4 scores.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write <method>/<subset>/<track>.json.")],
) -> None:
    """Write a run's bss4 frames as museval's JSON."""
    from bench.report.document import count
    from bench.store import folder, museval_json
    from bench.system.console import Console

    console = Console()
    paths = museval_json.export(folder.load(folder.find(run_dir, console.note), frames=True), out, console.warn)
    console.say(f"Wrote {count(len(paths), 'file')} under {out}")
