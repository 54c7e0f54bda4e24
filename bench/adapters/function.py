"""This module runs a Python function as an algorithm."""

import ast
import inspect
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from bench.adapters.base import Adapter, Description
from bench.adapters.parameters import from_signature
from bench.declare import traits
from bench.errors import BenchError, Warn, about_outputs, explain
from bench.plugins import Plugin
from bench.track import Track

_unpickle = cache(cloudpickle.loads)  # so that a model is rebuilt once per worker


@dataclass(frozen=True)
class Function(Adapter):
    name: str
    origin: Plugin | bytes  # where to import it, or the object itself, pickled

    @classmethod
    def wrapping(cls, function: Callable[..., Any], name: str = "") -> "Function":
        name = name or getattr(getattr(function, "func", function), "__name__", type(function).__name__)
        try:
            return cls(name, cloudpickle.dumps(function))
        except Exception as error:
            raise BenchError(
                f"{name} cannot be sent to a worker ({explain(error)}). Put it in a file and pass 'file.py:{name}'."
            ) from None

    @property
    def guest(self) -> bool:
        return not (isinstance(self.origin, Plugin) and self.origin.builtin)

    @property
    def is_plainly_callable(self) -> bool:
        """Tell whether it is safe to assume that the call `function(mixture, rate)` is valid. Nothing is imported.

        Pickled objects and registered plug-ins are trusted. For a function in a file, the source of its `def` is read.
        """
        origin = self.origin
        if isinstance(origin, bytes) or origin.version:
            return True
        with suppress(SyntaxError, ValueError):
            for node in ast.parse(origin.text or b"").body:
                if isinstance(node, ast.FunctionDef) and node.name == origin.attribute:
                    needed = len(node.args.posonlyargs + node.args.args) - len(node.args.defaults)
                    return needed == len(("mixture", "rate")) and None not in node.args.kw_defaults
        return False

    def _load(self) -> Callable[..., Any]:
        function: Callable[..., Any] = self.origin.load() if isinstance(self.origin, Plugin) else _unpickle(self.origin)
        if not callable(function):
            raise BenchError(f"{self.name} is not a function")
        return function

    def prepare(self) -> None:
        self._load()

    def describe(self) -> Description:
        function = self._load()
        declared = traits(function)
        try:
            parameters, takes_any = from_signature(function, 3 if declared.oracle else 2)
        except BenchError as error:
            raise BenchError(f"{self.name}: {error}") from None
        code = self.origin.fingerprint() if isinstance(self.origin, Plugin) else None
        file = getattr(sys.modules.get(getattr(function, "__module__", "")), "__file__", None)
        folders = (Path(file).parent,) if file else ()
        return Description(parameters, declared, inspect.getdoc(function) or "", code, takes_any, folders)

    def separate(self, track: Track, parameters: Mapping[str, Any], warn: Warn) -> Mapping[str, Any]:
        function, mixture = self._load(), track.mixture.copy() if self.guest else track.mixture
        references = [dict(track.stems)] if traits(function).oracle else []
        result = function(mixture, track.rate, *references, **parameters)
        if self.guest and not np.array_equal(mixture, track.mixture):
            with about_outputs(result if isinstance(result, Mapping) else ()):
                raise BenchError("it changed its input mixture in place; work on a copy")
        if not isinstance(result, Mapping):
            raise BenchError(f"it returned {type(result).__name__}, not a dict such as {{'vocals': array}}")
        return result
