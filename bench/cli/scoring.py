"""The commands that read audio: `run`, `score`, `inspect`, `reproduce` and `separate`."""

import itertools
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Exit, Option

from bench.cli import options as o
from bench.core import machine, shell
from bench.core.checksums import sha256
from bench.core.console import Console, fitted
from bench.core.errors import BenchError, Skip, explain
from bench.core.files import write_text
from bench.core.names import clean_name, count, file_name, printable
from bench.runner.experiment import TABLES, Experiment, as_flags, read_config, span_of

if TYPE_CHECKING:
    from bench.runner.adapters.finished import Folder

_MELODY = "melody.txt"


def run(config: o.Config = None, full: o.Full = None, **flags: Any) -> None:
    """Separate a dataset's tracks, score the results, and write a report.

    Example: bench run --algos NNM,Ad,NNAd,dNNAd
    """
    _perform(_settings(flags, config), Console(), full=bool(full))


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
    from bench.runner.adapters.finished import NoEstimates

    named = [*(folders or []), *(estimates or [])]
    if reference or estimate or mixture:
        if named or flags["dataset"] or not (reference and estimate):
            raise BenchError("one song takes --reference and --estimate, with no folder and no --dataset")
        settings = _settings({key: flags[key] for key in flags if key not in ("dataset", "tracks", "subset")}, config)
        settings |= _one_song(reference, estimate, mixture, settings)
    elif named:
        if folders and estimates and len(set(flags["pattern"] or ())) > 1:
            raise BenchError("with a --pattern for each folder, give all folders as arguments or all with --estimates")
        settings = _settings(flags, config)
        settings["algos"] = systems = _folders(named, settings.get("pattern"))
        if "dataset" not in settings and "{system}" in systems[0].pattern and _has_true_stems(systems[0].root):
            settings["dataset"] = systems[0].root
    else:
        raise BenchError("name a folder of estimates, as in: bench score my-model --dataset musdb18")
    try:
        with _whole_suggestions("score", flags | {"config": config, "full": full or None}):
            _perform(settings, Console(), full=bool(full))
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
    from bench.runner import inspection

    settings, problems = _settings(flags, config), list[str]()
    systems = _folders(folders or [], settings.pop("pattern", None))
    with _whole_suggestions("inspect", flags | {"config": config}):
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
    from bench.report import papers

    console, settings = Console(), _settings(flags | {"dataset": dataset, "metrics": metrics}, False)
    _perform(papers.protocol(paper, settings, console), console)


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
    from bench.core import owned
    from bench.core.audio import write
    from bench.core.track import PAIR, Entry, Track
    from bench.dsp import threads
    from bench.dsp.compiled import say_if_compiling
    from bench.inputs import disk, loading
    from bench.runner.adapters.algorithm import single

    console, entry, programs = Console(), Entry(str(file), excerpt=span_of(excerpt)), read_config(config)[1]
    say_if_compiling(console.note)
    algorithm, source = single(algo, programs), disk.source(file, "mixture")
    if melody and not algorithm.traits.melody:
        raise BenchError(f"{algorithm.label} tracks no melody; V-IMM, VU-IMM and Mono-IMM do")
    header = source.header()
    places = (out / file_name(file.stem + f"-{number}" * (number > 1)) for number in itertools.count(1))
    advice = f"{owned.OTHER_OUT}, such as {shell.quoted(str(next(p for p in places if not p.exists())))}"
    ours = owned.Owned(out, f"the separation of {clean_name(file.name)} (SHA-256 {sha256(file)[:8]})", advice)
    ours.check([*(f"{target}.wav" for target in PAIR), *[_MELODY] * melody])

    mixture = source.read(*loading.span(entry, header.samples, header.rate))
    try:
        with threads.using(machine.cores()):
            separated = algorithm.estimates(Track(file.stem, header.rate, mixture, {}), console.warn)
    except Skip as skip:
        raise BenchError(f"{file}: {algorithm.label} does not apply: {skip}. NNM and V-IMM take mono.") from None
    except Exception as error:
        raise BenchError(f"{algorithm.label} failed on {file}: {explain(error)}") from error
    if "vocals" in separated:
        separated.setdefault("accompaniment", mixture - separated["vocals"])

    stems = {f"{file_name(target)}.wav": audio for target, audio in separated.items()}
    pitches = separated.melody if melody else None
    with ours.writing(names := [*stems, *[_MELODY] * (pitches is not None)]):
        for name, audio in stems.items():
            write(out / name, audio, header.rate)
            if (peak := abs(audio).max()) > 1:
                advice = "It is not clipped; turn it down before converting."
                console.warn(f"{out / name} peaks at {peak:.2f}, above full scale. {advice}")
        if pitches is not None:
            write_text(out / _MELODY, "".join(f"{time:.9f}\t{hertz:.3f}\n" for time, hertz in pitches))
    print(*(out / name for name in names), sep="\n")


def _settings(flags: Mapping[str, Any], path: Path | Literal[False] | None) -> dict[str, Any]:
    """Return an experiment's settings. Flags that were left out come from `path` or bench.toml, unless it is False."""
    given = {name: value for name, value in flags.items() if value is not None}
    stored, programs = ({}, {}) if path is False else read_config(path)
    inherited = {name: stored[name] for name in stored if name in (*flags, *TABLES) and name not in given}
    if inherited:
        Console().say(f"From {path or 'bench.toml'}: {', '.join(inherited).replace('stored_', '')}.")
    command = shell.command(["bench", *sys.argv[1:], *as_flags(inherited)])
    return {**inherited, **given, "programs": programs, "command": command}


def _perform(settings: dict[str, Any], console: Console, *, full: bool = False) -> None:
    """Run the experiment, and write and print its report. Exit with 1 if a score failed."""
    from bench.runner.perform import perform
    from bench.store.folder import run_folders

    experiment = Experiment.of(settings)
    try:
        with ExitStack() as stack:
            run = perform(experiment, console, stack, meanwhile=_preload_report)
            from bench.report import publish  # only now, so that the workers could start first
            from bench.report.standings import View

            results, reports = run_folders(run.record["name"])
            always, processes = experiment.save_audio, experiment.jobs or machine.cores()
            view = View(aggregate=experiment.aggregate, sort=experiment.sort)
            publish.write(run, reports, view, always=always, processes=processes)
    except KeyboardInterrupt:
        console.say("Stopped. Finished cells are kept: the same command carries on.")
        raise Exit(130) from None
    cells = [cell for part in run.by_condition.values() for cell in part.cells]
    cached, failed = sum(cell["cached"] for cell in cells), sum(cell["status"] == "failed" for cell in cells)
    console.say(f"{count(len(cells), 'cell')}: {cached} from the cache, {failed} failed.")
    publish.show(run, view, full=full)
    console.say(f"Scores: {results / 'scores.csv'}\nReport: {reports / 'report'}.md, .tex and .html")
    if run.failed:
        raise Exit(1)


def _preload_report() -> None:
    from bench.report import publish

    publish.preload()


def _folders(named: Sequence[str], patterns: str | Sequence[str] | None) -> list["Folder"]:
    """Return a Folder for each path of estimates. `patterns` has one file-name pattern for all, or one for each."""
    from bench.runner.adapters.finished import Folder

    given = [patterns] if isinstance(patterns, str) else list(patterns or ())
    if len(set(given)) > 1 and len(given) != len(named):
        raise BenchError(
            f"--pattern was given {len(given)} times, for {len(named)} folder(s). Give it once, or once for each "
            "folder in the same order. For several systems in one folder, put {system} in one pattern."
        )
    by_folder = given if len(given) == len(named) else [given[0] if given else None] * len(named)
    return [Folder.at(text, pattern) for text, pattern in zip(named, by_folder, strict=True)]


@contextmanager
def _whole_suggestions(verb: str, flags: Mapping[str, Any]) -> Iterator[None]:
    """Add the user's flags to the commands that a SeveralModels error suggests, and raise it as a BenchError.

    The commands then run as pasted. If several are suggested, each also gets a run name of its own.
    """
    from bench.inputs.matching import SeveralModels

    try:
        yield
    except SeveralModels as error:
        kept = {name: value for name, value in flags.items() if value is not None and name != "pattern"}
        lines = []
        for number, arguments in enumerate(error.choices, 1):
            is_one_of_several = len(error.choices) > 1 and "name" in flags
            options = kept | {"name": f"{flags['name'] or 'model'}-{number}"} if is_one_of_several else kept
            lines.append(shell.command(["bench", verb, arguments[0], *as_flags(options), *arguments[1:]]))
        raise BenchError("\n  ".join([error.problem, *lines])) from None
