"""What `score` and `inspect` have in common: folders of estimates, each with its pattern."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from bench import config
from bench.adapters._stated import estimates_at
from bench.adapters.finished import Folder
from bench.errors import BenchError
from bench.naming.matching import SeveralModels
from bench.system import _shell


def scanned(named: Sequence[str], patterns: str | Sequence[str] | None) -> list[Folder]:
    """One pattern is for every folder. Several go with the folders in order."""
    given = [patterns] if isinstance(patterns, str) else list(patterns or ())
    if len(set(given)) > 1 and len(given) != len(named):
        raise BenchError(
            f"--pattern was given {len(given)} times, for {len(named)} folder(s). Give it once, or once for each "
            "folder in the same order. For several systems in one folder, put {system} in one pattern."
        )
    own = given if len(given) == len(named) else [given[0] if given else None] * len(named)
    return [estimates_at(text, pattern) for text, pattern in zip(named, own, strict=True)]


@contextmanager
def whole_suggestions(verb: str, flags: Mapping[str, Any]) -> Iterator[None]:
    """A suggested command gets the user's other options, so that it runs as pasted. Each has a name of its own."""
    try:
        yield
    except SeveralModels as error:
        kept = {name: value for name, value in flags.items() if value is not None and name != "pattern"}
        lines = []
        for number, arguments in enumerate(error.choices, 1):
            is_one_of_several = len(error.choices) > 1 and "name" in flags
            own = kept | {"name": f"{flags['name'] or 'model'}-{number}"} if is_one_of_several else kept
            lines.append(_shell.command(["bench", verb, arguments[0], *config.as_flags(own), *arguments[1:]]))
        raise BenchError("\n  ".join([error.problem, *lines])) from None
