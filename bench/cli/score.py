"""`bench score`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from bench.cli import options as o


def command(
    estimates: Annotated[
        list[Path], Option(metavar="DIR", help="Holds <track>/<target>.<ext>; its name is the label. May be repeated.")
    ],
    dataset: o.Dataset = None,
    metrics: o.Metrics = None,
    engine: o.Engine = None,
    tracks: o.Tracks = None,
    subset: o.Subset = None,
    targets: o.Targets = None,
    excerpt: o.Excerpt = None,
    improvement: o.Improvement = None,
    aggregate: o.Aggregate = None,
    name: o.Name = None,
    jobs: o.Jobs = None,
    threads: o.Threads = None,
    force: o.Force = None,
    save_audio: o.SaveAudio = None,
    scheduler: o.Scheduler = None,
    config: o.Config = None,
    other: o.Other = None,
) -> None:
    """Score estimates that were made elsewhere.

    With --excerpt, the estimates may be of the whole track or of that excerpt alone.
    """
    flags = {key: value for key, value in locals().items() if key != "estimates"}
    from bench.adapters.finished import Folder
    from bench.cli import running
    from bench.system.console import Console

    running.finish({**running.gather(flags), "algos": [Folder.scan(folder) for folder in estimates]}, Console())
