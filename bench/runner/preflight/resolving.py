"""This module turns what the user typed into the run's algorithms, and splits them into groups that run in turn.

Each group is one *pass* over all the tracks. A pass loads at most one user's model, to save memory.
"""

import hashlib
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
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
    """Turn the names that the user gave into algorithms: import them, and check their parameters.

    To avoid loading weights early, a user's model may be left unimported, with `pending` set. Call `load` before use.
    """
    typed = list(islice((each for item in named for each in _as_typed(item, programs)), spec.MOST_ALGORITHMS + 1))
    if len(typed) > spec.MOST_ALGORITHMS:
        raise spec.too_many(f"the sweeps up to that of {typed[-1].adapter.name} together give more")
    if not typed:
        raise BenchError("no algorithm was named; try --algos NNM,Ad,NNAd,dNNAd, or see 'bench list'")
    first_model = next((each for each in typed if each.process), None)
    processes = {_identity(each.adapter): each.process for each in reversed(typed)}  # a sweep is imported once
    # Backwards, so that the process that is left running is that of the model whose pass comes first.
    for index, algorithm in reversed(list(enumerate(typed))):
        if algorithm is first_model or not _can_wait(algorithm):
            process = algorithm.process and processes[_identity(algorithm.adapter)]
            typed[index] = _configured(algorithm, process, worker, timeout)
    algorithms: dict[str, Algorithm] = {}
    for algorithm in typed:
        first = algorithms.setdefault(algorithm.label, algorithm)
        if (first.adapter, first.given) != (algorithm.adapter, algorithm.given):
            raise _label_clash(algorithm.label)
    return list(algorithms.values())


def _label_clash(label: str) -> BenchError:
    return BenchError(f"two different algorithms would both be labelled {label}. Give each its own, as LABEL=...")


def passes(algorithms: Sequence[Algorithm]) -> list[list[Algorithm]]:
    """Split the algorithms into groups to run in turn, so that only one user's function is loaded at a time.

    The other algorithms join the first group. But if they include a user's program, which may need the GPU, they form a
    last group of their own.
    """
    by_process: dict[str, list[Algorithm]] = defaultdict(list)
    for algorithm in algorithms:
        by_process[algorithm.process].append(algorithm)
    common, models = by_process.pop("", []), list(by_process.values())
    if any(algorithm.adapter.foreign for algorithm in common) or not models:
        return [*models, common]
    return [[*common, *models[0]], *models[1:]]


def load(algorithm: Algorithm, worker: Worker, timeout: float | None) -> Algorithm:
    """Import an algorithm if it is still `pending`. Store any error in its `problem`, so that the run can go on."""
    try:
        return _configured(algorithm, algorithm.process, worker, timeout) if algorithm.pending else algorithm
    except BenchError as error:
        return replace(algorithm, problem=str(error), pending=False)


def _as_typed(item: Named, programs: Mapping[str, Adapter]) -> Iterator[Algorithm]:
    """Yield the algorithms that `item` names, not yet imported or checked. A sweep such as `f[k=1|2]` gives two."""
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
    """Return an algorithm that is not yet imported. `texts` are its parameters as the user typed them."""
    settings = {name: text for name, text in texts.items() if name != "gain"}
    process = digest(_identity(adapter), settings) if adapter.guest else ""
    return Algorithm(adapter, dict(texts), process=process, pending=True)


def _identity(adapter: Adapter) -> str:
    return hashlib.sha256(pickle.dumps(adapter)).hexdigest() if adapter.guest else ""


def _can_wait(algorithm: Algorithm) -> bool:
    """Return whether importing can be put off: the algorithm is a user's plain function, given no parameters."""
    adapter = algorithm.adapter
    return isinstance(adapter, Function) and adapter.guest and adapter.is_plainly_callable and not algorithm.given


def _configured(typed: Algorithm, process: str, worker: Worker, timeout: float | None) -> Algorithm:
    """Import an algorithm and check its parameters. A user's code gets a child process, so a crash fails it alone."""
    adapter, place = typed.adapter, worker.guest(process) if process else worker
    try:
        if isinstance(adapter, Folder | Arrays) or typed.is_builtin:  # no code to import, or only ours
            configured = configure(adapter, typed.given)
        else:
            step = model_process.configure if process else configure
            configured = place.call(step, adapter, typed.given, timeout=timeout and max(timeout, IMPORT_SECONDS))
    except Failure as failure:
        if failure.kind is BenchError:
            raise BenchError(str(failure)) from None
        return replace(typed, problem=str(failure), pending=False)
    chosen = {name: getattr(typed, name) for name in ("adapter", "process", "title", "swept", "reading", "align")}
    return replace(configured, **chosen)
