from typing import Annotated

from typer import Option

from bench.cli import options as o


def command(
    algos: Annotated[
        list[str] | None,
        Option(
            metavar="ALGORITHM,...",
            help="What to run: names from 'bench list', file.py:function or package.module:function. "
            '"Ad[position=-0.3,width=0.4]" sets parameters, and "NNM[neighbours=20|50]" tries each value. '
            "Ours=my.py:separate gives one its name in the tables.",
        ),
    ] = None,
    dataset: o.Dataset = None,
    metrics: o.Metrics = None,
    engine: o.Engine = None,
    tracks: o.Tracks = None,
    subset: o.Subset = None,
    targets: o.Targets = None,
    excerpt: o.Excerpt = None,
    vocal_gain: Annotated[
        float | None,
        Option(metavar="DB", help="Mix each track anew from its stems, with the vocals this many dB louder."),
    ] = None,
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
    full: o._Full = None,
) -> None:
    """Separate a dataset's tracks, score the results, and write a report.

    Example: bench run --algos NNM,Ad,NNAd,dNNAd
    """
    flags = dict(locals())
    from bench.cli import running
    from bench.system.console import Console

    running.finish(running.gather(flags), Console())
