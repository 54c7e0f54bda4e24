"""The commands that read audio: `run`, `score`, `inspect`, `reproduce` and `separate`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from bench.cli import options as o
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.runner.experiment import Experiment, span_of


def run(config: o.Config = None, full: o.Full = None, **flags: Any) -> None:
    """Separate a dataset's tracks, score the results, and write a report.

    Example: bench run --algos NNM,Ad,NNAd,dNNAd
    """
    from bench.cli import running

    running.finish(running.gather(flags, config), Console(), full=bool(full))


def score(
    estimates: Annotated[
        list[str] | None, Option(metavar="[LABEL=]DIR", help="Another way to give a DIR argument.")
    ] = None,
    config: o.Config = None,
    folders: o.Folders = None,
    reference: Annotated[
        list[str] | None, Option(metavar="[STEM=]FILE", help="To score one song: a true stem. May be repeated.")
    ] = None,
    estimate: Annotated[
        list[str] | None, Option(metavar="[LABEL=]FILE", help="To score one song: a separated file. May be repeated.")
    ] = None,
    mixture: Annotated[
        Path | None,
        Option(metavar="FILE", help="To score one song: its mixture. SIR and SAR need this, or every stem."),
    ] = None,
    full: o.Full = None,
    **flags: Any,
) -> None:
    """Score audio that another tool has separated.

    Example: bench score my-model --dataset path/to/musdb18

    One song: bench score --reference vocals.wav --estimate out.wav --mixture mix.wav

    With --excerpt, the separated files may be of the whole track or of that excerpt alone.
    """
    from bench.cli import running
    from bench.cli.running import scanned, whole_suggestions
    from bench.runner.adapters.finished import NoEstimates

    named = [*(folders or []), *(estimates or [])]
    if reference or estimate or mixture:
        if named or flags["dataset"] or not (reference and estimate):
            raise BenchError("one song takes --reference and --estimate, with no folder and no --dataset")
        settings = running.gather(
            {key: flags[key] for key in flags if key not in ("dataset", "tracks", "subset")}, config
        )
        settings |= _one_song(reference, estimate, mixture, settings)
    elif named:
        if folders and estimates and len(set(flags["pattern"] or ())) > 1:
            raise BenchError("with a --pattern for each folder, give all folders as arguments or all with --estimates")
        settings = running.gather(flags, config)
        settings["algos"] = systems = scanned(named, settings.get("pattern"))
        if "dataset" not in settings and "{system}" in systems[0].pattern and _has_true_stems(systems[0].root):
            settings["dataset"] = systems[0].root
    else:
        raise BenchError("name a folder of estimates, as in: bench score my-model --dataset musdb18")
    try:
        with whole_suggestions("score", flags | {"config": config, "full": full or None}):
            running.finish(settings, Console(), full=bool(full))
    except NoEstimates:
        if "dataset" in settings:
            raise
        raise BenchError(
            f"add --dataset, to say where the true stems are. If they are what {named[0]} holds, give it as the "
            "--dataset of 'bench score ESTIMATES' or of 'bench run'."
        ) from None


def _has_true_stems(folder: Path) -> bool:
    from bench.core import plugins

    return bool(plugins.find("datasets", "side-by-side").load().scan(folder))


def _one_song(
    references: list[str], estimates: list[str], mixture: Path | None, settings: dict[str, Any]
) -> dict[str, Any]:
    from bench.core import plugins
    from bench.runner.adapters import one_song

    song = one_song.song(references, mixture, (experiment := Experiment.of(settings)).targets)
    entry, any_names = song.entries[0], bool(settings.get("permute"))
    result = {"dataset": song, "algos": one_song.systems(estimates, entry, any_names=any_names)}
    if entry.mixture or len(entry.stems) > 1:
        return result
    if "metrics" not in settings:
        Console().note("SIR and SAR need the other sources, so these are plain SDRs. Add --mixture for BSS Eval.")
    metrics = experiment.metrics if "metrics" in settings else ["sdr", "si-sdr"]
    needy = [name for name in metrics if getattr(plugins.find("metrics", name).load(), "needs_others", False)]
    if settings.get("improvement"):
        needy.append("--improvement")
    if needy:
        raise BenchError(f"{needy[0]} needs the other references. Add --mixture FILE, or a --reference for each stem.")
    return result | {"metrics": metrics}


def inspect(
    folders: o.Folders = None,
    config: o.Config = None,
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
    **flags: Any,
) -> None:
    """Show which file would be scored against which stem, without scoring.

    With a DIR and no --dataset, it shows how that folder is read. Exits 1 if some scores would fail.
    """
    from bench.cli import running
    from bench.cli.running import scanned, whole_suggestions
    from bench.core.console import fitted
    from bench.core.names import printable
    from bench.runner import inspection

    settings, problems = running.gather(flags, config), list[str]()
    systems = scanned(folders or [], settings.pop("pattern", None))
    with whole_suggestions("inspect", flags | {"config": config}):
        for line in inspection.lines(systems, settings, problems, listen=listen, manifest=manifest):
            print(fitted(printable(line, keep="\n"), sys.stdout))
    verdict = "\n- ".join(["\nProblems:", *problems]) if problems else "\nNo problems found."
    print(fitted(printable(verdict, keep="\n"), sys.stdout))
    if problems:
        raise Exit(1)


def reproduce(
    paper: Annotated[
        str, Argument(metavar="PAPER", help="fitzgerald2013, fitzgerald2012, sofianos2010 or durrieu2009.")
    ] = "fitzgerald2013",
    dataset: Annotated[
        str | None, Option(metavar="NAME|PATH", help="Where the songs are. [default: sisec2011, fetched on first use]")
    ] = None,
    metrics: Annotated[
        str | None, Option(metavar="SUITE", help="The set of metrics to score with. [default: the paper's]")
    ] = None,
    **flags: Any,
) -> None:
    """Repeat a paper's experiment, and show its tables beside the published values.

    The paper decides the settings, so bench.toml is not read.
    """
    from bench.cli import running
    from bench.report import papers

    console = Console()
    running.finish(
        papers.protocol(paper, running.gather(flags | {"dataset": dataset, "metrics": metrics}, False), console),
        console,
    )


def separate(
    file: Annotated[Path, Argument(metavar="FILE", help="Any ordinary audio file: WAV, FLAC, AIFF, MP3, Ogg, M4A.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write vocals.wav and accompaniment.wav.")],
    algo: Annotated[str, Option(metavar="ALGORITHM", help="A name from 'bench list', or file.py:function.")] = "dNNAd",
    melody: Annotated[
        bool,
        Option(
            "--melody", help="Also write the sung pitch to melody.txt, as seconds and Hz. Use with V-IMM or VU-IMM."
        ),
    ] = False,
    excerpt: str | None = None,
    config: o.Config = None,
) -> None:
    """Separate one song into vocals and accompaniment.

    The files are 32-bit float, so nothing clips.
    """
    from bench.core.machine import cores
    from bench.dsp import threads
    from bench.dsp.compiled import say_if_compiling
    from bench.runner import config as settings
    from bench.runner.separation import separate_file

    span = span_of(excerpt)
    console, programs = Console(), settings.read(config)[1]
    say_if_compiling(console.note)
    with threads.using(cores()):
        paths = separate_file(file, algo, out, melody=melody, excerpt=span, programs=programs, warn=console.warn)
    print(*paths, sep="\n")
