"""What the user typed, as the run's algorithms: their passes, and their `--pair`, `--other` and `--permute`.

A *pass* takes some of the algorithms over all the tracks. It loads at most one user's model, to save memory.
"""

import hashlib
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from bench.core import spec, tree
from bench.core.checksums import digest
from bench.core.errors import BenchError, unknown
from bench.core.track import Entry
from bench.core.tree import References, stem_names
from bench.pairing import terms
from bench.pairing.terms import Statement
from bench.pairing.vote import Decisions
from bench.runner import watch
from bench.runner.adapters import Adapter
from bench.runner.adapters.algorithm import Algorithm, Function, configure, lookup
from bench.runner.adapters.finished import Arrays, Folder
from bench.runner.experiment import Experiment
from bench.runner.worker import Failure, Worker

_OTHER = {"stem": {"main": False, "minor": False}, "rest": {"main": True, "minor": True}}


def resolve(experiment: Experiment, worker: Worker) -> list[Algorithm]:
    """Turn the names that the user gave into algorithms: import them, and check their parameters.

    To avoid loading weights early, a user's model may be left unimported, with `pending` set. Call `load` before use.
    """
    named = (each for item in experiment.algos for each in _as_typed(item, experiment.programs))
    typed = list(islice(named, spec.MOST_ALGORITHMS + 1))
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
            typed[index] = _configured(algorithm, process, experiment, worker)
    algorithms: dict[str, Algorithm] = {}
    for algorithm in typed:
        first = algorithms.setdefault(algorithm.label, algorithm)
        if (first.adapter, first.given) != (algorithm.adapter, algorithm.given):
            raise label_clash(algorithm.label)
    return list(algorithms.values())


def label_clash(label: str) -> BenchError:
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
    if any(algorithm.adapter.is_users_model for algorithm in common) or not models:
        return [*models, common]
    return [[*common, *models[0]], *models[1:]]


def load(algorithm: Algorithm, experiment: Experiment, worker: Worker) -> Algorithm:
    """Import an algorithm if it is still `pending`. Store any error in its `problem`, so that the run can go on."""
    try:
        return _configured(algorithm, algorithm.process, experiment, worker) if algorithm.pending else algorithm
    except BenchError as error:
        return replace(algorithm, problem=str(error), pending=False)


def _as_typed(item: str | Adapter | Callable[..., Any], programs: Mapping[str, Adapter]) -> Iterator[Algorithm]:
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
    process = digest(_identity(adapter), settings) if adapter.is_users_function else ""
    return Algorithm(adapter, dict(texts), process=process, pending=True)


def _identity(adapter: Adapter) -> str:
    return hashlib.sha256(pickle.dumps(adapter)).hexdigest() if adapter.is_users_function else ""


def _can_wait(algorithm: Algorithm) -> bool:
    """Return whether importing can be put off: the algorithm is a user's plain function, given no parameters."""
    adapter = algorithm.adapter
    return (
        isinstance(adapter, Function)
        and adapter.is_users_function
        and adapter.is_plainly_callable
        and not algorithm.given
    )


def _configured(typed: Algorithm, process: str, experiment: Experiment, worker: Worker) -> Algorithm:
    """Import an algorithm and check its parameters. A user's code gets a child process, so a crash fails it alone."""
    adapter, place = typed.adapter, worker.for_model(process) if process else worker
    try:
        if isinstance(adapter, Folder | Arrays) or typed.is_builtin:  # no code to import, or only ours
            configured = configure(adapter, typed.given)
        else:
            step = watch.configure if process else configure
            configured = place.call(step, adapter, typed.given, timeout=experiment.import_timeout)
    except Failure as failure:
        if failure.kind is BenchError:
            raise BenchError(str(failure)) from None
        return replace(typed, problem=str(failure), pending=False)
    chosen = {name: getattr(typed, name) for name in ("adapter", "process", "title", "swept", "decisions")}
    return replace(configured, **chosen)


def paired_stems(experiment: Experiment) -> list[str]:
    """Return the stems that `--pair` and bench.toml name, so that the dataset can load each as a separate stem."""
    statements = (terms.parse(text)[1] for text in (*experiment.stored_pair, *experiment.pair))
    return [word.strip() for statement in statements for word in statement.stems.split("+")]


def apply(algorithms: Sequence[Algorithm], entries: Sequence[Entry], experiment: Experiment) -> list[Algorithm]:
    """Return the algorithms with the user's `--pair`, `--other` and `--permute` options set on each."""
    labels = [algorithm.label for algorithm in algorithms]
    answers, pairs = _other(experiment.other), [terms.parse(text) for text in dict.fromkeys(experiment.pair)]
    for label in (*answers, *(label for label, _ in pairs)):
        if label and label not in labels:
            raise unknown("label", label, labels)
    pairs += [
        (label, statement)
        for label, statement in map(terms.parse, dict.fromkeys(experiment.stored_pair))
        if label in ("", *labels)
        and not any(typed_for in ("", label) and _clash(statement, each) for typed_for, each in pairs)
    ]
    for label, statement in pairs:
        _check_stems(statement, entries)
        _check_outputs(statement, [each for each in algorithms if label in ("", each.label)])
    general = answers.get("", {})
    return [
        replace(
            each, decisions=Decisions(answers.get(each.label, general), (), _pairs_of(each, pairs), experiment.permute)
        )
        for each in algorithms
    ]


def _other(settings: Sequence[str]) -> dict[str, dict[str, bool]]:
    """Parse `--other` by system ("" is all systems). It says if an `other` output is one stem or all the rest."""
    said: dict[str, str] = {}
    for setting in settings:
        label, _, value = (part.strip() for part in setting.rpartition("="))
        if value not in _OTHER:
            raise BenchError(f"--other is stem or rest, or LABEL=stem or LABEL=rest, not {setting!r}")
        if said.setdefault(label, value) != value:
            raise BenchError(f"--other is given as both stem and rest{f' for {label}' if label else ''}")
    return {label: _OTHER[value] for label, value in said.items()}


def _pairs_of(algorithm: Algorithm, pairs: Sequence[tuple[str, Statement]]) -> tuple[Statement, ...]:
    labelled, common = ([each for label, each in pairs if label == wanted] for wanted in (algorithm.label, ""))
    common = [each for each in common if _has_outputs(algorithm, each) and not any(_clash(each, o) for o in labelled)]
    for index, first in enumerate(statements := [*labelled, *common]):
        for second in statements[:index]:
            if _clash(first, second):
                raise BenchError(f"--pair {second} and --pair {first} cannot both hold for {algorithm.label}")
    return tuple(statements)


def _clash(first: Statement, second: Statement) -> bool:
    return any(
        set(stem_names(a.split("+"))) == set(stem_names(b.split("+"))) for a, b in zip(first, second, strict=True)
    )


def _check_stems(statement: Statement, entries: Sequence[Entry]) -> None:
    """Raise if a `--pair` names a stem that no track has. Tracks made in memory are checked later, when scored."""
    if any(entry.make for entry in entries) or not (usable := [entry for entry in entries if entry.stems]):
        return
    names = list(dict.fromkeys(name for entry in usable for name in entry.stems))
    derived = ["vocals", "accompaniment", "remainder", "other"] if len(names) == 1 or "accompaniment" in names else []
    tracks = [References([*entry.stems], derived, entry.absent) for entry in usable]
    _, strange = terms.read(statement.stems, lambda word: next(filter(None, (t.called(word) for t in tracks)), None))
    if strange:
        raise BenchError(f"--pair {statement}: {unknown('stem', strange[0], names)}")


def _check_outputs(statement: Statement, systems: Sequence[Algorithm]) -> None:
    if not any(_has_outputs(each, statement) for each in systems):
        names = dict.fromkeys(name for each in systems for name in _outputs(each) or ())
        raise BenchError(f"--pair {statement}: {unknown('output', statement.outputs, names)}")


def _has_outputs(algorithm: Algorithm, statement: Statement) -> bool:
    """Return whether a system has the outputs that a `--pair` names. Return True unless it is a folder of files."""
    names = _outputs(algorithm)
    return names is None or not terms.read(statement.outputs, lambda word: tree.outputs_called(word, names))[1]


def _outputs(algorithm: Algorithm) -> list[str] | None:
    return algorithm.adapter.output_names if isinstance(algorithm.adapter, Folder) else None
