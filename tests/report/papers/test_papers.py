import re
import sys
from pathlib import Path

import pytest

import bench as api
from bench.core.console import Console
from bench.report import papers
from bench.report.document import Bullets, Paragraph, Table
from bench.report.papers import fitzgerald2013
from bench.report.papers.paper import published
from bench.store import folder
from bench.store.model import Row, Run
from support import ROOT, SHARED, bench, dataset, stems, write

THREE = {"tamy-que_pena_tanto_faz": 13, "bearlin-roads": 14, "ultimate_nz_tour": 18}


def made_up_run(offset, suite="peass", seconds=THREE):
    """Scores that are the published ones plus `offset`."""
    printed = {(row["table"], row["algorithm"]): row for row in published("fitzgerald2013")}
    rows = [
        Row(
            song,
            algorithm,
            "vocals",
            suite,
            metric,
            float(printed[fitzgerald2013.SONGS[song][0], column][metric]) + offset,
        )
        for song in THREE
        for algorithm, column in (fitzgerald2013.UNIT_GAIN | fitzgerald2013.LOUDER | fitzgerald2013.INFERRED).items()
        for metric in fitzgerald2013.METRICS
    ]
    return Run(rows, {"paper": "fitzgerald2013", "tracks": {song: {"seconds": s} for song, s in seconds.items()}})


def parts(run):
    blocks = papers.document(run, whole=True).blocks
    tables = {block.number: block for block in blocks if isinstance(block, Table)}
    return tables, " ".join(block.text for block in blocks if isinstance(block, Paragraph))


def cell(table, stub, column):
    found = next(line for line in table.lines if line.stubs[0] == stub).cells[table.columns.index(column)]
    return f"{found.text} {found.detail}".strip()


def test_the_papers_shape_and_like_with_like():
    tables, text = parts(made_up_run(0.3))
    assert list(tables)[:7] == list("A123456")
    assert tables["3"].columns == ["NNM", "Ad", "NNAd", "dNNAd"]
    assert [line.stubs[0] for line in tables["3"].lines] == ["OPS", "TPS", "APS", "IPS", "SDR", "SAR", "SIR", "ISR"]
    assert cell(tables["3"], "SAR", "NNM") == "22.5 (22.2, +0.3)"
    assert cell(tables["2"], "SDR", "Ad") == "(-1.39)"
    assert cell(tables["1"], "SDR", "NNM") == "2.9 (2.6, +0.3)"  # the mean of 3.3, 3.4 and 1.2, not the printed 3.2
    assert cell(tables["1p"], "SDR", "dNNAd") == "4.1 (1.2)"
    assert "48 cells in dB differ from the paper by 0.30 on average" in text
    assert re.findall(r"The (\w+) column of the paper's Table 1 is not", text) == ["dNNAd"]


def verdict(run):
    """Its words, and the rows of its table."""
    heading, answer, table, claims = papers.document(run, whole=True).blocks[:4]
    assert heading.text == "Verdict" and isinstance(claims, Bullets)
    rows = {line.stubs[0]: " ".join(cell.text for cell in line.cells) for line in table.lines}
    return " ".join([answer.text, *table.notes, *claims.items]), rows


def moved(run, algorithm, by):
    return Run([r._replace(value=r.value + by) if r.algorithm == algorithm else r for r in run.rows], run.record)


def test_the_verdict_is_computed_from_the_run():
    run = made_up_run(0.3)
    said, rows = verdict(run)
    assert rows == dict.fromkeys(fitzgerald2013.UNIT_GAIN, "0.30 0.3 reproduced 0.30 0.3 reproduced")
    assert "inferred from those same songs, all four algorithms are reproduced." in said
    assert "beat NNM and Ad: on OPS it holds; on SDR it fails, even in the paper's scores of these songs" in said
    assert "though Ad is near the limit" in verdict(moved(run, "Ad[gain=1.5,cutoff=129]", 0.19))[0]
    said, rows = verdict(moved(run, "NNAd[cutoff=0]", -20))
    assert (
        rows["NNAd"] == "0.30 0.3 reproduced 19.70 19.7 not reproduced"
        and "only NNM, Ad and dNNAd are reproduced" in said
    )
    assert "ahead of dNNAd: on OPS it holds with the stated settings and the paper's scores of these songs, and" in said


def test_a_cited_figure_is_in_the_table_that_is_named():
    run = moved(made_up_run(0.3), "NNAd[cutoff=0]", -20)
    tables, text = parts(run)
    number, metric = re.search(r"is 19\.7, in Table (\w+)'s (\w+)", verdict(run)[0]).groups()
    assert cell(tables[number], metric, "NNAd").endswith(", -19.7)")
    for metric, number in (found := re.findall(r"19\.7 at worst \(\S+, (\w+), Table (\w+)\)", text)):
        assert cell(tables[number], metric, "NNAd").endswith(", -19.7)")
    assert len(found) == 2


def test_a_reproduction_stored_with_one_stage_has_that_as_its_inferred_setting():
    run = made_up_run(0.3)
    said, _ = verdict(
        Run([row._replace(algorithm=row.algorithm.replace(",stages=2", "")) for row in run.rows], run.record)
    )
    assert "NNAd[cutoff=0] and dNNAd[gain=1.5,cutoff=129]." in said


def test_a_reproduction_stored_before_the_cut_off_was_inferred_claims_only_the_gain():
    run = made_up_run(0.3)
    said, _ = verdict(Run([row for row in run.rows if "cutoff" not in row.algorithm], run.record))
    assert "not stated in the paper: Ad[gain=1.5] and dNNAd[gain=1.5]." in said and "cutoff" not in said


def test_no_difference_for_another_metric_or_another_excerpt():
    tables, _ = parts(made_up_run(0.3, "bss", {**THREE, "bearlin-roads": 200}))
    assert cell(tables["3"], "SAR", "NNM") == "22.5 (22.2)"
    assert cell(tables["3"], "SDR", "NNM") == "3.6 (3.3, +0.3)"
    assert cell(tables["4"], "SDR", "NNM") == "(3.4)"


def test_a_failed_cell_is_left_out_of_both_means():
    run = made_up_run(0)
    run.rows[:8] = [row._replace(value=float("nan"), status="failed") for row in run.rows[:8]]
    assert cell(parts(run)[0]["1"], "SDR", "NNM") == "2.3 (2 of 3) (2.3, +0.0)"


@pytest.mark.skipif(not SHARED.is_dir(), reason="the paper's text is not in ../shared")
def test_published_values_are_as_printed():
    text = (SHARED / "papers" / "fitzgerald2013-adress-nearest-neighbours.txt").read_text(encoding="utf-8")
    rows = published("fitzgerald2013")
    for table in "123456":
        for metric in fitzgerald2013.METRICS:
            assert " ".join([metric, *(row[metric] for row in rows if row["table"] == table)]) + "\n" in text


def test_the_committed_reproduction_agrees_with_the_paper_and_with_its_report(monkeypatch):
    run = folder.load(ROOT / "results" / "baselines" / "paper")
    comparison = fitzgerald2013.Comparison(run)
    points = [point for point in comparison.points(fitzgerald2013.WITH_GAIN) if point.unit == "dB"]
    assert len(points) == 48
    assert sum(point.gap for point in points) / 48 <= 0.6
    assert sum(point.gap for point in points if point.algorithm == "NNM") / 12 <= 0.2
    inferred = [point.gap for point in comparison.points(fitzgerald2013.INFERRED) if point.unit == "dB"]
    assert len(inferred) == 48 and sum(inferred) / 48 <= 0.25
    assert max(sum(inferred[first : first + 12]) / 12 for first in range(0, 48, 12)) <= 0.45
    monkeypatch.setenv("COLUMNS", "80")
    shown = bench("report", run.folder, "--name", "paper").stdout
    headings = [line for line in shown.splitlines() if line.startswith(" Metric")]
    assert [line.split() for line in headings] == [["Metric", "NNM", "Ad", "NNAd", "dNNAd"]] * 6
    assert max(len(line) for line in shown.splitlines() if line.startswith(" ")) <= 80
    assert Path("reports/paper/report.md").read_text(encoding="utf-8") == (ROOT / "reports/paper/report.md").read_text(
        encoding="utf-8"
    )


def test_without_python_peass_it_uses_the_ratios_and_says_so(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "peass", None)
    settings = papers.protocol("fitzgerald2013", {"dataset": dataset(names=["bearlin-roads"])}, Console())
    assert settings["metrics"] == ["peass-ratios"]
    assert "uses peass-ratios" in capsys.readouterr().err


def test_fitzgerald2013_from_the_command_line():
    made = stems()
    write(Path("set"), {f"dev1__bearlin-roads__snip_85_99__{name}": audio for name, audio in made.items()})
    shown = bench("reproduce", "--dataset", "set", "--metrics", "peass-ratios").stdout
    ours = api.load("results/fitzgerald2013").query("algorithm == 'NNM' and metric == 'SDR'").value.item()
    assert f"(3.4, {ours - 3.4:+.1f})" in shown and shown.rstrip().endswith("no algorithm is reproduced.")
    assert shown.count("not scored") == 1 and "not available" not in shown and "(20.5)" not in shown
    assert "none of the paper's songs" in bench("reproduce", "--dataset", "demo", status=2).stderr


@pytest.mark.parametrize(
    ("paper", "number", "stub", "column", "pattern"),
    [
        ("fitzgerald2012", "3", "-6dB V", "Published “SIR”", r"0\.17"),
        ("sofianos2010", "I", "Our mean", "Mix SDR", r"-\d+\.\d"),
        ("durrieu2009", "1", "VU-IMM1", "gSDR", r"-?\d+\.\d/-?\d+\.\d \(9\.3/8\.2\)"),
    ],
)
def test_the_other_protocols_on_any_dataset(paper, number, stub, column, pattern):
    bench("reproduce", paper, "--dataset", dataset(names=["a"], seconds=0.5))
    run = folder.load(Path("results", paper))
    assert re.fullmatch(pattern, cell(parts(run)[0][number], stub, column))
    assert not re.search(
        r"\(\d+\.\d, [+-]\d", Path("reports", paper, "report.md").read_text(encoding="utf-8")
    )  # no differences
    if paper == "fitzgerald2012":
        assert [about["vocal_gain"] for about in run.record["tracks"].values()] == [-6, 0, 6]
