"""Released module paths and names, forwarded to where their code is now."""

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
    "bench.estimates": "bench.runner.separation",
    "bench.estimates.pairing": "bench.retired.pairing",
    "bench.estimates.reading": "bench.retired.pairing",
    "bench.estimates.regroup": "bench.retired.pairing",
    "bench.estimates.settling": "bench.runner.separation",
    "bench.estimates.shapes": "bench.audio.shapes",
    "bench.estimates.song": "bench.runner.song",
    "bench.files": "bench.system.files",
    "bench.gate": "bench.store.gate",
    "bench.loading": "bench.tracks.loading",
    "bench.locations": "bench.system.locations",
    "bench.memory_tracks": "bench.tracks.memory_tracks",
    "bench.names": "bench.system.names",
    "bench.report.latex": "bench.report.render.latex",
    "bench.report.latex_text": "bench.report.render.latex_text",
    "bench.report.likeness": "bench.report.caveats",
    "bench.report.markdown": "bench.report.render.markdown",
    "bench.report.page": "bench.report.render.page",
    "bench.report.publish": "bench.publish",
    "bench.report.templates": "bench.report.render.templates",
    "bench.report.terminal": "bench.report.render.terminal",
    "bench.runner.cache.sketch": "bench.estimates.sketch",
    "bench.runner.cluster": "bench.runner.executors.cluster",
    "bench.runner.depends": "bench.runner.cache.depends",
    "bench.runner.direct": "bench.retired.runner",
    "bench.runner.guard": "bench.runner.process.guard",
    "bench.runner.guest": "bench.runner.process.guest",
    "bench.runner.inventory": "bench.runner.preflight.inventory",
    "bench.runner.local": "bench.runner.executors.local",
    "bench.runner.remote": "bench.runner.executors.remote",
    "bench.runner.resources": "bench.runner.executors.resources",
    "bench.runner.rounds": "bench.retired.runner",
    "bench.runner.serve": "bench.runner.process.serve",
    "bench.runner.survey": "bench.runner.preflight.survey",
    "bench.runner.watch": "bench.runner.cache.watch",
    "bench.runner.worker": "bench.runner.process.worker",
    "bench.song": "bench.runner.song",
    "bench.store.sheet": "bench.system.sheet",
    "bench.tracks.matching": "bench.naming.matching",
    "bench.tracks.patterns": "bench.naming.patterns",
    "bench.tracks.phrases": "bench.naming.phrases",
    "bench.tracks.readings": "bench.naming.readings",
    "bench.tracks.words": "bench.pairing.words",
}

# By module: where its retired names are kept, and those names.
RETIRED = {
    "bench.metrics.correlation": ("bench.retired.metrics", "spectra"),
    "bench.report.spectrograms": ("bench.retired.report", "picture"),
    "bench.runner.cache": ("bench.retired.runner", "checksum get harness identify put"),
    "bench.runner.cache.watch": ("bench.retired.runner", "JOURNAL start"),
    "bench.runner.executors.cluster": ("bench.retired.runner", "execute"),
    "bench.runner.plan": ("bench.retired.runner", "Named resolve"),
    "bench.runner.preflight.inventory": ("bench.retired.runner", "strays unplaced"),
    "bench.runner.process.guard": ("bench.retired.runner", "is_ours"),
    "bench.runner.steps": ("bench.retired.runner", "copied save_audio"),
    "bench.system.spill": ("bench.retired.runner", "is_active place"),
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


def keep_retired_names(module: str) -> None:
    """Called by each module in RETIRED. Its old names are then found when they are first asked for."""
    home, names = RETIRED[module]

    def find(name: str) -> object:
        if name not in names.split():
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(home), name)

    vars(sys.modules[module])["__getattr__"] = find
