"""What an adapter can say about itself. A plain function needs none of it."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Range:
    """Inclusive limits and help for a parameter: `width: Annotated[float, Range(0, 2)] = 0.8`."""

    low: float = -math.inf
    high: float = math.inf
    help: str = ""

    def __str__(self) -> str:
        if math.isinf(self.high):
            return "" if math.isinf(self.low) else f"at least {self.low:g}"
        return f"from {self.low:.10g} to {self.high:.10g}"


@dataclass(frozen=True)
class Traits:
    stereo: bool = False
    oracle: bool = False
    cite: tuple[str, ...] = ()
    check: Callable[[Mapping[str, Any]], None] | None = None
    memory: int = 60
    targets: tuple[str, ...] = ()
    melody: bool = False
    depends: tuple[str, ...] = ()


def adapter(
    *,
    stereo: bool = False,
    oracle: bool = False,
    cite: tuple[str, ...] = (),
    check: Callable[[Mapping[str, Any]], None] | None = None,
    memory: int = Traits.memory,
    targets: tuple[str, ...] = (),
    melody: bool = False,
    depends: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
) -> Callable[[F], F]:
    """Declare an adapter's traits. The function itself is returned unchanged.

    stereo: it needs two different channels, so mono and dual-mono tracks are skipped.
    oracle: it takes the true stems as a third argument. Tables mark it and never call it best.
    cite: BibTeX entries, or keys of bench/report/references.bib.
    check: gets every parameter's value before any work, and raises BenchError if they conflict.
    memory: rough working bytes per sample and channel, for choosing how many jobs fit.
    targets: the ones to score when the run names none; by default, all that it returns.
    melody: it returns a `Separation` with its melody set, for `bench separate --melody`.
    depends: files, folders or globs for the cache to watch, such as weights that only some tracks use
        and that are opened from C. They are looked for beside the adapter's file, and in the current folder.
    """
    paths = tuple(str(path) for path in ([depends] if isinstance(depends, str | os.PathLike) else depends))

    def declare(function: F) -> F:
        vars(function)["bench_traits"] = Traits(stereo, oracle, cite, check, memory, targets, melody, paths)
        return function

    return declare


def traits(function: Callable[..., Any]) -> Traits:
    return getattr(function, "bench_traits", Traits())


Seed = Annotated[int, Range(0, 2**32 - 1, "of the random start")]
