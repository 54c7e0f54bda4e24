import html
import re
import shutil
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

import bench as api
import hostile
from bench.core.names import printable
from bench.report import standard
from bench.report.document import Table
from bench.report.render import latex, markdown
from bench.report.standings import View
from bench.store.model import Row, Run
from support import ROOT, bench, compiled, dataset, needs_pdflatex


@needs_pdflatex
@pytest.mark.parametrize(("tracks", "algorithms"), [(3, 3), (5, 30), (150, 10)])
@pytest.mark.slow
def test_latex_compiles_with_nothing_off_the_page(tracks, algorithms):
    hostile.stored("big", tracks, algorithms)
    shown = bench("report", "results/big", "--full").stdout
    assert "\x1b" not in shown and printable(hostile.TRACKS[2]) in shown
    compiled("reports/big")
    text = Path("reports/big/report.md").read_text(encoding="utf-8")
    assert text.count("Scores for ") == tracks and ("## Hardest tracks" in text) == (tracks == 150)
    assert ("claims nothing" in text) == (tracks < 6)
    assert text.rindex("## How to repeat this") > text.rindex("**Table") and "@article{vincent2006" in text


@needs_pdflatex
def test_a_table_needs_only_booktabs_and_the_committed_report_compiles():
    shutil.copytree(ROOT / "reports" / "paper", "paper")
    compiled("paper")
    body = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{tables/table-3}\end{document}"
    Path("paper/mine.tex").write_text(body, encoding="utf-8")
    compiled("paper", "mine")


@needs_pdflatex
def test_every_latin_character_is_typeset_or_spelt_out():
    text = "\n\n".join(latex.escape(chr(code) * 2) for code in (*range(0x250), *range(0x2000, 0x2030)))
    preamble = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern}"
    Path("all.tex").write_text(rf"{preamble}\begin{{document}}{text}\end{{document}}", encoding="utf-8")
    compiled(".", "all")


@pytest.mark.parametrize(
    "name", [*hostile.TRACKS, *hostile.ALGORITHMS, "![x](y)", "a\nb", "&amp;", "a\\|b", "~~x~~", "a__b _c_"]
)
def test_a_name_is_text_in_markdown(name):
    source = f"| {markdown.escape(name)} |\n|--|\n"
    (cell,) = re.findall(r"<th>(.*)</th>", MarkdownIt().enable(["table", "strikethrough"]).render(source))
    assert "<" not in cell and html.unescape(cell) == printable(name)


def averages(values, aggregate=None, **record):
    rows = [
        Row(f"t{index}", name, "vocals", "bss", "SDR", value, "ok" if value == value else "failed")
        for name, scores in values.items()
        for index, value in enumerate(scores)
    ]
    blocks = standard.full(Run(rows, {"name": "x", **record}), View(aggregate=aggregate)).blocks
    table = next(block for block in blocks if isinstance(block, Table) and block.name == "bss-average")
    return table, [("*" if cell.bold else "") + cell.text for cell in table.lines[0].cells]


def test_neither_an_oracle_nor_a_partial_average_is_best():
    values = {"a": [1, 2, 9], "b": [3, 3, 3], "partial": [8, 8, float("nan")], "IRM": [9, 9, 9]}
    table, cells = averages(values, algorithms={"a": {}, "b": {}, "partial": {}, "IRM": {"oracle": True}})
    assert cells == ["*4.00", "3.00", "8.00 (2 of 3)§", "9.00"]
    assert table.columns[-1] == "IRM (oracle)" and table.caption.startswith("Mean over 3 tracks")
    table, cells = averages({"a": values["a"], "b": values["b"]}, "median")
    assert cells == ["2.00", "*3.00"] and table.caption.startswith("Median")


def test_a_sweep_is_plotted_and_its_figure_goes_when_it_does(rendered_figures):
    table = api.run("NNM[neighbours=2|5|20,cutoff=0|300]", dataset(seconds=0.5), metrics="sdr", name="x")
    assert len(set(table.algorithm)) == 6
    figures = Path("reports/x/figures")
    assert {path.name for path in figures.glob("*sweep*")} == {
        f"sdr-sweep-{p}.{e}" for p in ("neighbours", "cutoff") for e in ("png", "pdf")
    }
    (figures / "mine.png").touch()
    api.run("Mix", "songs", metrics="sdr", name="x")
    assert not list(figures.glob("*sweep*")) and (figures / "mine.png").exists()
