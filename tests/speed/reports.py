"""How a report's time grows with its systems: 100 against 10, on 50 songs with four stems. About two minutes."""

import harness  # isort: split

from pathlib import Path

from bench.report import standard
from bench.store import folder
from scores import stored

SONGS = {f"song {number}": 200 for number in range(50)}


def built(name):
    return standard.full(folder.load(Path("results", name)))


def growth(what, few, many):
    print(f"{what}: {few:.2f} s for 10 systems, {many:.1f} s for 100, {many / few:.1f} times as long", flush=True)


with harness.scratch():
    names = [stored(f"of-{n}", {f"model {i}": 5 * i / n for i in range(n)}, SONGS) for n in (10, 100)]
    growth("Building the document", *(harness.timed(built, name, repeats=3)[0] for name in names))
    for who, program in harness.programs().items():
        seconds = [harness.command("report", name, program=program, one_core=True)[0] for name in names]
        growth(f"bench report, {who}", *seconds)
