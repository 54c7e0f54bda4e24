"""Reading and writing the text form of algorithms, such as `NNM[neighbours=20|50,cutoff=100],Ad`."""

import itertools
import math
import os
import re
from pathlib import Path

from bench.core.errors import BenchError

MOST_ALGORITHMS = 10_000  # in one run, with its sweeps written out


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


def items(text: str) -> list[str]:
    """Split a comma-separated list of algorithms. A comma within a label's round brackets is part of the label."""
    algorithms: list[str] = []
    parts = split(text)
    while parts:
        part = parts.pop(0)
        while part.count("(") > part.count(")") and any(")" in later for later in parts):
            part += f", {parts.pop(0)}"
        algorithms.append(part)
    return [item for item in algorithms if item]


def labelled(text: str) -> tuple[str, str]:
    """Split `LABEL=ALGORITHM` into its two parts. The label is "" if there is none, or if `=` is in a file's name."""
    first, *rest = split(text, "=")
    if not rest or os.path.exists(os.path.expanduser(text.partition(".py:")[0] + ".py")):  # noqa: PTH110, PTH111
        return "", text
    if not first or not any(rest):
        raise BenchError(f'{text!r} needs the form LABEL=ALGORITHM, as in "Ours=my.py:separate"')
    return first, text[text.index("=", text.index(first) + len(first)) + 1 :].strip()


def labelled_path(text: str) -> tuple[str, Path]:
    """Split `LABEL=PATH` into its two parts. A path that exists, such as `lr=0.1/out`, is taken whole."""
    splits = [("", text), *((text[:at].strip(), text[at + 1 :]) for at, char in enumerate(text) if char == "=")]
    paths = [(label, Path(os.path.expanduser(path))) for label, path in splits if path]  # noqa: PTH111
    if not paths:
        raise BenchError("a path is empty. For the current folder, write a full stop.")
    return next(((label, path) for label, path in paths if os.path.exists(path)), paths[0])  # noqa: PTH110


def parse(spec: str) -> tuple[str, list[dict[str, str]]]:
    """Split an algorithm's text into its name and a dict for each combination of its parameter values.

    For example, `f[k=1|2]` gives `("f", [{"k": "1"}, {"k": "2"}])`.
    """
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
    if (count := math.prod(map(len, choices.values()))) > MOST_ALGORITHMS:
        raise too_many(f"the sweep of {match[1]} gives {count:,}")
    return match[1], [dict(zip(choices, point, strict=True)) for point in itertools.product(*choices.values())]


def too_many(found: str) -> BenchError:
    return BenchError(f"a run's limit is {MOST_ALGORITHMS:,} algorithms, and {found}. Try fewer values.")


def show(value: object) -> str:
    """Return a parameter's value as it would be typed. Equal numbers, such as 2 and 2.0, give the same text."""
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, float):
        return repr(value + 0.0).removesuffix(".0")
    return f'"{value}"' if re.search(r"[,|]", str(value)) else str(value)


def label(name: str, given: dict[str, object]) -> str:
    return f"{name}[{','.join(f'{key}={show(value)}' for key, value in given.items())}]" if given else name
