from pathlib import Path
from typing import Annotated

from typer import Option

from bench.cli import options as o


def command(
    runs: o.Runs,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    seconds: Annotated[
        float, Option(metavar="N", help="How much audio to include around each system's worst second.")
    ] = 8,
    excerpt: Annotated[
        str | None, Option(metavar="START:DURATION", help="Include this part of each song instead, in seconds.")
    ] = None,
    audio: Annotated[bool, Option("--audio/--no-audio", help="Include audio, or only tables and figures.")] = True,
    credit: o.Credit = None,
    details: Annotated[
        bool,
        Option(
            "--details",
            help="Also include the command, programs' arguments, text parameters, logs and listeners' comments. They "
            "may hold keys, paths and names, and speak of systems that you left out.",
        ),
    ] = False,
    aggregate: o.Aggregate = None,
    sort: o.Sort = None,
    algos: o.ChosenAlgos = None,
    targets: o.ChosenTargets = None,
    metrics: o.ChosenMetrics = None,
    tracks: o.Tracks = None,
    subset: o.Subset = None,
    group: o.Group = None,
    against: o.Against = None,
    published: o.Published = False,
) -> None:
    """Write the report, with excerpts to listen to, as a folder to send.

    The run must have been made with --save-audio. The folder's index.html works from disk and from static hosting.

    Example: bench share demo --out for-coauthor
    """
    from bench import config, publish, share
    from bench.report.player.delivery import Excerpts
    from bench.report.request import Request, groups_of
    from bench.runner.executors import resources
    from bench.store import opening
    from bench.store.selection import Selection
    from bench.system import owned
    from bench.system.console import Console
    from bench.tracks.loading import check_excerpt

    publish.check_aggregate(aggregate)
    part = config.normalise({"excerpt": excerpt})["excerpt"] if excerpt is not None else None
    check_excerpt(part)
    excerpts = Excerpts(seconds, (part[0], part[0] + part[1]) if part else None) if audio else None
    chosen, console = Selection(algos or (), targets or (), metrics or (), tracks or (), subset), Console()
    request = Request(chosen, groups_of(group or ()), against, published)
    run, layout = request.resolve(opening.together(runs, console))
    withheld = share.write(
        run,
        out,
        excerpts,
        console.warn,
        given_credits=credit or (),
        aggregate=aggregate,
        sort=sort,
        layout=layout,
        processes=min(resources.cores(), publish.MOST_AT_ONCE),
        details=details,
    )
    if withheld:
        console.say(f"Withheld: {'; '.join(withheld)}. --details includes them.")
    console.say(f"Wrote {out}: {owned.size(out)}. Send the whole folder, and open {out / owned.PAGE}.")
