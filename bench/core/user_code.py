"""Importing a user's file as Python would run it: with the file's own folder first on the path."""

import ast
import functools
import hashlib
import importlib
import sys
import tempfile
from collections import defaultdict
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType

_displaced: dict[Path, dict[str, ModuleType]] = defaultdict(dict)  # by the folder that they came from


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
