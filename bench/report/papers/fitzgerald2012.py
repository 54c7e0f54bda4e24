"""Tables 1-3 of FitzGerald 2012, which score median filtering at three vocal levels."""

from collections.abc import Iterator
from dataclasses import replace

from bench.core.console import Console
from bench.core.track import PAIR, Entry
from bench.report.caveats import track_count
from bench.report.document import Block, Line, Paragraph, Table, TableCell
from bench.report.papers.paper import Paper, mean_cell, method, published, rows, suite_of
from bench.store.model import Run

GAINS = (-6.0, 0.0, 6.0)
TABLES = {
    "1": ("Multipass Median filtering, which ours does without factorisation, and with unconfirmed settings", "MMF"),
    "2": ("Nearest Neighbour-Median Filtering", "NNM[neighbours=80,cutoff=0]"),
    "3": ("Nearest Neighbour-Median Filtering plus low pass filtering", "NNM[neighbours=80,cutoff=100]"),
}
_OURS, _PRINTED = ("SDR", "SIR", "SAR", "ISR"), ("SIR", "SAR", "ISR")


def blocks(run: Run) -> Iterator[Block]:
    tracks = {gain: [t for t in run.tracks if run.track(t).vocal_gain == gain] for gain in GAINS}
    over = track_count(run, tracks[0])
    yield Paragraph(
        "V is the vocals and T the backing track, with the vocals remixed at -6, 0 and +6 dB. The published values "
        "are of ten commercial recordings that are not available, so no difference is computed. The paper's text "
        "names SDR, SIR and SAR, while its columns are headed SIR, SAR and ISR: they are quoted as printed."
    )
    printed = {(row["table"], float(row["gain"]), row["target"]): row for row in published("fitzgerald2012")}
    for table, (title, algorithm) in TABLES.items():
        lines, ran = [], algorithm in run.algorithms  # a run that an earlier release stored has no MMF
        for target, letter in zip(PAIR, "VT", strict=True):
            for gain in GAINS:
                ours = [mean_cell(rows(run, tracks[gain], algorithm, target, m), 2) for m in _OURS if ran]
                theirs = [TableCell(text := printed[table, gain, target][metric], float(text)) for metric in _PRINTED]
                lines.append(Line((f"{gain:g}dB {letter}",), ours + theirs, target, target))
        columns = [f"Our {metric}" for metric in _OURS if ran] + [f"Published “{m}”" for m in _PRINTED]
        how = f"Ours: {algorithm}, mean over {over}; {method(run)}; in dB." if ran else "Published values only."
        caption = f"Performance Evaluation of {title}. {how}"
        yield Table(f"table-{table}", caption, ("Mix",), columns, lines, [], suite_of(run), table)


def _remix(entries: list[Entry], console: Console) -> list[Entry]:
    return [
        replace(entry, name=f"{entry.name} (vocals {gain:+g} dB)", title="", artist="", vocal_gain=gain)
        for entry in entries
        for gain in GAINS
    ]


PAPER = Paper(
    "FitzGerald 2012: nearest neighbours and median filtering",
    {"algos": [algorithm for _, algorithm in TABLES.values()]},
    blocks,
    prepare=_remix,
)
