import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from bench.cli import options as o


def command(
    folders: o.Folders = None,
    dataset: o.Dataset = None,
    pattern: o.Pattern = None,
    tracks: o.Tracks = None,
    subset: o.Subset = None,
    targets: o.Targets = None,
    excerpt: o.Excerpt = None,
    align: o.Align = None,
    config: o.Config = None,
    other: o.Other = None,
    pair: o.Pair = None,
    permute: o.Permute = None,
    listen: Annotated[
        bool,
        Option(
            "--listen",
            help="Also read a few tracks' audio, to check that each output holds the stem it is paired with.",
        ),
    ] = False,
    manifest: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write each track's files to this CSV, to correct by hand and give in place of the folder. With "
            "both DIR and --dataset, it lists the estimates.",
        ),
    ] = None,
) -> None:
    """Show which file would be scored against which stem, without scoring.

    With a DIR and no --dataset, it shows how that folder is read. Exits 1 if some scores would fail.
    """
    flags = {key: value for key, value in locals().items() if key not in ("folders", "listen", "manifest")}
    from bench.cli import running
    from bench.cli.running import scanned, whole_suggestions
    from bench.runner import inspection
    from bench.system.names import printable
    from bench.system.wrapping import fitted

    settings, problems = running.gather(flags), list[str]()
    systems = scanned(folders or [], settings.pop("pattern", None))
    with whole_suggestions("inspect", flags):
        for line in inspection.lines(systems, settings, problems, listen=listen, manifest=manifest):
            print(fitted(printable(line, keep="\n"), sys.stdout))
    verdict = "\n- ".join(["\nProblems:", *problems]) if problems else "\nNo problems found."
    print(fitted(printable(verdict, keep="\n"), sys.stdout))
    if problems:
        raise Exit(1)
