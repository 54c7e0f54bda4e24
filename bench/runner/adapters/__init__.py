"""Functions, programs and finished estimates. `Adapter` is all that the runner needs of any of them."""

import inspect
import math
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from bench.core.declare import Range, Traits
from bench.core.errors import BenchError, unknown
from bench.core.notices import Warn
from bench.core.spec import show
from bench.core.track import Track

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


def from_signature(function: Callable[..., Any], inputs: Sequence[str]) -> tuple[dict[str, Parameter], bool]:
    """Return a function's parameters after its first arguments, `inputs`, and whether it has **kwargs."""
    signature = inspect.signature(function)
    try:
        signature.bind_partial(*inputs)
    except TypeError:
        raise BenchError(f"it must take ({', '.join(inputs)}), but its signature is {signature}") from None
    namespace = getattr(inspect.unwrap(function), "__globals__", {})
    parameters = [
        _parameter(item, namespace)
        for index, item in enumerate(signature.parameters.values())
        if item.kind is item.KEYWORD_ONLY or (index >= len(inputs) and item.kind is item.POSITIONAL_OR_KEYWORD)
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


def settled(
    owner: str, known: Mapping[str, Parameter], takes_any: bool, texts: Mapping[str, str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Check the values that a user typed. Return them converted, and then every parameter's value."""
    known = {**known, **{name: Parameter(name) for name in texts if takes_any and name not in known}}
    for name in texts:
        if name not in known:
            raise unknown("parameter", name, known)
    given = {name: known[name].convert(text) for name, text in texts.items()}
    values = {name: given.get(name, parameter.default) for name, parameter in known.items()}
    for name, value in values.items():
        if value is REQUIRED:
            raise BenchError(f"{name} has no default. Give it as {owner}[{name}=...].")
    return given, values


def plain(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return parameters' values as strict JSON can hold them."""
    return {
        name: x if isinstance(x, int | str | None) or (isinstance(x, float) and math.isfinite(x)) else str(x)
        for name, x in values.items()
    }


def as_texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {name: value if isinstance(value, str) else show(value) for name, value in values.items()}


def _guess(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


@dataclass(frozen=True)
class Description:
    parameters: dict[str, Parameter] = field(default_factory=dict)
    traits: Traits = field(default_factory=Traits)
    help: str = ""
    code: str | None = None  # a digest of what will run; None if unknown, so that nothing is cached
    takes_any: bool = False  # it has **kwargs
    folders: tuple[Path, ...] = ()  # besides the current one, where its paths are looked for
    words: tuple[str, ...] = ()  # besides its parameters, texts that may name a file
    module: str = ""  # the file that defines it

    @property
    def settable(self) -> dict[str, Parameter]:
        return {**self.parameters, "gain": self.parameters.get("gain", GAIN)}


class Adapter:
    """A function, a program or a folder of estimates. It is small, so it can be sent to a worker."""

    name: str
    derives_accompaniment = True  # from the mixture, when only vocals come back
    timed = True  # its run time is that of a separation

    @property
    def is_users_function(self) -> bool:
        """Tell whether the adapter runs Python code that is not part of sepbench, and so needs a process of its own."""
        return False

    @property
    def is_users_model(self) -> bool:
        """Tell whether the adapter runs a user's Python or program, which may read files unknown to sepbench."""
        return self.is_users_function

    def describe(self) -> Description:
        raise NotImplementedError

    def separate(self, track: Track, parameters: Mapping[str, Any], warn: Warn) -> Mapping[str, Any]:
        raise NotImplementedError

    def call(self, track: Track, parameters: Mapping[str, Any]) -> AbstractContextManager[Callable[[], Any]]:
        """Give a call that separates the track, with none of our copying, writing, reading or checking in it."""
        raise NotImplementedError

    def prepare(self) -> None:
        """Import the adapter's code now, so that the import is no part of a separation's time."""

    def declaration(self) -> dict[str, object]:
        """Return its table in bench.toml, if it has one."""
        return {}

    def narrowed(self, track: str) -> "Adapter":
        """Return the adapter with only the data that this track needs, so that less is sent to the worker process."""
        return self

    def guesses(self, track: str) -> list[dict[str, Any]]:
        """Return the guesses made in reading this track's estimate files. Each is a dict with a `message`."""
        return []

    def named_inputs(self, track: str) -> dict[str, Path]:
        """Return the files that this track's estimates are read from, by stem, if they already exist on disk."""
        return {}
