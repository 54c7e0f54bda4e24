"""This module keeps the modules and names of earlier releases importable, wherever their code is now.

After you move or rename a released module, add a line to `MOVED`. After you move, rename or retire a name within a
module, add it to `RETIRED`. The modules themselves need no change.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

# From a module's old path to its path today.
MOVED = {
    "bench.adapters.paths": "bench.adapters.algorithm",
    "bench.adapters.spec": "bench.system.spec",
    "bench.audio.names": "bench.tracks.names",
    "bench.checksums": "bench.system.checksums",
    "bench.cli.folders": "bench.cli.running",
    "bench.cli.repeated": "bench.cli._parsing",
    "bench.cli.usage_errors": "bench.cli._parsing",
    "bench.console": "bench.system.console",
    "bench.diagnosis": "bench.estimates.diagnosis",
    "bench.download": "bench.tracks.download",
    "bench.dsp.azimugram": "bench.dsp.azimuth",
    "bench.dsp.bounds": "bench.dsp.neighbour_pruning",
    "bench.dsp.mel": "bench.metrics.mvsep",
    "bench.estimates.pairing": "bench.retired.pairing",
    "bench.estimates.reading": "bench.retired.pairing",
    "bench.estimates.regroup": "bench.retired.pairing",
    "bench.estimates.settling": "bench.runner.separation",
    "bench.estimates.shapes": "bench.audio.shapes",
    "bench.estimates.sketch": "bench.estimates.fingerprint",
    "bench.estimates.song": "bench.runner.song",
    "bench.files": "bench.system.files",
    "bench.gate": "bench.store.gate",
    "bench.listening.identity": "bench.ratings.identity",
    "bench.listening.medians": "bench.ratings.medians",
    "bench.listening.ratings": "bench.ratings",
    "bench.listening.screening": "bench.ratings.screening",
    "bench.loading": "bench.tracks.loading",
    "bench.locations": "bench.system.locations",
    "bench.memory_tracks": "bench.tracks.memory_tracks",
    "bench.metrics.peass.perception": "bench.metrics.peass.hearing",
    "bench.metrics.silent": "bench.metrics.projection",
    "bench.names": "bench.system.names",
    "bench.naming.patterns": "bench.naming._patterns",
    "bench.naming.shelves": "bench.naming.subset_folders",
    "bench.naming.subsets": "bench.naming.phrases",
    "bench.pairing.listener": "bench.pairing.stem_fit",
    "bench.pairing.permute": "bench.pairing.pairs",
    "bench.pairing.reading": "bench.pairing.vote",
    "bench.pairing.references": "bench.stems.references",
    "bench.pairing.tree": "bench.stems.tree",
    "bench.pairing.verdict": "bench.pairing.vote",
    "bench.pairing.words": "bench.stems.words",
    "bench.player": "bench.report.player",
    "bench.player.delivery": "bench.report.player.delivery",
    "bench.player.encoding": "bench.report.player.encoding",
    "bench.player.playlists": "bench.report.player.playlists",
    "bench.player.seconds": "bench.report.player.signals",
    "bench.player.share": "bench.share",
    "bench.player.signals": "bench.report.player.signals",
    "bench.report.latex": "bench.report.render.latex",
    "bench.report.latex_text": "bench.report.render.latex_text",
    "bench.report.likeness": "bench.report.caveats",
    "bench.report.markdown": "bench.report.render.markdown",
    "bench.report.page": "bench.report.render.page",
    "bench.report.publish": "bench.publish",
    "bench.report.records": "bench.report.leaderboard",
    "bench.report.templates": "bench.report.render.templates",
    "bench.report.terminal": "bench.report.render.terminal",
    "bench.report.trend": "bench.report.figures",
    "bench.runner.cache.generations": "bench.runner.spot_check",
    "bench.runner.cache.sketch": "bench.estimates.fingerprint",
    "bench.runner.cache.spot_check": "bench.runner.spot_check",
    "bench.runner.cluster": "bench.runner.executors.cluster",
    "bench.runner.depends": "bench.runner.cache.depends",
    "bench.runner.direct": "bench.retired.runner",
    "bench.runner.guard": "bench.runner.process.guard",
    "bench.runner.guest": "bench.runner.process.model_process",
    "bench.runner.inventory": "bench.runner.inspection",
    "bench.runner.local": "bench.runner.executors.local",
    "bench.runner.preflight.inspection": "bench.runner.inspection",
    "bench.runner.preflight.inventory": "bench.runner.inspection",
    "bench.runner.preflight.lineup": "bench.runner.preflight.resolving",
    "bench.runner.process.early": "bench.retired.runner",
    "bench.runner.process.failure": "bench.runner.process.worker",
    "bench.runner.process.guest": "bench.runner.process.model_process",
    "bench.runner.remote": "bench.runner.executors.remote",
    "bench.runner.resources": "bench.runner.executors.resources",
    "bench.runner.rounds": "bench.retired.runner",
    "bench.runner.serve": "bench.runner.process.serve",
    "bench.runner.survey": "bench.runner.preflight.survey",
    "bench.runner.watch": "bench.runner.cache.watch",
    "bench.runner.worker": "bench.runner.process.worker",
    "bench.song": "bench.runner.song",
    "bench.store.merge": "bench.store.opening",
    "bench.store.scores_csv": "bench.store.folder",
    "bench.store.sheet": "bench.system.sheet",
    "bench.store.spellings": "bench.store.track_aliases",
    "bench.system.bundle": "bench.system.output_folder",
    "bench.tracks.cover": "bench.tracks.submixes",
    "bench.tracks.matching": "bench.naming.matching",
    "bench.tracks.patterns": "bench.naming._patterns",
    "bench.tracks.phrases": "bench.naming.phrases",
    "bench.tracks.readings": "bench.naming.readings",
    "bench.tracks.words": "bench.stems.words",
}

# By a module's path today: the names that it has lost, and where each is now. "module:name" gives a new name too.
RETIRED: dict[str, dict[str, str]] = {
    "bench.cli.help_page": {
        "Command": "bench.cli.help_page:_CommandWithHelp",
        "Group": "bench.cli.help_page:_GroupWithHelp",
        "Row": "bench.cli.help_page:_HelpEntry",
    },
    "bench.arrays": {"shares": "bench.retired.pairing"},
    "bench.dsp.azimuth": {"Span": "bench.dsp.azimuth:SubspaceWidth"},
    "bench.estimates": dict.fromkeys(("call", "separate", "settle", "shaped"), "bench.runner.separation"),
    "bench.estimates.alignment": {"delay": "bench.retired.pairing"},
    "bench.estimates.timing": {"finding": "bench.estimates.diagnosis:_late_or_drifting"},
    "bench.listening.key": {"Key": "bench.listening.key:BlindTestKey"},
    "bench.metrics.correlation": {"spectra": "bench.retired.metrics"},
    "bench.metrics.mvsep": {"filters": "bench.metrics.mvsep:_mel_filters"},
    "bench.metrics.peass.hearing": {"Listener": "bench.metrics.peass.hearing:PerceptualScorer"},
    "bench.naming.readings": {
        "Place": "bench.naming.readings:PathSpan",
        "Reading": "bench.naming.readings:Interpretation",
    },
    "bench.ratings.medians": {"Place": "bench.ratings.medians:_EstimateId"},
    "bench.report.player.signals": {"Signal": "bench.report.player.signals:SavedSignal"},
    "bench.report.caveats": {"notes": "bench.retired.report:_caveat_notes"},
    "bench.report.document": {"count": "bench.system.names", "Cell": "bench.report.document:TableCell"},
    "bench.pairing.leftovers": {"Outcome": "bench.pairing.leftovers:LeftoverPair"},
    "bench.pairing.stem_fit": {"Listener": "bench.pairing.stem_fit:StemFit"},
    "bench.pairing.vote": {"Reading": "bench.pairing.vote:Decisions", "Verdict": "bench.pairing.vote:TrackProblems"},
    "bench.report.figures": {"figures": "bench.report.figures:_trend_figures"},
    "bench.report.glossary": {"blocks": "bench.retired.report:_glossary_blocks"},
    "bench.report.spectrograms": {"picture": "bench.retired.report"},
    "bench.report.standings": {"Entry": "bench.report.standings:SystemRow", "Result": "bench.report.standings:Average"},
    "bench.report.statistics": {"Pair": "bench.report.statistics:PairedTest"},
    "bench.runner.cache": dict.fromkeys(("checksum", "get", "harness", "identify", "put"), "bench.retired.runner"),
    "bench.runner.cache.keys": {"identify": "bench.retired.runner"},
    "bench.runner.cache.watch": dict.fromkeys(("JOURNAL", "start"), "bench.retired.runner"),
    "bench.runner.executors.cluster": {"execute": "bench.retired.runner"},
    "bench.runner.experiment": {"Turns": "bench.runner.experiment:Passes"},
    "bench.runner.inspection": dict.fromkeys(("strays", "unplaced"), "bench.retired.runner"),
    "bench.runner.plan": dict.fromkeys(("Named", "resolve"), "bench.retired.runner"),
    "bench.runner.preflight.resolving": {"turns": "bench.runner.preflight.resolving:passes"},
    "bench.runner.process.guard": {"is_ours": "bench.retired.runner"},
    "bench.runner.process.model_process": {"Visit": "bench.runner.process.model_process:TrackFiles"},
    "bench.runner.records": {"Result": "bench.runner.records:CellResult"},
    "bench.runner.spot_check": {
        "new": "bench.runner.spot_check:_new_version",
        "founder": "bench.runner.spot_check:_oldest_equal",
        "join": "bench.runner.spot_check:_join_versions",
        "retire": "bench.runner.spot_check:_retire_version",
        "if_random": "bench.runner.spot_check:_if_random",
    },
    "bench.runner.steps": dict.fromkeys(("copied", "save_audio"), "bench.retired.runner"),
    "bench.store.folder": {
        "dumps": "bench.store.folder:_scores_as_csv",
        "read": "bench.store.folder:_read_scores",
        "lines": "bench.system.sheet",
    },
    "bench.stems.words": {"estimate_name": "bench.retired.pairing"},
    "bench.system.moved": {"names_of": "bench.retired.system"},
    "bench.system.spill": {
        "Place": "bench.system.spill:ArrayFile",
        **dict.fromkeys(("is_active", "place"), "bench.retired.runner"),
    },
}

_WITH_OLD_NAMES = {*RETIRED, *(path.rpartition(".")[0] for path in MOVED)}  # modules, and packages that lost a module


class Forwarder:
    """This import hook keeps old module paths and names working. `import bench` puts it first on `sys.meta_path`."""

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        spec = PathFinder.find_spec(name, path) if name in _WITH_OLD_NAMES else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _LoaderOfRetiredNames(name, spec.loader.path)
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Make an import of the old module path return the same module object as the new path."""
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


class _LoaderOfRetiredNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        keep_retired_names(module.__name__)


def keep_retired_names(module: str) -> None:
    """Give a module a `__getattr__`, so that names and submodules which were moved out of it still work."""
    retired, namespace = RETIRED.get(module, {}), vars(sys.modules[module])

    def find(name: str) -> object:
        if name == "__all__":  # for `import *`
            return [*(each for each in namespace if not each.startswith("_")), *retired]
        if f"{module}.{name}" in MOVED:
            return import_module(f"{module}.{name}")
        if name not in retired:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, new_name = retired[name].partition(":")
        return getattr(import_module(home), new_name or name)

    namespace.setdefault("__getattr__", find)


keep_retired_names(__name__)  # this module is imported before its own hook is installed
