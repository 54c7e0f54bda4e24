"""Drawing in copies of the process: every item is done, and a copy's error is not lost."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import os, sys, time
from bench.core import machine

parent = os.getpid()

def write(name):
    time.sleep(0.1)
    if sys.argv[1] == "always" and name == "c" or sys.argv[1] == "copy" and os.getpid() != parent:
        raise OSError("no room")
    with open(name + ".txt", "w") as file:
        file.write(str(os.getpid()))

machine.in_forks(write, list("abcd"), 2)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize(("failing", "writers"), [("never", 2), ("copy", 1), ("always", 0)])
def test_forks(failing, writers):
    done = subprocess.run([sys.executable, "-c", SCRIPT, failing], capture_output=True, encoding="utf-8")
    if writers:
        assert not done.stderr and len({Path(f"{name}.txt").read_text(encoding="utf-8") for name in "abcd"}) == writers
    else:
        assert done.returncode and done.stderr.count("OSError: no room") == 1


GARBAGE = """
import gc, os, pathlib
from bench.core import machine

class Cycle:
    def __del__(self):
        pathlib.Path("freed-by-original" if os.getpid() == original else "freed-by-copy").touch()

def collect(item):
    pathlib.Path(f"ran-{os.getpid()}").touch()
    gc.collect()
    while len(list(pathlib.Path().glob("ran-*"))) < 2:  # so that each process takes one item
        pass

gc.disable()
original, garbage = os.getpid(), Cycle()
garbage.itself = garbage
del garbage
machine.in_forks(collect, [0, 1], 2)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_copy_frees_nothing_that_it_inherited():
    subprocess.run([sys.executable, "-c", GARBAGE], check=True, timeout=60)
    assert [path.name for path in Path().glob("freed-*")] == ["freed-by-original"]
