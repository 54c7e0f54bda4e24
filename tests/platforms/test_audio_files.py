"""What can be tested here of other systems' rules."""

import sys
from pathlib import Path

import pytest

from bench.core import sndfile, spill
from bench.core.audio import Source
from bench.core.names import file_name
from bench.dsp import compiled
from support import WINDOWS, bench_as_process, dataset, track, write


@pytest.mark.parametrize("name", ["CON", "nul", "Aux.wav", "com1 .x", "LPT9"])
def test_windowss_devices_are_no_file_names(name):
    assert file_name(name).partition(".")[0].strip().lower() != name.partition(".")[0].strip().lower()
    assert file_name(f"x{name}") == f"x{name}" and file_name("Control") == "Control"


def test_libsndfile_gets_text_on_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert sndfile.native(Path("é.wav")) == "é.wav"


def test_unlike_processors_keep_their_kernels_apart(monkeypatch):
    ours = compiled.kernel_folder()
    monkeypatch.setattr(compiled, "processor", lambda: {"name": "another", "flags": ""})
    assert compiled.kernel_folder() != ours and compiled.kernel_folder().parent == ours.parent


@pytest.mark.slow
def test_the_first_run_says_that_it_is_compiling(monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    job = ("run", "--algos", "Ad", "--dataset", dataset(names="a"), "--metrics", "sdr", "--force")
    assert ["compiling" in bench_as_process(*job).stderr for _ in range(2)] == [True, False]


@pytest.mark.parametrize("suffix", [".wav", ".wavex", ".aiff", ".rf64"])
def test_a_mapped_file_reads_as_a_copied_one(monkeypatch, suffix):
    monkeypatch.setattr(spill, "LONG", 0)
    source = Source(write(Path(), {"a": track().mixture}, suffix=suffix) / f"a{suffix}")
    copied = source.read(), source.read(10, 900)
    with spill.into(Path("parked")):
        for wanted, found in zip(copied, (source.read(), source.read(10, 900)), strict=True):
            assert (found == wanted).all() and (spill.parked(found) == wanted).all()
            assert found.flags.writeable == (suffix in (".aiff", ".rf64") or WINDOWS)  # which would lock a mapped file
