import compileall
import os
import sys
from dataclasses import replace

import pytest
from hypothesis import settings

for library in ("OMP", "OPENBLAS"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """The tests start hundreds of processes. Under PYTHONDONTWRITEBYTECODE, each would compile the source again."""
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


@pytest.fixture(autouse=True)
def unrendered_figures(monkeypatch, request):
    """Rendering takes most of a report's time. So the quick tests of other things build each figure, and stop there."""

    def build(figure, folder, **_):
        from matplotlib.figure import Figure

        figure.draw(Figure(layout="constrained"))

    if "slow" not in request.keywords and request.path.parent.name not in ("report", "papers", "release"):
        monkeypatch.setattr("bench.report.style.save", build)


@pytest.fixture
def ffmpeg(tmp_path_factory, monkeypatch):
    from support import put_ffmpeg_on_path

    monkeypatch.setenv("PATH", put_ffmpeg_on_path(tmp_path_factory.mktemp("ffmpeg")))


@pytest.fixture(autouse=True)
def inline_executor(monkeypatch, request):
    """A run starts no worker, which saves a second, unless it sets `jobs` or `timeout` or is marked `processes`."""
    from bench.runner import experiment

    def inline_if_possible(settings, console, usual=experiment._executor):
        needs_workers = settings.scheduler or settings.jobs or settings.timeout
        return usual(settings if needs_workers else replace(settings, scheduler="inline"), console)

    if not request.node.get_closest_marker("processes"):
        monkeypatch.setattr(experiment, "_executor", inline_if_possible)


@pytest.fixture(autouse=True)
def forget_user_code(monkeypatch, tmp_path):
    """An inline run imports a user's suite or dataset into this process. The next test must not find it there."""
    monkeypatch.setattr(sys, "path", sys.path.copy())
    before = set(sys.modules)
    yield
    for name in set(sys.modules) - before:
        if str(getattr(sys.modules[name], "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]
