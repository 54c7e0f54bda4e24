"""Table I of Sofianos, Ariyaeeinia and Polfreman 2010: SEMANICS, ADRess and the mixture."""

from collections.abc import Iterator

from bench.report.document import Block, Line, Paragraph, Table, TableCell
from bench.report.papers.paper import (
    NOT_AVAILABLE,
    Paper,
    beside,
    is_sisec_excerpt,
    mean_cell,
    method,
    published,
    rows,
    suite_of,
)
from bench.store.model import Run

_METRICS = ("SDR", "ISR", "SIR", "SAR")
_COLUMNS = [*((name, metric) for name in ("SEMANICS", "ADRess") for metric in _METRICS), ("Mix", "SDR")]
# The paper's title for each song that we may have. Its Tanto is a longer excerpt than SiSEC 2011's.
_TITLES = {"bearlin-roads": "Bearlin Roads", "tamy-que_pena_tanto_faz": "Tanto"}


def blocks(run: Run) -> Iterator[Block]:
    printed = {row["title"]: row for row in published("sofianos2010")}
    yield Paragraph(
        "Published values are in brackets. A difference follows only for Bearlin's Roads, which has the same source "
        "and length, and so is taken to be the same excerpt. The paper's Tanto is a 23 s excerpt of Tamy's song. We "
        "could place only six rows of the published SEMANICS columns with certainty, so no others are quoted."
    )
    lines = []
    for track in run.tracks:
        theirs = printed.pop(_TITLES.get(track, ""), None)
        same = track == "bearlin-roads" and is_sisec_excerpt(run, track)
        seconds = run.track(track).seconds
        length = f"{seconds:.1f}" if seconds else "–"
        cells = [TableCell(length, seconds, detail=f"({theirs['seconds']})" if theirs else "")]
        for name, metric in _COLUMNS:
            ours = mean_cell(rows(run, [track], name, "vocals", metric))
            cells.append(beside(ours, theirs[metric], same=same) if theirs and name == "SEMANICS" else ours)
        lines.append(Line((run.title(track),), cells, "ours", "vocals"))
    means = [mean_cell(rows(run, run.tracks, name, "vocals", metric)) for name, metric in _COLUMNS]
    lines.append(Line(("Our mean",), [TableCell(""), *means], "mean", "vocals"))
    for title, theirs in printed.items():
        quoted = [TableCell("–", detail=f"({theirs[column]})") for column in ("seconds", *_METRICS)]
        lines.append(Line((f"{title} ({NOT_AVAILABLE})",), quoted + [TableCell("–")] * 5, "published", "vocals"))
    columns = ["Dur. (s)", *(f"{name} {metric}" for name, metric in _COLUMNS)]
    caption = f"BSS Eval results for the vocals. {method(run)}; in dB. Each cell: ours, then (published, difference)."
    yield Table("table-1", caption, ("Title",), columns, lines, [], suite_of(run), "I")


PAPER = Paper("Sofianos et al. 2010: SEMANICS", {"algos": ["SEMANICS", "ADRess", "Mix"], "targets": ["vocals"]}, blocks)
