"""`bench run`"""

from typing import Annotated

from typer import Option

from bench.cli import options as o


def command(
    algos: Annotated[
        list[str] | None,
        Option(
            metavar="A,B",
            help="Algorithms: a name, file.py:function or package.module:function, with optional parameters "
            "as in 'Ad[position=-0.3,width=0.4]'. 'NNM[neighbours=20|50]' sweeps. LABEL= before one names its column. "
            "See 'bench list'.",
        ),
    ] = None,
    dataset: o.Dataset = None,
    metrics: o.Metrics = None,
    engine: o.Engine = None,
    tracks: o.Tracks = None,
    subset: o.Subset = None,
    targets: o.Targets = None,
    excerpt: o.Excerpt = None,
    vocal_gain: Annotated[float | None, Option(metavar="DB", help="Remix with the vocals this much louder.")] = None,
    improvement: o.Improvement = None,
    aggregate: o.Aggregate = None,
    name: o.Name = None,
    jobs: o.Jobs = None,
    threads: o.Threads = None,
    timeout: o.Timeout = None,
    force: o.Force = None,
    save_audio: o.SaveAudio = None,
    scheduler: o.Scheduler = None,
    config: o.Config = None,
    other: o.Other = None,
    align: o.Align = None,
    sort: o.Sort = None,
    trust_cache: o.TrustCache = None,
    pair: o.Pair = None,
    permute: o.Permute = None,
) -> None:
    """Separate, score and report.

    Example: bench run --algos NNM,Ad,NNAd,dNNAd
    """
    flags = dict(locals())
    from bench.cli import running
    from bench.system.console import Console

    running.finish(running.gather(flags), Console())
