"""What each paper's module provides, and the functions that those modules share."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.core.console import Console
from bench.core.track import Entry
from bench.report import statistics
from bench.report.document import Block, TableCell, number
from bench.report.grid import Average
from bench.report.tables import k_of_n, marked_cell
from bench.report.wording import variant
from bench.store.model import Key, Row, Run

NOT_AVAILABLE = "not available"

# How SiSEC 2011 cut each song: first and last second.
EXCERPTS = {
    "another_dreamer-the_ones_we_love": (69, 94),
    "tamy-que_pena_tanto_faz": (6, 19),
    "bearlin-roads": (85, 99),
    "fort_minor-remember_the_name": (54, 78),
    "ultimate_nz_tour": (43, 61),
}


@dataclass(frozen=True)
class Paper:
    title: str
    settings: Mapping[str, Any]  # the arguments of the paper's Experiment
    blocks: Callable[[Run], Iterator[Block]]
    suites: tuple[str, ...] = ("bss", "bss4")
    default_suite: Callable[[Console], str] = lambda _: "bss"
    prepare: Callable[[list[Entry], Console], list[Entry]] = lambda entries, _: entries
    summary: Callable[[Run], Iterator[Block]] | None = None  # for the terminal, if not all of `blocks`


def published(paper: str) -> list[dict[str, str]]:
    """Return the rows of a paper's .tsv file. The values stay text, so that they keep the digits that were printed."""
    with Path(__file__).with_name(f"{paper}.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def is_sisec_excerpt(run: Run, track: str) -> bool:
    """Return whether a track is one of SiSEC 2011's excerpts, judged by name and length, and not cut or remixed."""
    about = run.track(track)
    if track not in EXCERPTS or about.excerpt or about.vocal_gain is not None:
        return False
    first, last = EXCERPTS[track]
    named = any(f"__snip_{first}_{last}__" in name for name in about.files)
    return named or abs((about.seconds or 0) - (last - first)) < 0.01


def suite_of(run: Run) -> str:
    return run.rows[0].suite


def method(run: Run) -> str:
    return variant(run, suite_of(run))


def rows(run: Run, tracks: Iterable[str], algorithm: str, target: str, metric: str) -> list[Row]:
    """Return a system's score row for each track, even if it failed. A track that lacks the target is left out."""
    candidates = (run.by_key.get(Key(track, algorithm, target, suite_of(run), metric)) for track in tracks)
    return [row for row in candidates if row and row.status != "absent"]


def mean_cell(own: list[Row], digits: int = 1) -> TableCell:
    """Return a table cell with the mean of the rows' scores. If some rows have none, add a count like `(4 of 5)`."""
    values = [row.value for row in own if row.exists]
    if not values or math.isnan(mean := statistics.average(values, "mean")):
        return TableCell(own[0].status if own and not values else NOT_AVAILABLE)
    is_unstable = any(row.status == "unstable" for row in own)
    return marked_cell(Average(mean, is_unstable=is_unstable), digits, k_of_n(len(values), len(own)))


def beside(ours: TableCell, printed: str, *, same: bool, value: float | None = None) -> TableCell:
    """Return our cell with the published value in brackets, and the difference too if both measure the `same` thing."""
    if not same or ours.value is None:
        return TableCell(ours.text, ours.value, detail=f"({printed})")
    difference = number(ours.value - (float(printed) if value is None else value), 1, signed=True)
    return TableCell(ours.text, ours.value, detail=f"({printed}, {difference})")
