"""Tables 1 and 2 of Durrieu et al. 2009, which compare variants of the source/filter model."""

from collections.abc import Iterator

from bench.core.track import PAIR
from bench.report.caveats import track_count
from bench.report.document import Block, Line, Paragraph, Table, TableCell
from bench.report.papers.paper import Paper, mean_cell, method, published, rows, suite_of
from bench.store.model import Run

SYSTEMS = {
    "Mono": "Mono-IMM",
    "V-IMM0": "V-IMM[smooth=false]",
    "V-IMM1": "V-IMM",
    "VU-IMM0": "VU-IMM[smooth=false]",
    "VU-IMM1": "VU-IMM",
}
_SISEC_2008 = {"V-IMM": "V-IMM", "VU-IMM": "VU-IMM", "Ideal Binary Mask": "IBM"}
_METRICS = ("SDR", "ISR", "SIR", "SAR", "gSDR", "gSIR")
_TAMY = "tamy-que_pena_tanto_faz"


def blocks(run: Run) -> Iterator[Block]:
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
            pairs = [[mean_cell(rows(run, run.tracks, SYSTEMS[row["system"]], t, m)) for t in PAIR] for m in _METRICS]
            cells = [
                TableCell(f"{solo.text}/{rest.text}", solo.value, detail=f"({row[metric]})")
                for metric, (solo, rest) in zip(_METRICS, pairs, strict=True)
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
    yield Table("table-1", caption, ("Method",), list(_METRICS), first, [], suite_of(run), "1")
    caption = (
        f"Results for “Que Pena / Tanto Faz” by Tamy. A dash is a system that is not run here. {method(run)}; in dB."
    )
    yield Table("table-2", caption, ("System",), ["Singer SDR", "Guitar SDR"], second, [], suite_of(run), "2")


PAPER = Paper(
    "Durrieu et al. 2009: the stereo source/filter model",
    {"algos": [*SYSTEMS.values(), "IBM"], "improvement": True},
    blocks,
)
