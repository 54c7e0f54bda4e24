import csv
import io
import json
import math
import re
import unicodedata
from pathlib import Path

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from bench import BenchError
from bench.store import folder
from bench.store.model import Row, Run
from bench.store.selection import merge

ROWS = [
    Row("Beyoncé, live; 2", "NNM[a=1,b=0.5]", "vocals", "bss", "SDR", -3.141592653589793),
    Row("=1+1", "Ad", "vocals", "bss", "SDR", math.inf, frames=10, dropped_frames=2),
    Row("007", "Ad", "vocals", "bss", "SIR", 1.5e-07, "unstable", 'it "cancels"'),
]
names = st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1, max_size=12)


def read(data):
    Path("scores.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return folder.read_scores(Path("scores.csv"))["clean"]


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(names | st.text("=+-@'\" ,;\t\r\n1e.", min_size=1, max_size=5), st.floats(allow_nan=False))
@example("'=x", 1.0)
def test_any_name_and_value_come_back_unchanged(name, value):
    name = unicodedata.normalize("NFC", name)
    rows = [Row(name, name, name, "bss", "SDR", value, reason=name)]
    assert read(folder.scores_as_csv(Run(rows, {}))) == rows


@pytest.mark.parametrize(
    "name", ["=1+1", "+x", "-x", "@SUM(A1)", "\t=x", "007", "1e5", "1-2", "3/4", "TRUE", "5%", "May 1"]
)
def test_a_spreadsheet_sees_text(name):
    (_, cells) = csv.reader(io.StringIO(folder.scores_as_csv(Run([ROWS[0]._replace(track=name)], {}))))
    assert cells[0] == "'" + name
    assert cells[5] == "-3.141592653589793"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("delimiter", "point", "above"),
    [(",", ".", ""), (";", ",", "sep=;\r\n"), ("\t", ",", ""), (",", ",", "Scores\r\n\r\n")],
)
def test_after_a_spreadsheet(encoding, delimiter, point, above):
    table = list(csv.reader(io.StringIO(folder.scores_as_csv(Run(ROWS, {})))))
    writer = csv.writer(out := io.StringIO(), delimiter=delimiter)
    writer.writerows(
        [*([*cells[:5], cells[5].replace(".", point).upper(), *cells[6:], ""] for cells in table), [""] * 12]
    )
    assert read((above + out.getvalue()).encode(encoding)) == ROWS


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.encode("cp1252"), "line 2: the text is not UTF-8"),
        (lambda text: text.replace("-3.141592653589793", "-3.141.592.653"), "line 2: '-3.141.592.653' is not a number"),
        (lambda text: text.replace("-3.14", "-3,14"), "line 2"),
        (lambda text: text[: text.index("e-07")], "line 4: the row is cut short"),
        (lambda text: text + text.split("\n")[1], "line 5: a second row"),
        (lambda text: text.replace("value", "score"), "no header has the column value"),
        (lambda text: "", "no header"),
    ],
)
def test_damage_is_named(change, cause):
    with pytest.raises(BenchError, match=f"scores.csv.*{re.escape(cause)}"):
        read(change(folder.scores_as_csv(Run(ROWS, {}))))


def test_a_later_format_is_refused():
    folder.save(Run(ROWS, {}), Path("run"))
    assert folder.load(Path("run")).rows == ROWS
    Path("run/run.json").write_text(json.dumps({"format": 2}), encoding="utf-8")
    with pytest.raises(BenchError, match="format 2"):
        folder.load(Path("run"))


def test_side_by_side_runs_keep_apart_what_differs():
    def run(name, checksum, variant="v"):
        return Run(
            ROWS[1:2],
            {"name": name, "tracks": {"=1+1": {"checksum": checksum}}, "suites": {"bss": {"variant": variant}}},
        )

    merged = merge([run("old", "x"), run("new", "y")], "both")
    assert merged.algorithms == ["Ad (old)", "Ad (new)"]
    assert "different audio" in merged.record["dataset"]["note"]
    with pytest.raises(BenchError, match="its bss is 'w'"):
        merge([run("old", "x"), run("new", "x", "w")], "both")
