"""Old module paths, forwarded to where their code is now."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

MOVED = {
    "bench.audio.names": "bench.tracks.names",
    "bench.checksums": "bench.system.checksums",
    "bench.console": "bench.system.console",
    "bench.diagnosis": "bench.estimates.diagnosis",
    "bench.download": "bench.tracks.download",
    "bench.estimates": "bench.estimates.settling",
    "bench.files": "bench.system.files",
    "bench.gate": "bench.store.gate",
    "bench.loading": "bench.tracks.loading",
    "bench.locations": "bench.system.locations",
    "bench.memory_tracks": "bench.tracks.memory_tracks",
    "bench.names": "bench.system.names",
    "bench.report.latex": "bench.report.render.latex",
    "bench.report.latex_text": "bench.report.render.latex_text",
    "bench.report.markdown": "bench.report.render.markdown",
    "bench.report.page": "bench.report.render.page",
    "bench.report.publish": "bench.publish",
    "bench.report.templates": "bench.report.render.templates",
    "bench.report.terminal": "bench.report.render.terminal",
    "bench.song": "bench.estimates.song",
}


class Forwarder:
    """The last finder on `sys.meta_path`. An old path gives the very module of the new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def names_of(package: str) -> Callable[[str], object]:
    """The `__getattr__` of a package that was a module."""

    def find(name: str) -> object:
        if name.startswith("_") or find_spec(f"{package}.{name}"):  # the import system loads a submodule itself
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(MOVED[package]), name)

    return find
