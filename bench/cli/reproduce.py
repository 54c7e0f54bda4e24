from typing import Annotated

from typer import Argument, Option

from bench.cli import options as o


def command(
    paper: Annotated[
        str, Argument(metavar="PAPER", help="fitzgerald2013, fitzgerald2012, sofianos2010 or durrieu2009.")
    ] = "fitzgerald2013",
    dataset: Annotated[
        str | None, Option(metavar="NAME|PATH", help="Where the songs are. [default: sisec2011, fetched on first use]")
    ] = None,
    metrics: Annotated[
        str | None, Option(metavar="SUITE", help="The set of metrics to score with. [default: the paper's]")
    ] = None,
    engine: o.Engine = None,
    tracks: o.Tracks = None,
    subset: o.Subset = None,
    excerpt: o.Excerpt = None,
    name: o.Name = None,
    jobs: o.Jobs = None,
    threads: o.Threads = None,
    timeout: o.Timeout = None,
    force: o.Force = None,
    save_audio: o.SaveAudio = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Repeat a paper's experiment, and show its tables beside the published values.

    The paper decides the settings, so bench.toml is not read.
    """
    flags = {key: value for key, value in locals().items() if key != "paper"}
    from bench import papers
    from bench.cli import running
    from bench.system.console import Console

    console = Console()
    running.finish(papers.protocol(paper, running.gather(flags, use_config=False), console), console)
