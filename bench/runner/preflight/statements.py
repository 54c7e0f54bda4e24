"""This module checks and applies `--pair`, `--other` and `--permute`, which say how to match outputs to stems."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bench.adapters.algorithm import Algorithm
from bench.adapters.finished import Folder
from bench.errors import BenchError, unknown
from bench.pairing import stated
from bench.pairing.stated import Statement
from bench.pairing.vote import Decisions
from bench.stems import tree
from bench.stems.references import References
from bench.stems.words import stem_names
from bench.track import Entry

_OTHER = {"stem": {"main": False, "minor": False}, "rest": {"main": True, "minor": True}}


@dataclass(frozen=True)
class Said:
    """This holds `--pair`, `--other` and `--permute` as the user typed them, and the pairs from bench.toml."""

    pair: Sequence[str] = ()
    stored_pair: Sequence[str] = ()  # from bench.toml, which may also speak of systems that this run does not have
    other: Sequence[str] = ()
    permute: bool = False

    @property
    def stems(self) -> list[str]:
        """Return the stems that `--pair` and bench.toml name, so that the dataset can load each as a separate stem."""
        statements = (stated.parse(text)[1] for text in (*self.stored_pair, *self.pair))
        return [word.strip() for statement in statements for word in statement.stems.split("+")]


def apply(algorithms: Sequence[Algorithm], entries: Sequence[Entry], said: Said) -> list[Algorithm]:
    """Return the algorithms with the user's `--pair`, `--other` and `--permute` options set on each."""
    labels = [algorithm.label for algorithm in algorithms]
    answers, pairs = _other(said.other), [stated.parse(text) for text in dict.fromkeys(said.pair)]
    for label in (*answers, *(label for label, _ in pairs)):
        if label and label not in labels:
            raise unknown("label", label, labels)
    pairs += [
        (label, statement)
        for label, statement in map(stated.parse, dict.fromkeys(said.stored_pair))
        if label in ("", *labels)
        and not any(typed_for in ("", label) and _clash(statement, each) for typed_for, each in pairs)
    ]
    for label, statement in pairs:
        _check_stems(statement, entries)
        _check_outputs(statement, [each for each in algorithms if label in ("", each.label)])
    general = answers.get("", {})
    return [
        replace(each, reading=Decisions(answers.get(each.label, general), (), _pairs_of(each, pairs), said.permute))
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
    _, strange = stated.read(statement.stems, lambda word: next(filter(None, (t.called(word) for t in tracks)), None))
    if strange:
        raise BenchError(f"--pair {statement}: {unknown('stem', strange[0], names)}")


def _check_outputs(statement: Statement, systems: Sequence[Algorithm]) -> None:
    if not any(_has_outputs(each, statement) for each in systems):
        names = dict.fromkeys(name for each in systems for name in _outputs(each) or ())
        raise BenchError(f"--pair {statement}: {unknown('output', statement.outputs, names)}")


def _has_outputs(algorithm: Algorithm, statement: Statement) -> bool:
    """Return whether a system has the outputs that a `--pair` names. Return True unless it is a folder of files."""
    names = _outputs(algorithm)
    return names is None or not stated.read(statement.outputs, lambda word: tree.outputs_called(word, names))[1]


def _outputs(algorithm: Algorithm) -> list[str] | None:
    return algorithm.adapter.output_names if isinstance(algorithm.adapter, Folder) else None
