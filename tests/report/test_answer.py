"""The sentence, the last screen and the first one, against SciPy and pandas by hand."""

import inspect
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import stats

import bench as api
from bench.core.track import PAIR
from bench.report import publish, standard, standings, statistics, wording
from bench.report.document import Answer, Chart, Figure, Glossary, Table
from bench.report.render import page
from bench.report.standings import View
from bench.store import folder
from bench.store.model import Row, Run
from scores import stored
from support import dataset, track

NAN = math.nan


def run_of(scores, lower=False, **algorithms):
    """From each system's vocal SDR on each track. NaN is a failure."""
    rows = [
        Row(f"t{index}", name, "vocals", "bss", "SDR", value, "failed" if math.isnan(value) else "ok")
        for name, values in scores.items()
        for index, value in enumerate(values)
    ]
    suite = {"variant": "made up", "metrics": {"SDR": "dB"}, "lower": ["SDR"] if lower else []}
    return Run(rows, {"name": "x", "suites": {"bss": suite}, "algorithms": algorithms})


def sentence(scores, **options):
    return standard.summary(run_of(scores, **options)).blocks[-1].text


def screen(run, capsys, monkeypatch, **options):
    """The lines of a terminal of 80 columns, in which prose is wrapped."""
    for name, value in {"COLUMNS": "80", "FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    capsys.readouterr()
    publish.show(run, **options)
    return re.sub(r"\x1b\[[\d;]*m", "", capsys.readouterr().out).splitlines()


EIGHT = np.arange(8.0)
STEPS = 1 + EIGHT / 100  # distinct differences, so that no ranks tie
SENTENCES = {
    "too few": (
        {"a": [1, 2, 3], "b": [3, 4, 5]},
        "b has the best vocal SDR: 4.00 dB, which is 2.00 dB ahead of a. Three tracks are too few to tell them apart.",
    ),
    "clear": ({"a": EIGHT, "b": EIGHT + STEPS}, "The lead is significant: it wins on 8 of 8 tracks (p = 0.008)."),
    "unclear": ({"a": EIGHT, "b": EIGHT + STEPS * (-1) ** EIGHT * -1}, "cannot tell them apart: b wins on 4 of 8"),
    "one lucky track": (
        {"a": [*range(11), 90], "b": [*(np.arange(11) + 1.0), 12]},
        "a has the best vocal SDR: 12.08 dB, which is 5.58 dB ahead of b. But track by track b is better than a: "
        "it wins on 11 of 12",
    ),
    "too many systems": ({f"s{n}": EIGHT + n for n in range(5)}, "Eight tracks are too few to tell 5 systems apart."),
    "third place": (
        {"a": EIGHT + STEPS, "b": EIGHT, "c": EIGHT + np.array([3, -4] * 4) * STEPS},
        "The lead is significant (p = 0.023, corrected for 3 tests), but the tracks cannot tell a from c.",
    ),
    "tie": ({"a": [2.001], "b": [2.0], "c": [1]}, "a and b tie for the best vocal SDR, at 2.00 dB."),
    "a tie that the test breaks": ({"a": EIGHT, "b": EIGHT + STEPS / 1e3}, "3.50 dB. But track by track b is better"),
    "the same scores": ({"a": EIGHT, "b": EIGHT}, "at 3.50 dB. The tracks cannot tell them apart."),
    "alone": ({"a": [1, 2]}, "a scores 1.50 dB in vocal SDR, on 2 tracks."),
    "alone and partial": ({"a": [7, 8, NAN]}, "a scores 7.50 dB in vocal SDR, on only 2 of the 3 tracks."),
    "ahead but partial": (
        {"a": [1] * 5, "b": [2] * 5, "c": [9, 9, 9, 9, NAN]},
        "Of the systems that can be ranked, b has the best vocal SDR: 2.00 dB, which is 1.00 dB ahead of a. "
        "Five tracks are too few to tell them apart. c has 9.00 dB, but on only 4 of the 5 tracks.",
    ),
    "perfect": ({"a": [math.inf, 1], "b": [2, 2]}, "a has the best vocal SDR: inf dB, ahead of b."),
    "nothing": ({"a": [NAN]}, "No system has a score for vocal SDR."),
}


@pytest.mark.parametrize(("scores", "said"), SENTENCES.values(), ids=SENTENCES)
def test_the_sentence(scores, said):
    assert said in sentence(scores)


def test_the_sentence_passes_over_oracles_and_follows_the_metrics_direction():
    scores = {"IRM": [9, 9], "a": [1, 1], "b": [2, 2]}
    assert sentence(scores, IRM={"oracle": True}).startswith("Oracles aside, b has the best vocal SDR: 2.00 dB")
    assert sentence(scores, lower=True).startswith("a has the best vocal SDR: 1.00 dB, which is 1.00 dB ahead of b.")


def test_unranked_systems_come_last_and_oracles_do_not_weaken_the_test():
    scores = {
        "a": EIGHT + STEPS,
        "b": EIGHT,
        "c": [*EIGHT[1:], NAN],
        **{f"oracle {n}": EIGHT + 9 + n for n in range(3)},
    }
    run = run_of(scores, **{name: {"oracle": "oracle" in name} for name in scores})
    blocks = standard.full(run).blocks
    assert "The lead is significant: it wins on 8 of 8 tracks (p = 0.023, corrected for 3 tests)." in blocks[0].text
    assert [line.stubs[:2] for line in blocks[1].lines[:3]] == [("1", "a"), ("2", "b"), ("", "c")]
    pairs = next(block for block in blocks if isinstance(block, Table) and "pairs" in block.name)
    assert len(pairs.lines) == 15 and pairs.lines[0].cells[-1].text == "0.023"


@pytest.mark.parametrize(("against", "said"), [("s4", "The lead is"), ("s3", "The lead is"), ("s0", "lead over s0 is")])
def test_with_against_the_sentence_follows_the_tables_arrows(against, said):
    scores = {f"model[file=runs/s{n}]": EIGHT + n * STEPS for n in range(5)}  # shown as s0 to s4
    run = run_of(scores, **{label: {"given": ["file"]} for label in scores})
    *_, table, answer = standard.summary(run, View(against=f"model[file=runs/{against}]")).blocks
    assert sum(line.cells[0].text[-1] in "↑↓" for line in table.lines) == 4
    assert f"{said} significant: it wins on 8 of 8 tracks (p = 0.031, corrected for 4 tests)." in answer.text


@pytest.mark.parametrize(("spread", "said"), [(0.1, "The lead is significant"), (3, "so that may be chance")])
def test_a_lead_within_the_spread_of_the_seeds_is_not_claimed(spread, said):
    run = run_of({"a1": EIGHT + STEPS - spread, "a2": EIGHT + STEPS + spread, "b": EIGHT})
    assert said in standard.summary(run, View({"a": ["a1", "a2"]})).blocks[-1].text


def test_the_sentence_owns_up_to_published_rows_and_to_another_winner_over_four_stems():
    run = folder.load(Path("results", stored("x", {"a": 6, "b": 5}, standings.musdb_test_songs())))
    run = Run(
        [r._replace(value=r.value + 4) if r[1] == "b" and r.target != "vocals" else r for r in run.rows], run.record
    )
    said = standard.summary(run, View(published=standings.published_systems())).blocks[-1].text
    assert said.startswith("Published rows aside, a has the best vocal SDR") and "four stems b is first, at 8.0" in said


def test_a_failure_does_not_make_a_track_look_hard():
    run = run_of({"strong": [*(EIGHT[:7] + 9), NAN], "weak": EIGHT})
    assert "SDR: t0 (0.00); t1 (1.00); t2 (2.00)." in " ".join(
        getattr(b, "text", "") for b in standard.summary(run).blocks
    )


@given(st.integers(0, 10**6), st.sampled_from([2, 3, 6, 11]), st.sampled_from([4, 7, 12, 30]), st.booleans())
def test_it_claims_a_lead_exactly_when_scipy_finds_one_over_every_rival(seed, systems, tracks, lower):
    random, sign = np.random.default_rng(seed), -1 if lower else 1
    scores = {f"s{n}": random.normal(random.uniform(0, 6), 1, tracks) for n in range(systems)}
    best, second, *_ = sorted(scores, key=lambda name: -sign * scores[name].mean())
    if round(scores[best].mean(), 2) == round(scores[second].mean(), 2):
        return
    pairs = [(a, b) for a in scores for b in scores if a < b and (systems <= 8 or best in (a, b))]
    corrected = statistics.holm([stats.wilcoxon(scores[a], scores[b]).pvalue for a, b in pairs])
    p = {frozenset(pair): value for pair, value in zip(pairs, corrected, strict=True)}
    document = standard.full(run_of(scores, lower=lower))
    said = document.blocks[0].text
    assert said.startswith(f"{best} has the best")
    if "too few" not in said:
        assert ("The lead is significant:" in said) == all(value < 0.05 for pair, value in p.items() if best in pair)
    else:
        assert min(p.values()) >= 0.05
    if quoted := re.search(r"p = (\d\.\d+)", said):  # and it is the p of the report's table of pairs
        table = next(block for block in document.blocks if isinstance(block, Table) and "pairs" in block.name)
        line = next(line for line in table.lines if set(line.stubs) == {best, second})
        assert quoted[1] == line.cells[-1].text == f"{p[frozenset((best, second))]:.3f}"


def test_fifty_tracks_end_on_the_averages_and_full_prints_every_table(capsys, monkeypatch):
    songs = {f"Artist {n} - Song {n}": 200 for n in range(50)}
    run = folder.load(Path("results", stored("x", {f"model {n}": n for n in range(6)}, songs)))
    lines = screen(run, capsys, monkeypatch)
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    assert [line.split()[1] for line in lines if line.startswith(" model")] == list("543210")
    vocals = api.load("x").query("target == 'vocals' and metric == 'SDR'")
    assert f": {vocals.groupby('track').value.median().idxmin()} (" in " ".join(lines)
    everything = "\n".join(screen(run, capsys, monkeypatch, full=True))
    assert all(f". {song}\n" in everything for song in songs)
    assert everything.rindex("Artist") < everything.index("Table 1.") < everything.index("model 5 has the best")


def test_a_tracks_table_has_the_same_cells_with_its_targets_side_by_side(capsys, monkeypatch):
    run = folder.load(Path("results", stored("x", {"a": 1, "b": 5}, {"one": 9, "two": 9}, PAIR)))
    lines = screen(run, capsys, monkeypatch)
    at = lines.index("Table 3. two")
    assert re.sub("[─ ]+", " ", lines[at + 1]).split() == list(PAIR) and lines[at + 2].split() == ["a", "b"] * 2
    right = [f"{run.by_key['two', name, target, 'bss4', 'SIR'].value:.2f}" for target in PAIR for name in "ab"]
    assert ["SIR", *right] in [line.split() for line in lines[at + 3 : at + 7]]


SWEEPS = {
    "checkpoints": (["f[file=runs/x/e1/best.pt,n=2]", "f[file=runs/x/e2/best.pt,n=2]"], ["e1", "e2"]),
    "numbers": (["f[n=10,m=1]", "f[n=11,m=1]"], ["n=10", "n=11"]),
    "beside another": (["f[n=1,m=1]", "f[n=2,m=1]", "g[m=1]"], ["f[n=1]", "f[n=2]", "g[m=1]"]),
    "beside the default": (["f", "f[m=1,n=1]", "f[m=1,n=2]"], ["f", "f[m=1,n=1]", "f[m=1,n=2]"]),
    "one inside another": (["f[p=a/b]", "f[p=a/b/b]"], ["b", "b/b"]),
    "no sweep": (["f[n=1]"], ["f[n=1]"]),
}


@pytest.mark.parametrize(("labels", "shown"), SWEEPS.values(), ids=SWEEPS)
def test_a_sweep_shows_only_what_differs(labels, shown):
    run = run_of({label: [-place] for place, label in enumerate(labels)}, **{x: {"given": ["?"]} for x in labels})
    table = standard.summary(run).blocks[-2]
    assert [line.stubs[0] for line in table.lines] == shown
    assert any("only what differs" in note for note in table.notes) == (shown != labels)


def test_a_sweeps_note_has_what_was_left_out_and_files_keep_whole_labels():
    def model(mixture, rate, *, checkpoint="", shifts=0):
        """Scales the mixture."""
        return {"vocals": mixture * 0.1 * int(checkpoint[-1])}

    Path("my.py").write_text(re.sub(r"(?m)^    ", "", inspect.getsource(model)), encoding="utf-8")
    scores = api.run("my.py:model[checkpoint=runs/e1|runs/e2,shifts=1]", dataset(), metrics="sdr", name="x")
    assert (
        wording.shortened(folder.load(Path("results/x"))).notes[0].text.endswith("model[checkpoint=runs/*,shifts=1].")
    )
    assert set(api.table("x").index) == set(scores.algorithm) == {f"model[checkpoint=runs/e{n},shifts=1]" for n in "12"}
    text = Path("reports/x/report.md").read_text(encoding="utf-8")
    assert "e2 has the best" in text and text.count("only what differs") == text.count("Scales the mixture.") == 1
    assert "only what differs" in Path("reports/x/tables/sdr-a.tex").read_text(encoding="utf-8")


def test_a_report_opens_with_the_answer_and_explains_each_name_once():
    api.run("Mix,Ad,IRM", dataset(), metrics="bss,sdr", name="x")
    run = folder.load(Path("results/x"))
    answer, table, chart, key = standard.full(run).blocks[:4]
    assert [type(each) for each in (answer, table, chart, key)] == [Answer, Table, Chart, Glossary]
    assert [line.stubs[1] for line in table.lines] == [s.system for s in chart.strips] == ["Ad", "Mix", "IRM (oracle)"]
    assert chart.strips[0].by_track == {song: run.by_key[song, "Ad", "vocals", "bss", "SDR"].value for song in "ab"}
    markdown = Path("reports/x/report.md").read_text(encoding="utf-8")
    visible = re.sub(r"<[^>]*>", "", Path("reports/x/report.html").read_text(encoding="utf-8"))
    for text in (markdown, visible):
        for words in ("Adress with a binary mask", "energy over the error", "Signal-to-artefacts", "It is a ceiling"):
            assert text.count(words) == 1
    assert visible.count("What leaked") == 1 and markdown.count("| Target | Metric | Mix | Ad | IRM (oracle) |") == 2
    assert markdown.count("| Target | Metric | Ad | Mix | IRM (oracle) |") == 4  # each track's tables are best first


def test_what_leaked_tells_wanted_stems_from_leaked_ones():
    def leaky(mixture, rate, stems):
        return {"vocals": 1.01 * stems["vocals"] + 0.2 * stems["drums"] - 0.01 * stems["bass"]}

    scores = api.run(api.adapter(oracle=True)(leaky), track(), metrics="sdr", name="x")
    run = folder.load(Path("results/x"))
    html = page.html(standard.full(run), run, {})
    cells = re.findall(r'<td class="(wanted|leaked)"[^>]*>(-?\d+)%', html)
    assert list(scores.target) == list(PAIR) and "−1% or 101%" in html
    assert [f"{kind} {percent}" for kind, percent in cells] == [
        *("wanted 101", "leaked 20", "leaked -1", "leaked 0"),
        *("leaked -1", "wanted 80", "wanted 101", "wanted 100"),
    ]


def test_captions_are_short_sentences_that_do_not_repeat_themselves():
    api.run("Mix,Ad", dataset(), metrics="mvsep,bss4,sdr,si-sdr", excerpt="0:0.9", name="x")
    blocks = standard.full(folder.load(Path("results/x"))).blocks
    captions = [block.caption for block in blocks if isinstance(block, Table | Figure)]
    assert len(captions) > 20
    for caption in (*captions, api.table("x", metrics="bleedless").attrs["caption"]):
        assert not re.search(r"(^|\. )[a-z]", caption) and len(caption) <= 3 * 80, caption
    assert captions[0].count("2 tracks") == captions[0].count("cut to") == 1


def test_column_figures_are_82_mm_wide_with_text_of_8_points(monkeypatch, rendered_figures):
    from matplotlib.figure import Figure as Canvas
    from matplotlib.text import Text

    sizes, save = set(), Canvas.savefig

    def measured(canvas, *arguments, **options):
        save(canvas, *arguments, **options)
        if canvas.get_figwidth() < 4:
            sizes.update(text.get_fontsize() for text in canvas.findobj(Text) if text.get_text())

    monkeypatch.setattr(Canvas, "savefig", measured)
    run = folder.load(Path("results", stored("x", {f"model {n}": n for n in range(8)}, targets=["vocals"])))
    publish.write(run, Path("report"), column_figures=True)
    names = [
        sorted(path.name for path in Path("report", place).glob("*.p??")) for place in ("figures", "figures/column")
    ]
    assert names[0] == names[1] != [] and sizes == {8}
    for path in Path("report/figures/column").glob("*.png"):
        with Image.open(path) as picture:
            assert 25.4 * picture.width / picture.info["dpi"][0] == pytest.approx(82, abs=0.2)


def test_a_caption_does_not_count_a_track_on_which_every_system_failed():
    rows = [Row(track, name, "vocals", "sdr", "SDR", 1.0) for name in "ab" for track in "xyz"]
    rows = [row._replace(value=math.nan, status="failed") if row.track == "z" else row for row in rows]
    tables = [block for block in standard.full(Run(rows, {"name": "x"})).blocks if isinstance(block, Table)]
    averages = [table.caption for table in tables if table.caption.startswith("Mean")]
    assert len(averages) == 2 and all("over 2 tracks" in caption for caption in averages)
