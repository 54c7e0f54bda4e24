"""The text form of algorithms: `NNM[neighbours=20|50,cutoff=100],Ad`."""

import itertools
import re

from bench.errors import BenchError


def split(text: str, separator: str = ",") -> list[str]:
    """Split at separators that are outside brackets and quoted values."""
    parts, depth, quote = [""], 0, ""
    for char in text:
        if quote:
            quote = "" if char == quote else quote
        elif char in "\"'" and parts[-1].rstrip()[-1:] in ("", "=", "|"):
            quote = char
        elif char in "[]":
            depth += 1 if char == "[" else -1
        elif char == separator and not depth:
            parts.append("")
            continue
        parts[-1] += char
    if depth or quote:
        raise BenchError(f"unbalanced brackets or quotes in {text!r}. The form is NAME[a=1,b=2].")
    return [part.strip() for part in parts]


def parse(spec: str) -> tuple[str, list[dict[str, str]]]:
    """The name, and a set of parameters for each point of the grid that `|` spans."""
    match = re.fullmatch(r"(.*?)\s*\[([^\[\]]*)\]", spec, re.DOTALL)
    if not match:
        return spec, [{}]
    choices: dict[str, list[str]] = {}
    for item in filter(None, split(match[2])):
        name, equals, values = (part.strip() for part in item.partition("="))
        if not equals or not values:
            raise BenchError(f"{spec}: {item!r} needs the form name=value. Several values are written name=a|b.")
        if name in choices:
            raise BenchError(f"{spec}: {name} is given twice. To try several values, write {name}=a|b.")
        choices[name] = [re.sub(r"""^(["'])(.*)\1$""", r"\2", value) for value in split(values, "|")]
    return match[1], [dict(zip(choices, point, strict=True)) for point in itertools.product(*choices.values())]


def show(value: object) -> str:
    """A value as it would be typed, the same way for equal values."""
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, float):
        return repr(value + 0.0).removesuffix(".0")
    return f'"{value}"' if re.search(r"[,|]", str(value)) else str(value)


def label(name: str, given: dict[str, object]) -> str:
    return f"{name}[{','.join(f'{key}={show(value)}' for key, value in given.items())}]" if given else name
