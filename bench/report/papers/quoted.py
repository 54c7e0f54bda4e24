"""Three papers whose recordings we mostly lack, so that their values are only quoted beside ours."""

from collections.abc import Iterator
from dataclasses import replace

from bench.core.console import Console
from bench.core.track import PAIR, Entry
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
from bench.report.wording import track_count
from bench.store.model import Run

_DURRIEU_SYSTEMS = {
    "Mono": "Mono-IMM",
    "V-IMM0": "V-IMM[smooth=false]",
    "V-IMM1": "V-IMM",
    "VU-IMM0": "VU-IMM[smooth=false]",
    "VU-IMM1": "VU-IMM",
}
_SISEC_2008 = {"V-IMM": "V-IMM", "VU-IMM": "VU-IMM", "Ideal Binary Mask": "IBM"}
_DURRIEU_METRICS = ("SDR", "ISR", "SIR", "SAR", "gSDR", "gSIR")
_TAMY = "tamy-que_pena_tanto_faz"


def _durrieu2009(run: Run) -> Iterator[Block]:
    """Yield Tables 1 and 2 of Durrieu et al. 2009, which compare variants of the source/filter model."""
    iterations = run.system("V-IMM").parameters.get("iterations")
    yield Paragraph(
        "Published values are in brackets. They are of other recordings, so no difference is computed: Table 1 is of "
        "13 mixtures from the MTG MASS database, and Table 2 of SiSEC 2008's excerpt of Tamy's song, which is not "
        f"confirmed to be SiSEC 2011's. Ours use {iterations} iterations a round, and the paper 500. A 0 or 1 after "
        "a name is without or with smooth filters. gSDR and gSIR are gains over the mixture itself. The published "
        "Table 2 is of early versions of these systems."
    )
    first, second = [], []
    for row in published("durrieu2009"):
        if row["table"] == "1":
            pairs = [
                [mean_cell(rows(run, run.tracks, _DURRIEU_SYSTEMS[row["system"]], t, m)) for t in PAIR]
                for m in _DURRIEU_METRICS
            ]
            cells = [
                TableCell(f"{solo.text}/{rest.text}", solo.value, detail=f"({row[metric]})")
                for metric, (solo, rest) in zip(_DURRIEU_METRICS, pairs, strict=True)
            ]
            first.append(Line((row["system"],), cells))
        else:
            name = _SISEC_2008.get(row["system"])
            ours = [mean_cell(rows(run, [_TAMY], name, target, "SDR")) if name else TableCell("–") for target in PAIR]
            cells = [
                TableCell(c.text, c.value, detail=f"({v})") for c, v in zip(ours, row["SDR"].split("/"), strict=True)
            ]
            second.append(Line((row["system"] + (" (oracle)" if name == "IBM" else ""),), cells))
    over = track_count(run, run.tracks)
    caption = f"Average results: solo/accompaniment, as the mean over {over}. {method(run)}; in dB."
    yield Table("table-1", caption, ("Method",), list(_DURRIEU_METRICS), first, [], suite_of(run), "1")
    caption = (
        f"Results for “Que Pena / Tanto Faz” by Tamy. A dash is a system that is not run here. {method(run)}; in dB."
    )
    yield Table("table-2", caption, ("System",), ["Singer SDR", "Guitar SDR"], second, [], suite_of(run), "2")


DURRIEU_2009 = Paper(
    "Durrieu et al. 2009: the stereo source/filter model",
    {"algos": [*_DURRIEU_SYSTEMS.values(), "IBM"], "improvement": True},
    _durrieu2009,
)


_VOCAL_GAINS = (-6.0, 0.0, 6.0)
_FITZGERALD_TABLES = {
    "1": ("Multipass Median filtering, which ours does without factorisation, and with unconfirmed settings", "MMF"),
    "2": ("Nearest Neighbour-Median Filtering", "NNM[neighbours=80,cutoff=0]"),
    "3": ("Nearest Neighbour-Median Filtering plus low pass filtering", "NNM[neighbours=80,cutoff=100]"),
}
_OURS, _PRINTED = ("SDR", "SIR", "SAR", "ISR"), ("SIR", "SAR", "ISR")


def _fitzgerald2012(run: Run) -> Iterator[Block]:
    """Yield Tables 1-3 of FitzGerald 2012, which score median filtering at three vocal levels."""
    tracks = {gain: [t for t in run.tracks if run.track(t).vocal_gain == gain] for gain in _VOCAL_GAINS}
    over = track_count(run, tracks[0])
    yield Paragraph(
        "V is the vocals and T the backing track, with the vocals remixed at -6, 0 and +6 dB. The published values "
        "are of ten commercial recordings that are not available, so no difference is computed. The paper's text "
        "names SDR, SIR and SAR, while its columns are headed SIR, SAR and ISR: they are quoted as printed."
    )
    printed = {(row["table"], float(row["gain"]), row["target"]): row for row in published("fitzgerald2012")}
    for table, (title, algorithm) in _FITZGERALD_TABLES.items():
        lines, ran = [], algorithm in run.algorithms  # a run that an earlier release stored has no MMF
        for target, letter in zip(PAIR, "VT", strict=True):
            for gain in _VOCAL_GAINS:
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
        for gain in _VOCAL_GAINS
    ]


FITZGERALD_2012 = Paper(
    "FitzGerald 2012: nearest neighbours and median filtering",
    {"algos": [algorithm for _, algorithm in _FITZGERALD_TABLES.values()]},
    _fitzgerald2012,
    prepare=_remix,
)


_SOFIANOS_METRICS = ("SDR", "ISR", "SIR", "SAR")
_SOFIANOS_COLUMNS = [
    *((name, metric) for name in ("SEMANICS", "ADRess") for metric in _SOFIANOS_METRICS),
    ("Mix", "SDR"),
]
# The paper's title for each song that we may have. Its Tanto is a longer excerpt than SiSEC 2011's.
_TITLES = {"bearlin-roads": "Bearlin Roads", "tamy-que_pena_tanto_faz": "Tanto"}


def _sofianos2010(run: Run) -> Iterator[Block]:
    """Yield Table I of Sofianos, Ariyaeeinia and Polfreman 2010: SEMANICS, ADRess and the mixture."""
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
        for name, metric in _SOFIANOS_COLUMNS:
            ours = mean_cell(rows(run, [track], name, "vocals", metric))
            cells.append(beside(ours, theirs[metric], same=same) if theirs and name == "SEMANICS" else ours)
        lines.append(Line((run.title(track),), cells, "ours", "vocals"))
    means = [mean_cell(rows(run, run.tracks, name, "vocals", metric)) for name, metric in _SOFIANOS_COLUMNS]
    lines.append(Line(("Our mean",), [TableCell(""), *means], "mean", "vocals"))
    for title, theirs in printed.items():
        quoted = [TableCell("–", detail=f"({theirs[column]})") for column in ("seconds", *_SOFIANOS_METRICS)]
        lines.append(Line((f"{title} ({NOT_AVAILABLE})",), quoted + [TableCell("–")] * 5, "published", "vocals"))
    columns = ["Dur. (s)", *(f"{name} {metric}" for name, metric in _SOFIANOS_COLUMNS)]
    caption = f"BSS Eval results for the vocals. {method(run)}; in dB. Each cell: ours, then (published, difference)."
    yield Table("table-1", caption, ("Title",), columns, lines, [], suite_of(run), "I")


SOFIANOS_2010 = Paper(
    "Sofianos et al. 2010: SEMANICS", {"algos": ["SEMANICS", "ADRess", "Mix"], "targets": ["vocals"]}, _sofianos2010
)
