"""Plug-ins: entry points, through which the built-ins come too, and a user's file, imported as Python would run it."""

import ast
import functools
import hashlib
import importlib
import re
import sys
import tempfile
import types
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from bench.core.checksums import digest
from bench.core.errors import BenchError, BrokenPlugin, explain, unknown

_displaced: dict[Path, dict[str, ModuleType]] = defaultdict(dict)  # by the folder that they came from

# Suites are named in any letter case, so this is no error.
PLAIN_SDR = (
    "--metrics SDR is the suite sdr: plain SDR over the whole track. "
    "For BSS Eval's SDR, with ISR, SIR and SAR, use --metrics bss, or bss4 for museval's."
)
_TOOLS = {
    "museval": "Use --metrics bss4 for its scores, which are BSS Eval v4. "
    "Add --engine museval to have museval compute them.",
    "mireval": "Use --metrics bss for its bss_eval_images, or --metrics bss-sources for its bss_eval_sources. "
    "Add --engine mir_eval to have mir_eval compute them.",
    "bsseval": "Use --metrics bss for BSS Eval v3 on images, bss-sources for v3 on sources, or bss4 for v4. "
    "Add --engine mir_eval (v3) or --engine museval (v4) to have that package compute them.",
    "fastbsseval": "Use --metrics bss-sources for its bss_eval_sources, or si-bss for the scale-invariant form.",
    "pythonpeass": "Use --metrics peass for its scores, or peass-ratios for the energy ratios alone. "
    "Add --engine python-peass to have that package compute them.",
    "msst": "Use --metrics mvsep for its bleedless, fullness and the like, or sdr for its SDR.",
}
_LISTENING = ("listeners", "listener", "listening", "ratings", "mushra")
_GAINS = {"gsdr": "bss", "gsir": "bss", "gsisdr": "si-sdr", "gnsdr": "bss-sources"}  # each with a suite that has it
_NEURAL = re.compile(
    r"demucs|spleeter|unmix|^x?umx|mdx|roformer|^scnet|^bsrnn|bandsplit|^uvr|waveunet|^d3net|tasnet|^bandit"
)

Group = Literal["algorithms", "conditions", "datasets", "metrics"]
PAPERS_NAMES = {"cSDR": ("bss4", "SDR"), "uSDR": ("sdr", "SDR")}  # each with its suite and metric


def is_installed(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def run_file(path: str, text: bytes) -> ModuleType:
    """Run a user's file, and return its module. A file that imports from its own package is imported as part of it."""
    root, dotted = _place(Path(path), text)
    enter(root)
    if not dotted:
        return _run_script(path, text)
    module = importlib.import_module(dotted)
    if Path(module.__file__ or "") != Path(path):
        raise ImportError(f"{dotted} is {module.__file__} here; give the package another name")
    return module


def enter(folder: Path) -> None:
    """Put `folder` first on `sys.path`. Unload any user modules from other folders that would hide its modules."""
    if sys.path[:1] == [str(folder)]:
        return
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    imported = {name for name in sys.modules if "." not in name} - sys.stdlib_module_names - {"bench", "__main__"}
    # The folder is not listed: the cache would then take all that is in it for the model's input.
    for top in [name for name in imported if (folder / f"{name}.py").exists() or any((folder / name).glob("*.py"))]:
        places = [*getattr(sys.modules[top], "__path__", ()), getattr(sys.modules[top], "__file__", None)]
        if places[0] and (home := Path(places[0]).parent) != folder and not is_installed(home):
            for name in [name for name in sys.modules if name.partition(".")[0] == top]:
                _displaced[home][name] = sys.modules.pop(name)
    sys.modules.update(_displaced.pop(folder, {}))


@functools.cache
def _place(file: Path, text: bytes) -> tuple[Path, str]:
    """Return the folder to import a file from, and its dotted module name. The name is "" if it runs as a script."""
    nodes = list(ast.walk(ast.parse(text, str(file))))
    depth = next(level for level, up in enumerate([*file.parents, None]) if not (up and (up / "__init__.py").exists()))
    relative = max((node.level for node in nodes if isinstance(node, ast.ImportFrom)), default=0)
    named = [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    named += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    top = file.parents[depth - 1].name if depth else None
    shadowed = (file.parent / f"{top}.py").exists()
    if not relative and (shadowed or top not in {name.partition(".")[0] for name in named}):
        return file.parent, ""
    root = file.parents[min(max(depth, relative), len(file.parents) - 1)]
    sys.path.append(str(file.parent))  # it may still import a sibling by its bare name
    return root, ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")


@functools.cache
def _run_script(path: str, text: bytes) -> ModuleType:
    """Run a file's text as a new module. Python's bytecode cache is not used, since it can miss a quick edit."""
    module = ModuleType("bench_user_" + hashlib.sha256(path.encode(errors="replace") + text).hexdigest()[:12])
    module.__file__ = path
    sys.modules[module.__name__] = module
    # A spawned pool imports its functions by their module's name, so that name must be on the path.
    stand_in = f"__file__ = {path!a}\nexec(compile({decode_source(text)!a}, __file__, 'exec'))\n"
    Path(_stand_ins().name, f"{module.__name__}.py").write_text(stand_in, encoding="ascii")
    exec(compile(decode_source(text), path, "exec"), vars(module))
    return module


@functools.cache
def _stand_ins() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(prefix="bench-modules-")
    sys.path.append(folder.name)
    return folder


def algorithm(name: str, known: Collection[str]) -> str | None:
    """Return advice if `name` looks like a neural separator, such as Demucs, which is not built in. Else None."""
    if not _NEURAL.search(_plain(name)):
        return None
    users_models = [other for other in known if _NEURAL.search(_plain(other))]
    return (
        f"{name} is not built in: sepbench comes with no neural separator. "
        + (f"Did you mean your {' or '.join(users_models)}? " if users_models else "")
        + "Run it yourself, and score the folder that it writes:\n"
        "  bench score FOLDER --dataset PATH\n"
        "Or plug it in, as a function (--algos my.py:separate) or as a program in bench.toml. "
        "docs/your-model.md shows both, with recipes for Demucs, Open-Unmix and Spleeter."
    )


def suite(name: str, metrics: Mapping[str, Collection[str]]) -> str | None:
    """Return advice if `name` is a metric, a tool or a listening test, and not a suite. Otherwise return None.

    `metrics` maps each suite's name to the names of its metrics.
    """
    plain = _plain(name)
    if plain in map(_plain, metrics):  # a suite after all, but for its punctuation
        return None
    if having := [suite_name for suite_name, names in metrics.items() if plain in map(_plain, names)]:
        return (
            f"{name} is a metric, and --metrics takes suites of metrics. It is in {', '.join(having)}: "
            f"try --metrics {having[0]}. 'bench list metrics' describes each suite."
        )
    if plain in _GAINS:
        return f"{name} is a gain over the mixture, not a metric suite. Try --metrics {_GAINS[plain]} --improvement."
    if tool := _TOOLS.get(re.sub(r"(?<=bsseval)(v?[34]|images|sources)$", "", plain)):
        return f"{name} is a tool, not a metric suite. {tool}"
    if plain in _LISTENING:
        return "listeners' scores come from a listening test, and cannot be computed. See 'bench ratings --help'."
    return None


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


@dataclass(frozen=True)
class Plugin:
    """Where to import an object from. For a user's .py file, `text` holds the source for workers."""

    name: str
    module: str
    attribute: str
    text: bytes | None = None
    version: str = ""

    @property
    def builtin(self) -> bool:
        return self.text is None and self.module.startswith("bench.")

    def load(self) -> Any:
        loaded: Any = self._import()
        for part in self.attribute.split("."):
            if not hasattr(loaded, part):
                choices = (name for name, value in vars(loaded).items() if callable(value) and name[0] != "_")
                raise BenchError(f"{self.module}: {unknown('name', part, choices)}")
            loaded = getattr(loaded, part)
        return loaded

    def fingerprint(self) -> str:
        return digest(hashlib.sha256(self._source()).hexdigest(), self.attribute, self.version)

    def _source(self) -> bytes:
        """Return the source code of the plug-in's module, and of the module that defines its object if that differs."""
        if self.text is not None:
            return self.text
        modules = (self._import(), sys.modules.get(getattr(self.load(), "__module__", "")))
        files = {Path(file) for module in modules if (file := getattr(module, "__file__", None))}
        return b"".join(file.read_bytes() for file in sorted(files))

    def _import(self) -> types.ModuleType:
        with _reported(self):
            if self.text is not None:
                return run_file(self.module, self.text)
            if not (self.version or self.builtin or self.module in sys.modules):
                enter(Path.cwd())
            return importlib.import_module(self.module)


@functools.cache
def _entry_points(group: Group) -> list[Plugin]:
    points = metadata.entry_points(group=f"bench.{group}")
    packages = {dist: f"{dist.name} {dist.version}" for dist in {point.dist for point in points} if dist}
    return [Plugin(p.name, p.module, p.attr or "", version=packages[p.dist]) for p in points if p.dist]


def installed(group: Group) -> list[Plugin]:
    """Return a group's plug-ins. A user's plug-in overrides a built-in of the same name, so upgrades cannot hide it."""
    theirs = {plugin.name.lower() for plugin in _entry_points(group) if not plugin.builtin}
    kept = (plugin for plugin in _entry_points(group) if not (plugin.builtin and plugin.name.lower() in theirs))
    return sorted(kept, key=lambda plugin: plugin.name.lower())


def find(group: Group, name: str) -> Plugin:
    """Return the plug-in that `name` means: a registered name in any case, `file.py:object` or `module:object`."""
    place, colon, attribute = name.rpartition(":")
    if colon and place.endswith(".py"):
        try:
            text = Path(place).expanduser().read_bytes()
        except OSError as error:
            raise BenchError(explain(error)) from None
        return Plugin(attribute, str(Path(place).expanduser().absolute()), attribute, text)
    if colon:
        return Plugin(attribute.rpartition(".")[2], place, attribute)
    if name.endswith(".py"):
        raise BenchError(f"name what to use in that file, as in {name}:separate")
    matches = [plugin for plugin in installed(group) if plugin.name.lower() == name.lower()]
    if len(matches) > 1:
        places = " and ".join(f"{plugin.module}:{plugin.attribute}" for plugin in matches)
        raise BenchError(f"{name} is registered twice, as {places}. Use one of those in its place.")
    if not matches and group == "metrics":
        suites = [suite for alias, (suite, _) in PAPERS_NAMES.items() if alias.lower() == name.lower()]
        matches = [plugin for plugin in installed(group) if plugin.name in suites]
    if not matches:
        raise not_found(group, name)
    return matches[0]


def not_found(group: Group, name: str, others: Iterable[str] = ()) -> BenchError:
    """Return the error for a name that is not registered. `others` are further valid names to suggest."""
    known = [*others, *(plugin.name for plugin in installed(group))]
    if group == "algorithms" and (meant := algorithm(name, known)):
        return BenchError(meant)
    if group == "metrics" and (meant := suite(name, _metrics_by_suite())):
        return BenchError(meant)
    return unknown("metric suite" if group == "metrics" else group.removesuffix("s"), name, known)


def _metrics_by_suite() -> dict[str, list[str]]:
    metrics: dict[str, list[str]] = {plugin.name: [] for plugin in installed("metrics")}
    for plugin in installed("metrics"):
        with suppress(BenchError, AttributeError):  # a broken one, which `bench list` reports
            metrics[plugin.name] = list(plugin.load().metrics)
    return metrics


@contextmanager
def _reported(plugin: Plugin) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        missing = getattr(error, "name", None) if isinstance(error, ModuleNotFoundError) else None
        if missing and not plugin.version and f"{plugin.module}.".startswith(f"{missing}."):
            raise BenchError(f"there is no module named {missing!r}") from None
        raise BrokenPlugin(f"{plugin.module} could not be imported: {explain(error)}") from error
