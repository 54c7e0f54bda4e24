"""This module reads an adapter's parameters from its signature, and converts the values that a user types."""

import inspect
import math
import types
import typing
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from bench.declare import Range
from bench.errors import BenchError
from bench.system.spec import show

REQUIRED = inspect.Parameter.empty
_TRUTH = {"true": True, "on": True, "yes": True, "1": True, "false": False, "off": False, "no": False, "0": False}
_KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text", Path: "a path"}


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any = REQUIRED
    kind: type | None = None  # None: whatever the text looks like
    limits: Range = Range()  # noqa: RUF009
    choices: tuple[Any, ...] = ()
    optional: bool = False

    @property
    def valid(self) -> str:
        words = f"{_KINDS.get(self.kind or object, 'any value')} {self.limits}".strip()
        return (" or ".join(map(show, self.choices)) or words) + (", or none" if self.optional else "")

    def convert(self, text: str) -> Any:
        if self.optional and text.lower() == "none":
            return None
        with suppress(ValueError, KeyError):
            if self.choices:
                return {show(choice).lower(): choice for choice in self.choices}[text.lower()]
            value = _TRUTH[text.lower()] if self.kind is bool else (self.kind or _guess)(text)
            if not isinstance(value, int | float):
                return value
            if math.isfinite(value) and self.limits.low <= value <= self.limits.high:
                return value
        raise BenchError(f"{self.name} must be {self.valid}, not {text!r}")


GAIN = Parameter("gain", 1.0, float, Range(0, 1000, "scales the vocals estimate, and nothing else"))


def from_signature(function: Callable[..., Any], inputs: int) -> tuple[dict[str, Parameter], bool]:
    """Return a function's parameters after its first `inputs` arguments, and whether it has **kwargs."""
    signature = inspect.signature(function)
    try:
        signature.bind_partial(*range(inputs))
    except TypeError:
        raise BenchError(f"it must take (mixture, rate), but its signature is {signature}") from None
    namespace = getattr(inspect.unwrap(function), "__globals__", {})
    parameters = [
        _parameter(item, namespace)
        for index, item in enumerate(signature.parameters.values())
        if item.kind is item.KEYWORD_ONLY or (index >= inputs and item.kind is item.POSITIONAL_OR_KEYWORD)
    ]
    takes_any = any(item.kind is item.VAR_KEYWORD for item in signature.parameters.values())
    return {parameter.name: parameter for parameter in parameters}, takes_any


def _parameter(item: inspect.Parameter, namespace: dict[str, Any]) -> Parameter:
    hint, limits = item.annotation, Range()
    if isinstance(hint, str):
        with suppress(Exception):  # a name that exists only for type checkers
            hint = eval(hint, dict(namespace))
    if typing.get_origin(hint) is Annotated:
        hint, *extras = typing.get_args(hint)
        limits = next((extra for extra in extras if isinstance(extra, Range)), limits)
    optional = item.default is None
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        members = [member for member in typing.get_args(hint) if member is not type(None)]
        optional = optional or len(members) < len(typing.get_args(hint))
        hint = members[0] if len(members) == 1 else None
    choices = typing.get_args(hint) if typing.get_origin(hint) is Literal else ()
    if hint is item.empty and type(item.default) is not int:  # `cutoff=130` may well take 99.5
        hint = type(item.default)
    kind = next((kind for kind in _KINDS if hint is kind), None)
    return Parameter(item.name, item.default, kind, limits, choices, optional)


def _as_texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {name: value if isinstance(value, str) else show(value) for name, value in values.items()}


def _guess(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)
