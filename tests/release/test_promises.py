"""What each release offered still works: its modules, and the runs that it stored.

COMMIT.txt has a line for each of a release's modules, with the public names and their parameters.
format-1/ was written by 1c83243, and each other folder by the release that it is named after.
"""

import enum
import importlib
import inspect
import json
import math
import shlex
import subprocess
import sys
from contextlib import ExitStack
from functools import reduce
from pathlib import Path

import pytest

import bench as api
from bench.dataset import find
from bench.system.console import Console
from bench.system.moved import MOVED
from support import HALF, bench, dataset, script

HERE = Path(__file__).parent


@pytest.mark.parametrize("release", ["1c83243", "7a51ec3", "f220f11"])
def test_every_module_name_and_parameter_is_still_there(release):
    for line in (HERE / f"{release}.txt").read_text(encoding="utf-8").splitlines():
        path, *items = line.split()
        module = importlib.import_module(path)
        if path in MOVED and not hasattr(module, "__path__"):
            assert module is importlib.import_module(MOVED[path])
        for item in items:
            name, _, listed = item.rstrip(")").partition("(")
            found = reduce(getattr, name.split("."), module)
            if isinstance(found, enum.EnumType):  # its parameters are Python's, and change with its version
                continue
            if old := [parameter for parameter in listed.split(",") if parameter]:
                now = {n: p for n, p in inspect.signature(found).parameters.items() if n != "self"}
                ordered = [n for n, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
                kept = [n for n in old if n in ordered]
                assert set(old) <= set(now) and ordered[: len(kept)] == kept, f"{path}.{name}"
                assert all(p.default is not p.empty for n, p in now.items() if n not in old), f"{path}.{name}"


def test_a_star_import_and_a_package_attribute_find_old_names():
    program = """
import bench.pairing
from bench.report.document import *
assert Cell is TableCell and count(2, "track") == "2 tracks"
assert bench.pairing.tree.__name__ == "bench.stems.tree"
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("name", ["format-1", "7a51ec3", "f220f11"])
def test_a_stored_run_opens_reports_exports_and_gates(name):
    stored = HERE / name
    table = api.load(stored)
    assert len(table) == 40 and table.value.notna().all()
    assert table.attrs["run"] == json.loads((stored / "run.json").read_text(encoding="utf-8"))
    first = table.query("suite == 'bss4'").iloc[0]
    assert f"{first.value:.2f}" in bench("report", stored).stdout
    bench("export", stored, "--out", "json")
    bench("import", "json", "--name", "back")
    assert sorted(api.load("results/back").value) == pytest.approx(sorted(table.query("suite == 'bss4'").value))
    bench(*shlex.split(table.attrs["run"]["command"])[1:])
    assert "40 unchanged" in bench("check", f"results/{name}", "--baseline", stored, "--tolerance", "0.005").stdout


@pytest.mark.processes
def test_a_program_that_drove_the_runner_by_its_parts():
    from bench.runner import assemble, cache, direct, local, plan, rounds, scoring, worker

    dataset(names="a")
    script("my.py", HALF + "import bench\n@bench.adapter(oracle=True)\ndef true(x, rate, stems): return stems")
    (entry,), suites = find("songs", Console()).entries, scoring.choose(["sdr"], "bench", (), False)
    with worker.Worker() as first, ExitStack() as stack:
        algorithms = plan.resolve(["my.py:separate", "my.py:true"], {}, first, None)
        planned = plan.Plan(algorithms, suites, ("vocals",), None, None, True)
        planned.add(entry)
        cells = list(local.execute(planned.jobs, [first], 1e12))
        found = [float(cell.result["scores"][0]["value"]) for cell in cells]
        assert found[1] == math.inf and cache.get(cells[0].key)["scores"] == cells[0].result["scores"]
        assert [float(cell.result["scores"][0]["value"]) for cell in direct.cells(planned, entry)] == found
        assembly = assemble.Assembly(plan.Plan(algorithms, suites, ("vocals",), None, None, True), [entry])
        rounds.Rounds(assembly, Console(), [first], stack, 1, 1, None).run()
    assert [row.value for row in assembly.run({}).rows] == found
