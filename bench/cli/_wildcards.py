"""Arguments on Windows, whose shells leave it to each program to expand `*`, `?` and `~` in paths.

Typer would do it in every argument, and so turn `--tracks "o*"` into the name of a folder.
"""

import glob
import os
import re
from typing import Any

from bench.errors import BenchError
from bench.system.console import Console

_TAKES_A_PATH = re.compile(r"\b(DIR|FILE|PATH|RUN)\b")  # by the parameter's metavar


def expand(parameters: list[Any], values: dict[str, Any]) -> None:
    """Replace the parsed values of the parameters that take paths. Each stays text or a Path, as it was."""
    for parameter in parameters:
        value = values.get(parameter.name)
        if not value or parameter.name == "name" or not _TAKES_A_PATH.search(parameter.metavar or ""):
            continue
        if isinstance(value, list | tuple):
            values[parameter.name] = [type(each)(path) for each in value for path in _matches(os.fspath(each))]
        elif len(found := _matches(os.fspath(value))) == 1:
            values[parameter.name] = type(value)(found[0])
        else:
            raise BenchError(
                f"{value} must be one path, and it matches {len(found)}, such as {found[0]} and {found[1]}"
            )


def warn_of_single_quotes(arguments: list[str]) -> None:
    if quoted := next((each for each in arguments if re.fullmatch("'.+'", each)), None):
        Console().warn(f"cmd keeps single quotes, as in {quoted}. Use double quotes.")


def _matches(text: str) -> list[str]:
    """Return the paths that fit, or else the text itself. Brackets are ordinary letters, as in `NNM[gain=2]`."""
    if '"' in text:
        raise BenchError(
            f"{text} is no path. Windows joins a backslash to a quote after it, so leave out the last backslash."
        )
    if re.match(r"~([/\\]|$)", text):
        text = os.path.expanduser(text)  # noqa: PTH111
    if not re.search(r"[*?]", text):
        return [text]
    return sorted(glob.glob(text.replace("[", "[[]"))) or [text]  # noqa: PTH207
