from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bench.cli import options as o
from bench.errors import BenchError


def command(
    estimates: Annotated[
        list[str] | None, Option(metavar="[LABEL=]DIR", help="Another way to give a DIR argument.")
    ] = None,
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
    folders: o.Folders = None,
    pattern: o.Pattern = None,
    align: o.Align = None,
    sort: o.Sort = None,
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
    pair: o.Pair = None,
    permute: o.Permute = None,
    trust_cache: o.TrustCache = None,
    full: o._Full = None,
) -> None:
    """Score audio that another tool has separated.

    Example: bench score my-model --dataset path/to/musdb18

    One song: bench score --reference vocals.wav --estimate out.wav --mixture mix.wav

    With --excerpt, the separated files may be of the whole track or of that excerpt alone.
    """
    files = ("estimates", "folders", "reference", "estimate", "mixture")
    flags = {key: value for key, value in locals().items() if key not in (*files, "files")}
    from bench.adapters.finished import _NoEstimates
    from bench.cli import running
    from bench.cli.running import scanned, whole_suggestions
    from bench.system.console import Console

    named = [*(folders or []), *(estimates or [])]
    if reference or estimate or mixture:
        if named or dataset or not (reference and estimate):
            raise BenchError("one song takes --reference and --estimate, with no folder and no --dataset")
        settings = running.gather({key: flags[key] for key in flags if key not in ("dataset", "tracks", "subset")})
        settings |= _one_song(reference, estimate, mixture, settings)
    elif named:
        if folders and estimates and len(set(pattern or ())) > 1:
            raise BenchError("with a --pattern for each folder, give all folders as arguments or all with --estimates")
        settings = running.gather(flags)
        settings["algos"] = systems = scanned(named, settings.get("pattern"))
        if "dataset" not in settings and "{system}" in systems[0].pattern and _has_true_stems(systems[0].root):
            settings["dataset"] = systems[0].root
    else:
        raise BenchError("name a folder of estimates, as in: bench score my-model --dataset musdb18")
    settings.pop("pattern", None)
    try:
        with whole_suggestions("score", flags):
            running.finish(settings, Console())
    except _NoEstimates:
        if "dataset" in settings:
            raise
        raise BenchError(
            f"add --dataset, to say where the true stems are. If they are what {named[0]} holds, give it as the "
            "--dataset of 'bench score ESTIMATES' or of 'bench run'."
        ) from None


def _has_true_stems(folder: Path) -> bool:
    from bench import plugins

    return bool(plugins.find("datasets", "side-by-side").load().scan(folder))


def _one_song(
    references: list[str], estimates: list[str], mixture: Path | None, settings: dict[str, Any]
) -> dict[str, Any]:
    from bench import plugins
    from bench.adapters import one_song
    from bench.system.console import Console

    song = one_song.song(references, mixture, settings.get("targets", ()))
    entry, any_names = song.entries[0], bool(settings.get("permute"))
    result = {"dataset": song, "algos": one_song.systems(estimates, entry, any_names=any_names)}
    if entry.mixture or len(entry.stems) > 1:
        return result
    if "metrics" not in settings:
        Console().note("SIR and SAR need the other sources, so these are plain SDRs. Add --mixture for BSS Eval.")
    metrics = settings.get("metrics", ["sdr", "si-sdr"])
    needy = [name for name in metrics if getattr(plugins.find("metrics", name).load(), "needs_others", False)]
    if settings.get("improvement"):
        needy.append("--improvement")
    if needy:
        raise BenchError(f"{needy[0]} needs the other references. Add --mixture FILE, or a --reference for each stem.")
    return result | {"metrics": metrics}
