"""The runs that each release stored still open whole, report, export and gate.

format-1/ was written by 1c83243, and each other folder by the release that it is named after.
"""

import json
import shlex
import shutil
from pathlib import Path

import pytest

import bench as api
import release_inputs
from support import bench

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", ["format-1", "7a51ec3", "f220f11"])
def test_a_stored_run_opens_reports_exports_and_gates(name):
    stored = HERE / name
    table = api.load(stored)
    assert len(table) == 40 and table.value.notna().all()
    record = json.loads((stored / "run.json").read_text(encoding="utf-8"))
    if "Mix" in record["algorithms"]:  # these two are all that the migration may add
        record["algorithms"]["Mix"]["unseparated"] = True
    record["warnings"] = [{"kind": "text", "target": ""} | warning for warning in record["warnings"]]
    assert table.attrs["run"] == record
    first = table.query("suite == 'bss4'").iloc[0]
    assert f"{first.value:.2f}" in bench("report", stored).stdout
    bench("export", stored, "--out", "json")
    bench("import", "json", "--name", "back")
    assert sorted(api.load("results/back").value) == pytest.approx(sorted(table.query("suite == 'bss4'").value))
    bench(*shlex.split(table.attrs["run"]["command"])[1:])
    assert "40 unchanged" in bench("check", f"results/{name}", "--baseline", stored, "--tolerance", "0.005").stdout


def test_a_run_with_warnings_regrouped_pairs_and_ratings():
    stored = HERE / "55e5fd7"
    table = api.load(stored)
    assert table.attrs["run"] == json.loads((stored / "run.json").read_text(encoding="utf-8"))
    assert len(table) == 76 and sorted(table.query("suite == 'listeners'").value) == [60, 60, 72.5, 72.5, 77.5, 77.5]
    bench("report", stored)
    report = Path("reports/55e5fd7/report.md").read_text(encoding="utf-8")
    assert all(part in report for part in ("400 samples", "other is scored as accompaniment", "a scripted comment"))

    release_inputs.make()
    shutil.copytree(stored, "results/55e5fd7")  # so the new run replaces the old one, and takes over its ratings
    bench(*release_inputs.SCORE)
    assert "76 unchanged" in bench("check", "55e5fd7", "--baseline", stored, "--tolerance", "0.005").stdout


def test_an_imported_run():
    stored = HERE / "55e5fd7-imported"
    assert "15.47" in bench("report", stored).stdout
    bench("export", HERE / "55e5fd7", "--out", "json")
    bench("import", "json", "--name", "again")
    assert "56 unchanged" in bench("check", "again", "--baseline", stored).stdout


def test_a_run_with_conditions_costs_and_errors():
    stored = HERE / "0.3.0"
    table = api.load(stored)
    assert table.attrs["run"] == json.loads((stored / "run.json").read_text(encoding="utf-8"))
    assert table.condition.value_counts().to_dict() == {"clean": 28, "mono": 16, "vocals": 16}
    assert "vocals for Ad" in bench("report", stored).stdout and "bleed" in bench("compare", stored).stdout
    bench(*shlex.split(table.attrs["run"]["command"].replace(",cost", ""))[1:])
    assert "48 unchanged" in bench("check", "results/0.3.0", "--baseline", stored, "--metrics", "bss4,errors").stdout
