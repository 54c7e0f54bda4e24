"""From what the user typed to the run's algorithms, and the turns that they take.

A job holds one of a user's models at a time, so each such model has a turn of its own over all the tracks.
"""

import hashlib
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bench.adapters.algorithm import Algorithm, configure, lookup
from bench.adapters.base import Adapter
from bench.adapters.finished import Arrays, Folder
from bench.adapters.function import Function
from bench.errors import BenchError
from bench.runner.job import IMPORT_SECONDS
from bench.runner.process import model_process
from bench.runner.process.worker import Failure, Worker
from bench.system import spec
from bench.system.checksums import digest

Named = str | Adapter | Callable[..., Any]


def resolve(
    named: Iterable[Named], programs: Mapping[str, Adapter], worker: Worker, timeout: float | None
) -> list[Algorithm]:
    """Every algorithm, with all that was typed checked. Those that are still `pending` need `load` at their turn."""
    typed = [each for item in named for each in _as_typed(item, programs)]
    if not typed:
        raise BenchError("no algorithm was named; try --algos NNM,Ad,NNAd,dNNAd, or see 'bench list'")
    first_guest = next((each for each in typed if each.process), None)
    processes = {_identity(each.adapter): each.process for each in reversed(typed)}  # a sweep is imported once
    # Backwards, so that the process that is left running is that of the model whose turn comes first.
    for index, algorithm in reversed(list(enumerate(typed))):
        if algorithm is first_guest or not _can_wait(algorithm):
            process = algorithm.process and processes[_identity(algorithm.adapter)]
            typed[index] = _configured(algorithm, process, worker, timeout)
    algorithms: dict[str, Algorithm] = {}
    for algorithm in typed:
        first = algorithms.setdefault(algorithm.label, algorithm)
        if (first.adapter, first.given) != (algorithm.adapter, algorithm.given):
            raise BenchError(
                f"two different algorithms would both be labelled {algorithm.label}. Give each its own, as LABEL=..."
            )
    return list(algorithms.values())


def passes(algorithms: Sequence[Algorithm]) -> list[list[Algorithm]]:
    """Built-ins, folders and programs go together. The first function joins them, unless a program needs the GPU."""
    by_process: dict[str, list[Algorithm]] = defaultdict(list)
    for algorithm in algorithms:
        by_process[algorithm.process].append(algorithm)
    common, models = by_process.pop("", []), list(by_process.values())
    if any(algorithm.adapter.foreign for algorithm in common) or not models:
        return [*models, common]
    return [[*common, *models[0]], *models[1:]]


def load(algorithm: Algorithm, worker: Worker, timeout: float | None) -> Algorithm:
    """Import a pending one. Others have been scored by now, so a fault in it fails only its own cells."""
    try:
        return _configured(algorithm, algorithm.process, worker, timeout) if algorithm.pending else algorithm
    except BenchError as error:
        return replace(algorithm, problem=str(error), pending=False)


def _as_typed(item: Named, programs: Mapping[str, Adapter]) -> Iterator[Algorithm]:
    """Each point of a sweep, with its parameters still as text."""
    if not isinstance(item, str):
        yield _pending(item if isinstance(item, Adapter) else Function.wrapping(item), {})
        return
    for text in spec.items(item):
        title, text = ("", text) if text.partition("[")[0] in programs else spec.labelled(text)
        name, grid = spec.parse(text)
        swept = tuple(key for key in grid[0] if len({point[key] for point in grid}) > 1)
        adapter = lookup(name, programs)
        yield from (replace(_pending(adapter, texts), title=title, swept=swept) for texts in grid)


def _pending(adapter: Adapter, texts: Mapping[str, str]) -> Algorithm:
    """Any parameter but `gain` may choose what is loaded, as `epoch=20` does, so each setting has its own process."""
    settings = {name: text for name, text in texts.items() if name != "gain"}
    process = digest(_identity(adapter), settings) if adapter.guest else ""
    return Algorithm(adapter, dict(texts), process=process, pending=True)


def _identity(adapter: Adapter) -> str:
    return hashlib.sha256(pickle.dumps(adapter)).hexdigest() if adapter.guest else ""


def _can_wait(algorithm: Algorithm) -> bool:
    """Importing a model may load its weights. So if nothing about it can be misspelt, that waits for its turn."""
    adapter = algorithm.adapter
    return isinstance(adapter, Function) and adapter.guest and adapter.is_plainly_callable and not algorithm.given


def _configured(typed: Algorithm, process: str, worker: Worker, timeout: float | None) -> Algorithm:
    """Code is imported in a worker, and a user's in a guest process, so that a crash on import fails it alone."""
    adapter, place = typed.adapter, worker.guest(process) if process else worker
    try:
        if isinstance(adapter, Folder | Arrays) or typed.is_builtin:  # no code to import, or only ours
            found = configure(adapter, typed.given)
        else:
            step = model_process.configure if process else configure
            found = place.call(step, adapter, typed.given, timeout=timeout and max(timeout, IMPORT_SECONDS))
    except Failure as failure:
        if failure.kind is BenchError:
            raise BenchError(str(failure)) from None
        return replace(typed, problem=str(failure), pending=False)
    chosen = {name: getattr(typed, name) for name in ("adapter", "process", "title", "swept", "reading", "align")}
    return replace(found, **chosen)
