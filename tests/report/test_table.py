"""`bench table` and `bench.table`, against pandas and SciPy by hand."""

import csv
import gzip
import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bench as api
import hostile
from bench.core.console import Console
from bench.core.track import FOUR_STEMS
from bench.report import leaderboard, standings, statistics
from bench.report.ranking import Request
from bench.report.render import latex
from bench.store import selection
from bench.store.selection import Selection
from scores import SONGS, stored
from support import ROOT, SHARED, bench, compiled, dataset, link, needs_pdflatex

MUSDB = standings.musdb_test_songs()
DEMUCS = SHARED / "data" / "demucs-v2-scores"


def shown(*runs, group=None, against=None, published=False, **chosen):
    request = Request(Selection(**{key: [text] for key, text in chosen.items()}), group or {}, against, published)
    return leaderboard.as_table(request.standings(selection.together(list(map(Path, runs)), Console())))


def test_the_options_choose_and_order_and_the_values_are_pandas():
    stored("x", {"a": 3, "b": 6, "c[n=1,m=2]": 4})
    scores = api.load("x")
    medians = scores.groupby(["metric", "target", "algorithm"]).value.median()
    table = api.table("x")
    assert list(table.index) == ["b", "c[n=1,m=2]", "a"]
    assert list(table)[:5] == [f"{target} SDR" for target in (*FOUR_STEMS, "mean")]
    assert table.loc["a", "mean SDR"] == pytest.approx(np.mean([medians["SDR", stem, "a"] for stem in FOUR_STEMS]))
    assert api.table(scores, targets="mean")["mean SDR"].equals(table["mean SDR"])

    table = api.table("x", algos="c[n=1,m=2],A", targets="bass,Vocal", metrics="sar,bss4:SDR")
    assert list(table.index) == ["c[n=1,m=2]", "a"]
    assert list(table)[:4] == ["bass SAR", "vocals SAR", "bass SDR", "vocals SDR"]
    assert table.loc["a", "vocals SAR"] == medians["SAR", "vocals", "a"]

    table = api.table("x", tracks=["*No. [12]", "Band 3 - It_s No_ 3"], aggregate="mean")
    three = scores[scores.track.isin(list(SONGS)[1:4])].query(
        "algorithm == 'b' and target == 'drums' and metric == 'SDR'"
    )
    assert (
        table.loc["b", "drums SDR"] == pytest.approx(three.value.mean()) and "over 3 tracks" in table.attrs["caption"]
    )
    for wrong in ({"algos": "d"}, {"metrics": "uSDR"}, {"targets": "piano"}, {"against": "d"}, {"sort": "SIR"}):
        with pytest.raises(api.BenchError):
            api.table("x", **wrong)


def test_suites_side_by_side_go_by_the_papers_names():
    scores = api.run(["Mix", "IRM"], dataset(), metrics="cSDR,uSDR", targets="vocals")
    table = api.table(scores, metrics="uSDR,cSDR")
    assert list(table)[:2] == ["vocals uSDR", "vocals cSDR"] and table.note["IRM"] == "oracle"
    plain = scores.query("suite == 'sdr' and algorithm == 'Mix'").value.mean()
    assert table.loc["Mix", "vocals uSDR"] == pytest.approx(plain)


def test_a_group_and_its_tests_are_scipys():
    stored("x", {"base": 5, "seed=1": 6, "seed=2": 6.5, "seed=3": 6.2, "same": 5, "bad": 1})
    vocals = api.load("x").query("target == 'vocals' and metric == 'SDR'")
    by_track = vocals.pivot(index="track", columns="algorithm", values="value")
    seeds = by_track[["seed=1", "seed=2", "seed=3"]]
    table = api.table("x", targets="vocals", group="Ours=seed=*", against="base")
    assert table.loc["Ours", "vocals SDR"] == pytest.approx(seeds.median().mean())
    assert table.loc["Ours", "vocals SDR sd"] == pytest.approx(seeds.median().std(ddof=1))
    others = {"Ours": seeds.mean(axis=1), "same": by_track["same"], "bad": by_track["bad"]}
    wanted = statistics.holm([stats.wilcoxon(values, by_track["base"]).pvalue for values in others.values()])
    assert list(table.loc[list(others), "vocals SDR p"]) == pytest.approx(wanted)
    cells = {
        line.stubs[0]: line.cells[0].text
        for line in shown("x", targets="vocals", group={"Ours": ["seed=*"]}, against="base").lines
    }
    assert {name: re.sub(r"[\d.]+", "", text) for name, text in cells.items()} == {
        **{"Ours": " ± ↑", "bad": "↓", "same": "", "base": ""}
    }


def test_a_warning_is_marked_only_where_it_concerns_a_shown_cell():
    late = {"track": next(iter(SONGS)), "algorithm": "b", "message": "the drums estimate is 1105 samples late"}
    stored("x", {"a": 3, "b": 6}, warnings=[late])
    table = shown("x")
    assert table.lines[0].stubs == ("b (warning)",) and "1105 samples late" in table.notes[-1]
    for table in (shown("x", targets="vocals"), shown("x", tracks="*No. 2"), shown("x", algos="a")):
        assert "arning" not in repr(table)
    assert "b (warning)" in bench("report", "x", "--targets", "drums", "--metrics", "SDR").stdout


def test_published_rows_stand_only_beside_the_fifty_whole_songs():
    spelt = {title.replace("'", "_"): seconds for title, seconds in MUSDB.items()}
    table = api.table(stored("whole", {"mine": 6}, spelt), published=True, algos="*")
    best = api.table("whole", published=True)
    for has_extra in (False, True):
        kind = table[(table["extra data"] != "no") == has_extra].drop("mine", errors="ignore")
        assert len(best) < 10 and {kind["vocals SDR"].idxmax(), kind["mean SDR"].idxmax()} <= set(best.index)
    assert table.loc["BSRNN", "vocals SDR"] == 10.01 and table.source["BSRNN"].startswith("published: magronp/bsrnn")
    assert table.loc["Spleeter (mask)", "extra data"] == "25,000 songs" and not any("MSST" in n for n in table.index)
    lines = shown("whole", published=True, algos="Hybrid Demucs,mine").lines
    assert [line.stubs[0] for line in lines] == ["Hybrid Demucs", "mine"] and lines[0].cells[-1].text == "7.7"
    refused = {
        "lasts 6 s": (stored("clips", {"mine": 6}, dict.fromkeys(MUSDB, 6)), {}),
        "lack 1 of them": (stored("fewer", {"mine": 6}, dict(list(MUSDB.items())[1:])), {}),
        "8 other tracks": (stored("more", {"mine": 6}, MUSDB | SONGS), {}),
        "this is the mean": ("whole", {"aggregate": "mean"}),
        "this is bss4:SIR": ("whole", {"metrics": "SIR"}),
    }
    for why, (run, options) in refused.items():
        with pytest.warns(UserWarning, match=why):
            assert list(api.table(run, published=True, **options).index) == ["mine"]


@pytest.mark.skipif(not DEMUCS.is_dir(), reason="Demucs's scores are not in ../shared")
def test_the_readmes_table_from_demucss_scores_as_they_lie():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    link(Path("demucs-v2-scores"), DEMUCS)
    command = shlex.split(re.search(r"^bench (table demucs-v2-scores .*)$", readme, re.MULTILINE)[1])
    rows = [re.split(r" *\| *", line) for line in bench(*command).stdout.splitlines() if line.startswith("| ")]
    assert next(row for row in rows if row[1] == "OpenUnmix")[5:9] == ["6.32", "5.73", "5.23", "4.02"]
    printed = [re.split(r" *\| *", line) for line in readme.splitlines() if re.match(r"\| (Demucs|Open|BS-)", line)]
    assert len(printed) >= 3 and all(row in rows for row in printed)


@pytest.mark.skipif(not SHARED.is_dir(), reason="published.tsv is not in ../shared")
def test_published_values_are_as_quoted():
    tables = (csv.DictReader(path.read_text("utf-8").splitlines(), delimiter="\t") for path in SHARED.glob("publ*.tsv"))
    assert {(each.name, *key): x for each in standings.published_systems() for key, x in each.scores.items()} == {
        (row["system"], row["suite"].partition(",")[0], target): row[target]
        for rows in tables
        for row in rows
        for target in (*FOUR_STEMS, "mean")
        if row[target]
    }


def test_gzipped_json_in_samples_under_folders_of_one_name():
    def write(path, value, second=44100):
        metrics = dict.fromkeys(("SDR", "ISR", "SIR", "SAR"), value)
        frames = [{"time": n * second, "duration": second, "metrics": metrics} for n in range(3)]
        Path("json", path).parent.mkdir(parents=True, exist_ok=True)
        Path("json", path).write_bytes(
            gzip.compress(json.dumps({"targets": [{"name": "vocals", "frames": frames}]}).encode())
        )

    write("v1/umx/test/I'm.json.gz", 1)
    write("v2/umx/test/I'm.json.gz", 2)
    write("lr=3/results/test/I_m.json.gz", 3)
    table = api.table("json")
    assert dict(table["vocals SDR"]) == {"lr=3": 3, "v2/umx": 2, "v1/umx": 1} and "1 track." in table.attrs["caption"]
    write("long/test/I'm.json.gz", 4, second=88200)
    with pytest.raises(api.BenchError, match="not 1 s long"):
        api.table("json")
    Path("json/long/test/I'm.json.gz").write_bytes(gzip.compress(b"{}" * 99)[:20])
    with pytest.raises(api.BenchError, match=r"I'm\.json\.gz: not a whole gzip file"):
        api.table("json")


def test_csv_has_full_precision_and_keeps_names_as_text():
    stored("x", {"=cmd()": 3, "a,b": 4})
    rows = list(csv.DictReader(io.StringIO(bench("table", "x", "--format", "csv").stdout)))
    assert [row["system"] for row in rows] == ["a,b", "'=cmd()"]
    assert float(rows[0]["bass SDR"]) == api.table("x").loc["a,b", "bass SDR"]


ARTICLE = r"""\documentclass[twocolumn,%s]{article}\usepackage{booktabs}
\setlength{\textwidth}{172mm}\setlength{\columnsep}{8mm}\setlength{\oddsidemargin}{-6mm}
\begin{document}%s\end{document}"""


def article(tables, size="10pt"):
    text = "Some text of the paper, to show where its columns end. " * 30
    pages = (f"{text}\n\n{latex.for_paper(table, f'tab:{n}')}\n{text}\\clearpage" for n, table in enumerate(tables))
    Path("paper.tex").write_text(ARTICLE % (size, "\n".join(pages)), encoding="utf-8")
    compiled(".", "paper")
    return re.findall(r"\\begin\{(table\*?)\}", Path("paper.tex").read_text(encoding="utf-8"))


@needs_pdflatex
def test_tables_of_2_and_12_systems_fit_a_two_column_paper():
    stored("2", {"Open-Unmix": 5, "Ours": 10.5})
    stored("12", {f"HT Demucs v{n}": 2 * n - 11 for n in range(12)})
    tables = [shown(run, metrics=metrics) for run in ("2", "12") for metrics in ("SDR", "SDR,SIR,SAR")]
    tables.append(shown("12", metrics="SDR,SIR,SAR", targets="vocals", against="HT Demucs v3"))
    assert article(tables) == ["table", "table*", "table", "table*", "table"]
    assert r"\label{tab:main}" in bench("table", "2", "--format", "latex", "--label", "tab:main").stdout


@pytest.mark.slow
@needs_pdflatex
def test_any_table_fits_whatever_its_names_marks_and_size():
    random, tables = np.random.default_rng(0), []
    names = [*hostile.ALGORITHMS, *hostile.TRACKS, "Þórr «1»", "MMM WWW", *(f"model_{n}" for n in range(50))]
    stored("x", {name: random.uniform(-30, 30) for name in names}, MUSDB)
    for _ in range(12):
        systems = [str(name) for name in random.permutation(names)[: random.choice([3, 4, 12, 60])]]
        chosen = Selection(
            systems,
            random.permutation(FOUR_STEMS)[: random.integers(1, 5)].tolist(),
            ["SDR", "SIR", "SAR", "ISR"][: random.integers(1, 5)],
        )
        group = {"Seeds": systems[1:3]} if random.random() < 0.5 else {}
        request = Request(chosen, group, systems[0] if len(systems) < 60 else None, random.random() < 0.3)
        tables.append(leaderboard.as_table(request.standings(selection.together([Path("x")], Console()))))
    assert set(article(tables, "12pt")) == {"table", "table*"}


def test_lists_of_globs_runs_names_and_sorting_by_one_suites_metric():
    stored("x", {"NNM": 1, "NNM[a=1,b=2]": 2, "Ad": 3})
    stored("y", {"Ad": 4, "Mix": 0})
    assert len(api.table("x", algos="NNM*,*")) == 3 and list(api.table("x", algos="NNM[a=*,b=2]").index) == [
        "NNM[a=1,b=2]"
    ]
    assert list(api.table("x", "y", algos="y").index) == ["Ad (y)", "Mix"]
    scores = api.run(["Mix", "Ad"], dataset(), metrics="bss4,sdr", targets="vocals")
    scores.loc[scores.algorithm == "Mix", "value"] = np.where(
        scores.query("algorithm == 'Mix'").suite == "sdr", 99, -99
    )
    firsts = [api.table(scores, sort=sort).index[0] for sort in ("sdr:SDR", "vocals:uSDR", "bss4:SDR:vocals", "sdr")]
    assert firsts == ["Mix", "Mix", "Ad", "Ad"]


def test_each_marked_row_has_one_note_with_its_gravest_warning():
    def warning(name, song, kind):
        return {"track": song, "algorithm": name, "kind": kind, "target": "", "message": f"it is {kind}"}

    names = [f"s{n}" for n in range(9)]
    mild = [warning(name, song, "rescaled") for name in names for song in SONGS]
    stored("x", dict.fromkeys(names, 3), warnings=[*mild, warning("s8", next(iter(SONGS)), "inverted")])
    notes = shown("x", algos="s*").notes[1:]
    assert len(notes) == 9 and "is inverted. Its run has 8 more" in notes[-1]
    done = bench("table", "x", "--format", "latex", "--no-warnings")
    assert "warning" not in done.stdout and "inverted" not in done.stdout and "is inverted" in done.stderr
