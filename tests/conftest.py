import compileall
import functools
import gc
import os
import sys
from dataclasses import replace

import pytest
from hypothesis import settings

for library in ("OMP", "OPENBLAS"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
# Otherwise glibc would hand freed arrays back at once, and fresh pages are slow. xdist's processes heed it.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(32 << 20))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(96 << 20))

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

FOLDERS_OF_FIGURES = ("report", "papers")


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Try more random cases, and build every report's figures.")


def pytest_configure(config):
    """The tests start hundreds of processes. Under PYTHONDONTWRITEBYTECODE, each would compile the source again."""
    gc.set_threshold(50_000)  # or the collector would sweep the imported packages again and again
    if not hasattr(config, "workerinput"):
        for folder in ("bench", "algorithms", "datasets"):
            compileall.compile_dir(config.rootpath / folder, quiet=2)


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch, pytestconfig):
    """Each test has its own working folder and cache, and no way to reach a public address."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(pytestconfig.rootpath / ".pytest_cache" / "kernels"))
    monkeypatch.setenv("BENCH_MIRROR", "http://127.0.0.1:9")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def effort(pytestconfig):
    """The factor by which a property test multiplies its number of random cases."""
    return 3 if pytestconfig.getoption("--thorough") else 1


@pytest.fixture
def built_figures():
    """Have the test's reports build their figures, as those in `FOLDERS_OF_FIGURES` do."""


@pytest.fixture
def rendered_figures():
    """Have the test's reports also write their figures' files, as those of slow tests do."""


@pytest.fixture(autouse=True)
def cheap_figures(monkeypatch, request):
    """Figures take most of a small report's time. So a test's reports have none, unless it is about them."""

    import numpy as np

    from bench.report import figures

    if "slow" in request.keywords or "rendered_figures" in request.fixturenames:
        return
    is_about_figures = "built_figures" in request.fixturenames or request.path.parent.name in FOLDERS_OF_FIGURES
    builds = is_about_figures or request.config.getoption("--thorough")

    @functools.wraps(figures.save)
    def save(figure, folder, **_):
        if builds:
            from matplotlib.figure import Figure

            figure.draw(Figure(layout="constrained"))

    monkeypatch.setattr(figures, "save", save)
    monkeypatch.setattr("bench.report.publish.MOST_AT_ONCE", 1)
    if not builds:
        monkeypatch.setattr("bench.report.signals.levels", lambda audio, rate: np.zeros((8, 8)))


@pytest.fixture
def ffmpeg(tmp_path_factory, monkeypatch):
    from support import put_ffmpeg_on_path

    monkeypatch.setenv("PATH", put_ffmpeg_on_path(tmp_path_factory.mktemp("ffmpeg")))


@pytest.fixture(autouse=True)
def inline_executor(monkeypatch, request):
    """A run starts no worker, which saves a second, unless it sets `jobs` or `timeout` or is marked `processes`."""
    from bench.runner import perform

    def inline_if_possible(settings, console, usual=perform.executor_for):
        needs_workers = settings.scheduler or settings.jobs or settings.timeout
        return usual(settings if needs_workers else replace(settings, scheduler="inline"), console)

    if not request.node.get_closest_marker("processes"):
        monkeypatch.setattr(perform, "executor_for", inline_if_possible)


@pytest.fixture(autouse=True)
def forget_user_code(monkeypatch, tmp_path):
    """An inline run imports a user's suite or dataset into this process. The next test must not find it there."""
    monkeypatch.setattr(sys, "path", sys.path.copy())
    before = set(sys.modules)
    yield
    for name in set(sys.modules) - before:
        if str(getattr(sys.modules[name], "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]
