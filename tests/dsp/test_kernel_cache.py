"""A cached kernel is compiled again after an edit to any file whose code went into it."""

import ast
import importlib
import shutil
import sys
from pathlib import Path

import pytest

from bench.dsp import compiled
from support import ROOT, script

KERNEL = """
from copied.compiled import kernel
from copied.lanes import SIZE

@kernel
def size():
    return SIZE
"""


def test_an_edit_to_a_shared_file_reaches_the_kernels_of_another(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.syspath_prepend(tmp_path)
    Path("copied").mkdir()
    script("copied/__init__.py", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    shutil.copy(compiled.__file__, "copied")
    script("copied/user.py", KERNEL)

    def size_and_folders(size):
        script("copied/lanes.py", f"SIZE = {size}")
        for name in [name for name in sys.modules if name.partition(".")[0] == "copied"]:
            del sys.modules[name]
        kernel = importlib.import_module("copied.user").size
        script("copied/lanes.py", "SIZE = 16")  # an edit after the import must not file the old code as new
        return kernel(), len(list(Path("kernels").iterdir()))

    assert [size_and_folders(size) for size in (8, 8, 16)] == [(8, 1), (8, 1), (16, 2)]


def times_a_prime(number):
    return number * 0x1234567


DAMAGE = {
    "empty": lambda _: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "garbage": lambda data: data[::-1],
    "other machine code": lambda data: data.replace((0x1234567).to_bytes(4, "little"), bytes(4)),
}


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_damaged_kernel_is_compiled_again_and_an_intact_one_is_not(suffix, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    assert compiled.kernel(times_a_prime)(2) == times_a_prime(2)
    (path,) = Path("kernels").rglob(f"*{suffix}")
    for damage in DAMAGE.values():
        path.write_bytes(damage(path.read_bytes()))
        assert compiled.kernel(times_a_prime)(2) == times_a_prime(2)
    monkeypatch.setattr("numba.core.dispatcher._FunctionCompiler.compile", None)
    assert compiled.kernel(times_a_prime)(2) == times_a_prime(2)


def modules_compiled_into(path):
    """Return those of our modules whose names are used in the body of one of this file's kernels or their helpers."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    used = {
        node.id
        for function in nodes
        if isinstance(function, ast.FunctionDef)
        if {"kernel", "register_jitable"} & set(map(ast.unparse, function.decorator_list))
        for statement in function.body
        for node in ast.walk(statement)
        if isinstance(node, ast.Name) and node.id not in {argument.arg for argument in function.args.args}
    }
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("bench")]
    return {
        f"bench.dsp.{alias.name}" if node.module == "bench.dsp" else node.module
        for node in imports
        for alias in node.names
        if (alias.asname or alias.name) in used
    }


def test_every_file_that_is_compiled_into_another_is_listed():
    paths = [path for folder in ("bench", "algorithms") for path in (ROOT / folder).rglob("*.py")]
    with_kernels = [path for path in paths if "@kernel" in path.read_text(encoding="utf-8")]
    listed = {f"bench.dsp.{Path(name).stem}" for name in compiled._SHARED_SOURCES}
    assert set().union(*map(modules_compiled_into, with_kernels)) == listed - {compiled.__name__}
