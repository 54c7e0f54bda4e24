"""Print the installed release's modules, each with its public names and their parameters.

A module whose name begins with an underscore is private, with all that it holds.

At a release: python -I tests/release/public_names.py > tests/release/COMMIT.txt
"""

import ast
import functools
import importlib
import inspect
import pkgutil

import bench


def defined(module):
    for node in ast.parse(inspect.getsource(module)).body:
        targets = getattr(node, "targets", None) or [getattr(node, "target", node)]
        for name in (each for target in targets for each in getattr(target, "elts", [target])):
            name = getattr(name, "name", None) or getattr(name, "id", "_")
            if not name.startswith("_"):
                yield name


def described(name, value):
    if not (inspect.isclass(value) or inspect.isfunction(value) or inspect.ismethod(value)):
        return name
    try:
        parameters = inspect.signature(value).parameters
    except ValueError:  # a subclass of a built-in type
        parameters = {}
    return f"{name}({','.join(each for each in parameters if each != 'self')})"


def members(name, value):
    kinds = (property, classmethod, staticmethod, functools.cached_property)
    is_ours = inspect.isclass(value) and value.__module__.startswith("bench")
    for member, found in vars(value).items() if is_ours else ():
        if not member.startswith("_") and (inspect.isfunction(found) or isinstance(found, kinds)):
            yield described(f"{name}.{member}", getattr(value, member))


paths = ["bench", *(each.name for each in pkgutil.walk_packages(bench.__path__, "bench."))]
for module in (importlib.import_module(path) for path in paths if "._" not in path):
    items = {name: getattr(module, name) for name in defined(module)}
    print(module.__name__, *(text for item in items.items() for text in (described(*item), *members(*item))))
