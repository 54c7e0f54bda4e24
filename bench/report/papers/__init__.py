"""Papers reproduced: each one's protocol, published values (the .tsv files) and tables."""

from dataclasses import replace
from typing import Any

from bench.core import plugins, spec
from bench.core.console import Console
from bench.core.errors import BenchError, unknown
from bench.inputs import dataset
from bench.report import listeners, sections, signals
from bench.report import standard as standard
from bench.report.document import Block, Document, Figure, Heading
from bench.report.papers import fitzgerald2013, quoted
from bench.report.tables import suite_tables
from bench.store import ratings
from bench.store.audio import saved
from bench.store.model import Run

PAPERS = {
    "fitzgerald2013": fitzgerald2013.PAPER,
    "fitzgerald2012": quoted.FITZGERALD_2012,
    "sofianos2010": quoted.SOFIANOS_2010,
    "durrieu2009": quoted.DURRIEU_2009,
}


def protocol(name: str, settings: dict[str, Any], console: Console) -> dict[str, Any]:
    """Return the settings of the experiment that reproduces a paper, given the user's settings."""
    if (name := name.lower()) not in PAPERS:
        raise unknown("paper", name, PAPERS)
    paper, settings = PAPERS[name], dict(settings)
    suites = [
        plugins.find("metrics", suite) for suite in spec.split(settings.get("metrics") or paper.default_suite(console))
    ]
    if len(suites) > 1 or suites[0].name not in paper.suites:
        raise BenchError(f"{name} is scored with one of: {', '.join(paper.suites)}")
    if check := suites[0].load().check:  # before any download
        check(settings.get("engine", ""))
    songs = dataset.find(settings.pop("dataset", "sisec2011"), console)
    entries = dataset.select(songs.entries, settings.pop("tracks", ()), settings.pop("subset", None))
    settings |= {"dataset": replace(songs, entries=paper.prepare(entries, console)), "metrics": [suites[0].name]}
    return {"name": name, **settings, **paper.settings, "paper": name}


def document(run: Run, *, whole: bool) -> Document:
    """Return the report of a run that reproduces a paper. Unless `whole`, it is a short one with no figures."""
    if run.paper not in PAPERS:
        raise unknown("paper", run.paper, PAPERS)
    paper = PAPERS[run.paper]
    blocks: list[Block] = [
        *sections.introduction(run),
        *(paper.blocks if whole else paper.summary or paper.blocks)(ratings.without_medians(run)),
    ]
    if not whole:
        return Document("", [block for block in blocks if not isinstance(block, Figure)])
    if heard := listeners.section(run):
        rated = [tables.averages() for tables in suite_tables(run) if tables.suite == run.rated_suite]
        blocks += [heard[0], *rated, *heard[1:]]
    if tracks := saved(run):
        blocks += [Heading("Listening"), *signals.spectrogram_figures(run)]
        blocks += [Heading(run.title(track), level=3, track=track) for track in tracks]
    blocks += [*sections.failures_and_warnings(run), *sections.guessed(run), *sections.provenance(run)]
    return Document(f"Reproducing {paper.title}", blocks)
