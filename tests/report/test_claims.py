"""A report says when its columns cannot be compared, and whose recordings it shows."""

import json
from pathlib import Path

import pytest

import bench as api
from bench.report.tables import hardest_table, suite_tables
from bench.store.model import Row, Run
from support import bench, dataset

FOUR = ["vocals", "drums", "bass", "other"]


@pytest.mark.parametrize(
    ("targets", "references"), [(FOUR, "bass+drums+other+vocals"), ([*FOUR, "accompaniment"], "accompaniment+vocals")]
)
def test_imported_scores_record_their_references(targets, references):
    frames = [{"time": 0.0, "duration": 1.0, "metrics": dict.fromkeys(("SDR", "ISR", "SIR", "SAR"), 1.0)}]
    for method, names in (("A", ["vocals", "accompaniment"]), ("B", targets)):
        Path("json", method, "test").mkdir(parents=True)
        body = {"targets": [{"name": name, "frames": frames} for name in names]}
        Path("json", method, "test/song.json").write_text(json.dumps(body), encoding="utf-8")
    bench("import", "json", "--name", "theirs")
    vocals = api.load("results/theirs").query("target == 'vocals' and metric == 'SIR'")
    assert list(vocals.references) == ["accompaniment+vocals", references]
    said = bench("report", "results/theirs").stdout
    assert ("SIR and SAR of vocals are not comparable" in said) == (targets == FOUR)


@pytest.mark.parametrize("track", ["bearlin-roads", "roads"])
def test_credits(track):
    api.run("Mix", dataset(names=[track]), metrics="sdr", save_audio=True, name="x")
    for suffix in ("md", "tex", "html"):
        assert ("Sergi Vila" in Path(f"reports/x/report.{suffix}").read_text(encoding="utf-8")) == (track != "roads")


def test_the_hardest_track_is_by_the_median_of_an_even_number_of_systems():
    values = {"lopsided": (19.0, 0.0), "hard": (9.0, 0.2)}
    rows = [Row(t, name, "vocals", "sdr", "SDR", two[i]) for t, two in values.items() for i, name in enumerate("ab")]
    run = Run(rows, {"name": "x"})
    (tables,) = suite_tables(run)
    table = hardest_table(tables, *tables.grids)
    assert [line.track for line in table.lines] == ["hard", "lopsided"]
