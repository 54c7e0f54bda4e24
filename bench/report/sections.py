"""A report's sections that have no scores: the glossary, what went wrong, credits, and how to repeat and cite it."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bench.core import notices
from bench.core.names import count, first_few
from bench.core.notices import Warn
from bench.core.spec import show
from bench.report import wording
from bench.report.document import Block, Bullets, Code, Folded, Glossary, Heading, Paragraph, Trouble
from bench.report.standings import Column
from bench.report.wording import MOST_QUOTED, shortened, with_remarks
from bench.store.audio import overwritten
from bench.store.model import Run, SuiteRecord, SystemRecord
from bench.store.selection import Metric, papers_name

_NAMED_SYSTEMS = 6  # that share an explanation

# The packages that a run uses only as an engine, or for this suite.
_OPTIONAL = {"museval": "", "mir_eval": "", "python-peass": "peass", "zimtohrli": "zimtohrli"}

_RATIOS = {
    "SDR": "Signal-to-distortion ratio: the true stem's energy over the error's.",
    "ISR": "Image-to-spatial-distortion ratio: how true its level and pan are.",
    "SIR": "Signal-to-interference ratio: how little of other stems leaks in.",
    "SAR": "Signal-to-artefacts ratio: how little is added that no stem has.",
    "gSDR": "The gain in SDR over the unseparated mixture.",
    "gSIR": "The gain in SIR over the unseparated mixture.",
    "GNSDR": "The gain in SDR over the mixture, with longer tracks weighing more.",
}
_SCALE_INVARIANT = {
    "SI-SDR": "Scale-invariant signal-to-distortion ratio: it ignores the level.",
    "SI-SIR": "Scale-invariant signal-to-interference ratio: how little leaks in.",
    "SI-SAR": "Scale-invariant signal-to-artefacts ratio: how little is added.",
    "gSI-SDR": "The gain in SI-SDR over the unseparated mixture.",
}
_PERCEPTUAL = {
    "OPS": "Overall perceptual score: predicted quality, from 0 to 100.",
    "TPS": "Target-related perceptual score: how well the target is kept.",
    "APS": "Artefacts-related perceptual score: how few artefacts are heard.",
    "IPS": "Interference-related perceptual score: how little else is heard.",
}
_MEANINGS = {  # by suite, since a user's suite may mean something else by one of these names
    **dict.fromkeys(("bss", "bss4", "bss-sources", "sdr", "peass-ratios"), _RATIOS),
    **dict.fromkeys(("si-sdr", "si-bss"), _SCALE_INVARIANT),
    "peass": _RATIOS | _PERCEPTUAL,
    "mvsep": {
        "bleedless": "How little the estimate has that the true stem lacks, up to 100.",
        "fullness": "How little the estimate lacks that the true stem has, up to 100.",
        "l1_freq": "How close its spectrogram is to the true stem's, up to 100.",
        "aura_stft": "How close its spectrogram is, also in quiet parts, up to 100.",
        "aura_mrstft": "The same as aura_stft, on mel scales of several resolutions.",
        "log_wmse": "How small the error is, weighted as the ear weighs frequencies.",
    },
    "errors": {
        "SDR": _RATIOS["SDR"],
        "lost": "The part of the error that is missing target, against the true stem.",
        "bleed": "The part of the error that is other stems, against the true stem.",
        "artefacts": "The part of the error that no stem explains, against the true stem.",
    },
    "cost": {
        "RTF": "Real-time factor: seconds to separate a second of audio, once warm.",
        "load": "The extra time of the first call, with its imports.",
        "memory": "The peak memory of the system's processes.",
        "VRAM": "The peak memory of torch's tensors on GPUs.",
        "parameters": "How many parameters its torch modules have.",
        "lookahead": "How far ahead in the input its output looks.",
    },
    "silence": {"PES": "Predicted energy at silence: the level while the stem is silent."},
    "2f": {"MMS": "Mean MUSHRA score from 0 to 100, as the 2f-model predicts it."},
    "zimtohrli": {"MOS": "Mean opinion score from 1 to 5, as the Zimtohrli model predicts it."},
}
_RATING = "The listeners' median rating, from 0 to 100."
_BY_PAPERS_NAME = {
    "cSDR": "Signal-to-distortion ratio, true stem over error, in a typical second.",
    "uSDR": "Signal-to-distortion ratio, true stem over error, of the whole track.",
}
_TARGETS = {"accompaniment": "Everything but the vocals."}

CREDITS_FILE = "CREDITS.txt"

_UNCONFIRMED = "Its terms are unconfirmed: check them before you share its audio."
_SISEC = {
    "tamy-que_pena_tanto_faz": "Que Pena Tanto Faz, by Tamy. CC BY-NC 3.0.",
    "bearlin-roads": "Roads. For research only. Bearlin (Ignasi Calvo and Jordi Rabascall); "
    "produced by Sergi Vila and Bearlin; www.bearlin.net.",
    "ultimate_nz_tour": "Ultimate NZ Tour, remixed by Michel Desnoues. CC BY-NC-SA 3.0.",
    "another_dreamer-the_ones_we_love": f"The Ones We Love, by Another Dreamer. {_UNCONFIRMED}",
    "fort_minor-remember_the_name": f"Remember the Name, by Fort Minor. {_UNCONFIRMED}",
}
_OTHER_SONGS = {"the easton ellises - falcon 69": "Falcon 69, by The Easton Ellises. CC BY-NC-SA 3.0."}
_SYNTHETIC = "The tracks marked synthetic were made by a program, and are no one's recordings."
_MUSDB = (
    "The tracks lie as MUSDB18's do. That dataset (Rafii, Liutkus, Stöter, Mimilakis and Bittner, 2017; "
    "doi:10.5281/zenodo.1117372) may be used only for academic purposes, and each of its songs has its own licence."
)


def glossary(run: Run, ranked: Sequence[str], shown: Sequence[Column], *, only_shown: bool = False) -> Glossary:
    """Return a report's glossary of metrics and systems. The metrics of the table columns `shown` come first."""
    lead = shown[0].grid
    others = [] if only_shown else run.metrics
    metrics = list(dict.fromkeys([*((column.grid.suite, column.grid.metric) for column in shown), *others]))
    meanings = metric_meanings(run, metrics)
    hints = {f"{suite}:{metric}": _meaning(run, suite, metric) for suite, metric in metrics}
    targets = {row.target for row in run.rows}
    meanings |= {target: meaning for target, meaning in _TARGETS.items() if target in targets}
    labels, names = shortened(run), defaultdict[str, dict[str, None]](dict)
    for label in ranked:
        meaning = _system_meaning(run, label)
        names[meaning][run.system(label).name or label] = None
        headings = (with_remarks(labels.of(label), *some) for some in itertools.product((False, True), repeat=3))
        hints |= dict.fromkeys(headings, f"{label}: {meaning}")
    for meaning, sharing in names.items():
        term = first_few(list(sharing), _NAMED_SYSTEMS)
        meanings[term] = f"{meanings[term]} Also: {meaning}" if term in meanings else meaning
    term = shown[0].metric if shown[0].metric in meanings else lead.metric
    scale = wording.as_sentence(wording.scale_of({lead.metric: lead}))
    return replace(Glossary.of(meanings), hints=meanings | hints, lead=term, scale=scale, systems=list(ranked))


def metric_meanings(run: Run, metrics: Sequence[Metric]) -> dict[str, str]:
    """Return an explanation of each metric, by name. If several suites have an SDR, add its names cSDR and uSDR."""
    meanings: dict[str, str] = {}
    for suite, metric in metrics:
        meaning = _meaning(run, suite, metric)
        if meanings.setdefault(metric, meaning) != meaning:
            meanings[f"{suite}:{metric}"] = meaning
        if (known_as := papers_name(suite, metric)) and sum(name == metric for _, name in metrics) > 1:
            meanings[known_as] = _BY_PAPERS_NAME[known_as]
    return meanings


def _meaning(run: Run, suite: str, metric: str) -> str:
    if (about := run.suite(suite)).rated:
        return _RATING
    return _MEANINGS.get(suite, {}).get(metric) or wording.as_sentence(about.variant or f"a metric of {suite}")


def built_in_meanings(run: Run, labels: Iterable[str]) -> dict[str, str]:
    return {about.name: about.summary for about in map(run.system, labels) if about.summary is not None}


def _system_meaning(run: Run, label: str) -> str:
    if (about := run.system(label)).imported:
        return "Scored elsewhere, and imported from museval's files."
    if about.blend:
        return "The weighted mean of other systems, with weights that were fitted on the other songs."
    if not about.timed:
        return "Separated elsewhere, and scored here as given."
    return about.summary or about.description or "No description was recorded."


def credits(run: Run) -> list[str]:
    """Return the credits that `bench share` stored in the run. Without those, credit the run's known SiSEC songs."""
    return run.credits or _sisec(run, run.tracks)


def credits_to_pass_on(run: Run, tracks: Sequence[str], given: Sequence[str], warn: Warn) -> list[str]:
    """Return the credits to send with these tracks' audio. Warn of unknown licences unless --credit was `given`."""
    synthetic = [track for track in tracks if run.track(track).synthetic]
    origins = {run.origin(row.key)[0] for row in run.rows if row.track in tracks}
    is_musdb = any(origin.dataset.get("layout", "").startswith("musdb18") for origin in origins)
    lines = [*given, *_sisec(run, tracks), *_terms_of(run, tracks, _OTHER_SONGS)]
    if is_musdb:
        lines.append(_MUSDB)
    unknown = [t for t in tracks if t not in synthetic and not _terms_of(run, [t], _SISEC | _OTHER_SONGS)]
    if unknown and not given:
        warn(f"the terms of {first_few(unknown)} are not known. Check that you may send the audio, and add --credit.")
        lines.append(f"No credit or terms were given for {', '.join(unknown)}. Ask the sender before you pass it on.")
    return [*lines, _SYNTHETIC] if synthetic else lines


def _sisec(run: Run, tracks: Sequence[str]) -> list[str]:
    owed = _terms_of(run, tracks, _SISEC)
    return [*owed, "These excerpts were prepared by the organisers of SiSEC."] if owed else []


def _terms_of(run: Run, tracks: Sequence[str], terms: dict[str, str]) -> list[str]:
    """Return the licence text in `terms` for each song whose name occurs in these tracks' names or file names."""
    names = " ".join(name for track in tracks for name in (track, *run.track(track).files))
    return [text for song, text in terms.items() if song in names.lower()]


def failures_and_warnings(run: Run) -> Iterator[Block]:
    if failures := notices.alike(run.failures, "reason"):
        yield Trouble("Failures")
    for group in failures[:MOST_QUOTED]:
        yield Paragraph(notices.line(group, "reason", "failed", len(run.tracks)))
        if log := group[0].get("log"):
            yield Code(log)
    yield from _cut_short(len(failures))
    yield from _list(Trouble("Warnings"), notices.lines(run.warnings, len(run.tracks)))


def guessed(run: Run) -> Iterator[Block]:
    return _list(Folded("What was guessed"), notices.lines(run.guesses, len(run.tracks)))


def _list(heading: Heading, lines: list[str]) -> Iterator[Block]:
    if lines:
        yield from (heading, Bullets(lines[:MOST_QUOTED]), *_cut_short(len(lines)))


def _cut_short(amount: int) -> list[Block]:
    note = Paragraph(f"Only the first {MOST_QUOTED} are shown. The run's run.json has them all.")
    return [note] if amount > MOST_QUOTED else []


def provenance(run: Run) -> Iterator[Block]:
    if owed := credits(run):
        yield from (Heading("The recordings"), Bullets(owed))
    yield Folded("How to repeat this")
    unused = {package for package, suite in _OPTIONAL.items() if not _is_used(run, package, suite)}
    for part in run.parts:
        yield Code(part.command or "(the command is not part of this copy)")
        if part.config:
            yield from (Paragraph("With this in bench.toml:"), Code(part.config))
        if git := part.git:
            changes = ", with uncommitted changes" if git["changed"] else ""
            yield Paragraph(f"Run at git commit {git['commit']}{changes}.")
        versions = ", ".join(f"{name} {version}" for name, version in part.versions.items() if name not in unused)
        machine = ", ".join(f"{name} {value}" for name, value in part.machine.items())
        if versions:
            yield Paragraph(f"Versions: {versions}. Machine: {machine}.")
    for label in run.algorithms:
        if packages := run.system(label).packages:
            yield Paragraph(f"{label} imported {', '.join(map(' '.join, packages.items()))}.")
        if files := [f"{checksum}  {path}" for path, checksum in run.system(label).files.items()]:
            yield from (Paragraph(f"{label} read these files (SHA-256):"), Code("\n".join(files[:MOST_QUOTED])))
            yield from _cut_short(len(files))
    settings = [
        f"{label}: " + ", ".join(f"{name}={show(value)}" for name, value in parameters.items())
        for label in run.algorithms
        if (parameters := run.system(label).parameters)
    ]
    if settings:
        yield from (Paragraph("Parameters:"), Bullets(settings))
    about = {track: run.track(track) for track in run.tracks}
    if any(facts.checksum for facts in about.values()):
        yield Paragraph("Each track's checksum, and where its mixture came from (run.json has each file's SHA-256):")
        yield Code(
            "\n".join(
                f"{(facts.checksum or 'not recorded')[:16]:16}  {facts.mixture:12}  {track}"
                for track, facts in about.items()
            )
        )
    if entries := bibliography(run):
        yield from (Folded("References"), Code(entries))


def _is_used(run: Run, package: str, suite: str) -> bool:
    return suite in run.stored_suites or any(package in run.suite(name).engine for name in run.stored_suites)


def bibliography(run: Run) -> str:
    text = Path(__file__).with_name("references.bib").read_text(encoding="utf-8")
    known = {match[1]: match[0] for match in re.finditer(r"^@\w+\{([^,]+),.*?^\}", text, re.MULTILINE | re.DOTALL)}
    used: list[SystemRecord | SuiteRecord] = [*map(run.system, run.stored_systems), *map(run.suite, run.stored_suites)]
    cited = dict.fromkeys(key for about in used for key in about.cite)
    return "\n\n".join(known.get(key, key.strip()) for key in cited)


def introduction(run: Run) -> Iterator[Block]:
    if note := run.dataset.get("note"):
        yield Paragraph(note)
    options = run.options
    if excerpt := options.get("excerpt"):
        yield Paragraph(f"Scores are of an excerpt of each track: up to {excerpt[1]:g} s from {excerpt[0]:g} s.")
    if options.get("vocal_gain") is not None:
        yield Paragraph(f"Each track was remixed from its stems, with the vocals at {options['vocal_gain']:+g} dB.")
    if stale := list(dict.fromkeys(f"{audio.key.algorithm} on {audio.key.track}" for audio in overwritten(run))):
        yield Paragraph(f"Some saved audio is not what was scored, and is left out: {first_few(stale)}. Run it again.")
    if failed := [row for row in run.rows if row.status == "failed"]:
        systems, tracks = list(dict.fromkeys(row.algorithm for row in failed)), {row.track for row in failed}
        named = first_few(list(map(wording.shortened(run).of, systems)))
        yield Paragraph(
            f"Scores of {named} failed, on {count(len(tracks), 'track')}. An average that lacks one is marked."
        )
