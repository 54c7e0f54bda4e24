"""From cells, in whatever order they finished, to a run in a fixed order."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bench.adapters.algorithm import Algorithm
from bench.pairing.pairs import describe
from bench.pairing.reading import decide, differs
from bench.pairing.regroup import Group
from bench.runner.job import Cell
from bench.runner.plan import Plan
from bench.runner.scoring import Scoring
from bench.store.model import Key, Row, Run, decode
from bench.system.checksums import digest
from bench.track import PAIR, Entry


@dataclass
class _Kept:
    """A cell without its bulky JSON, of which a long run would hold thousands."""

    status: str
    reason: str
    log: str
    rows: list[Row]
    warnings: list[str]
    timing: dict[str, Any]
    pairing: dict[str, Any]


@dataclass
class Assembly:
    plan: Plan
    entries: Sequence[Entry]
    cells: dict[tuple[str, str, str], _Kept] = field(default_factory=dict)
    frames: dict[Key, Sequence[float]] = field(default_factory=dict)
    facts: dict[str, dict[str, Any]] = field(default_factory=dict)
    redone: set[tuple[str, str, str]] = field(default_factory=set)

    def add(self, cell: Cell) -> list[str]:
        """Keep a cell, and return what the user should hear about it."""
        scores, rows = cell.result.get("scores", []), []
        for score in scores:
            key = Key(cell.track, cell.algorithm, score["target"], cell.suite, score["metric"])
            counts = (len(score["frames"]), score["frames"].count(None)) if score["frames"] else (None, None)
            rows.append(
                Row(*key, decode(score["value"]), score["status"], score["reason"], score["references"], *counts)
            )
            if score["frames"]:
                self.frames[key] = array("d", map(decode, score["frames"]))
        warnings = [*cell.result.get("warnings", []), *(score["warning"] for score in scores if score["warning"])]
        timing = {name: cell.result[name] for name in ("separation_seconds", "scoring_seconds") if cell.result}
        pairing = cell.result.get("pairing", {})
        kept = _Kept(cell.status, cell.reason, cell.log, rows, warnings, {**timing, "cached": cell.cached}, pairing)
        if pairing.get("unscorable"):
            kept.status, kept.reason = "failed", pairing["unscorable"]
        self.plan.keys.add(cell.result.get("audio", ""))
        self.cells[cell.track, cell.algorithm, cell.suite] = kept
        if cell.status == "unusable":
            return [f"{cell.track} cannot be used: {cell.reason}"]
        if cell.status != "ok":
            return [f"{cell.algorithm} {cell.status} on {cell.track}: {cell.reason}"]
        facts = self.facts.setdefault(cell.track, cell.result["track"])
        own = [f"{cell.algorithm} on {cell.track}: {warning}" for warning in warnings]
        return [*(f"{cell.track}: {warning}" for warning in facts["warnings"]), *own]

    def dissenters(self) -> list[tuple[Entry, list[Algorithm]]]:
        """The tracks to pair again, each with the algorithms whose one reading it does not follow yet."""
        again: dict[str, list[Algorithm]] = defaultdict(list)
        for algorithm in self.plan.algorithms:
            own = [(track, kept.pairing) for (track, label, _), kept in self.cells.items() if label == algorithm.label]
            own = [(track, pairing) for track, pairing in own if pairing]
            # An oracle's outputs are each track's own stems.
            reading = decide(algorithm.reading, dict(own).values(), same_outputs=not algorithm.traits.oracle)
            for track in dict.fromkeys(track for track, pairing in own if differs(pairing, reading)):
                if (token := (track, algorithm.label, digest(reading.answers, reading.outputs))) not in self.redone:
                    self.redone.add(token)
                    again[track].append(replace(algorithm, reading=reading))
        return [(entry, again[entry.name]) for entry in self.entries if entry.name in again]

    @property
    def unusable(self) -> list[str]:
        """Every reason, if not one track could be read."""
        every = all(cell.status == "unusable" for cell in self.cells.values())
        return list(dict.fromkeys(cell.reason for cell in self.cells.values())) if every else []

    def run(self, record: dict[str, Any]) -> Run:
        plan, rows = self.plan, list[Row]()
        cells, failures, warnings = [], [], []
        groups: dict[tuple[str, str], dict[str, Any]] = {}
        guesses = list(record.get("guesses", ()))
        seen: dict[tuple[str, str], dict[str, None]] = {}
        for (_, label, name), kept in sorted(self.cells.items()):
            seen.setdefault((label, name), {}).update(dict.fromkeys(row.target for row in kept.rows))
        for entry in self.entries:
            notes = [("", warning) for warning in self.facts.get(entry.name, {}).get("warnings", [])]
            for algorithm in plan.algorithms:
                for suite in plan.suites:
                    kept = self.cells[entry.name, algorithm.label, suite.name]
                    place = {"track": entry.name, "algorithm": algorithm.label, "suite": suite.name}
                    status = "failed" if kept.status == "unusable" else kept.status
                    targets = list(seen[algorithm.label, suite.name]) or list(plan.targets or PAIR)
                    rows += kept.rows if status == "ok" else _blank(place, suite, targets, status, kept.reason)
                    for target, reason in kept.pairing.get("missing", {}).items():
                        if lacking := _blank(place, suite, [target], "failed", reason):
                            rows += lacking
                            failures.append({**place, "target": target, "reason": f"no {target}: {reason}", "log": ""})
                            status = "partly failed"
                    groups[entry.name, algorithm.label] = kept.pairing.get("groups", {})
                    told = kept.pairing.get("guesses", [])
                    cells.append({**place, "status": status.removeprefix("partly "), **kept.timing})
                    if status == "failed":
                        failures.append({**place, "reason": kept.reason, "log": kept.log})
                    notes += [(algorithm.label, warning) for warning in kept.warnings]
                own = [*algorithm.adapter.guesses(entry.name), *({"message": text} for text in told)]
                guesses += [{"track": entry.name, "algorithm": algorithm.label, **guess} for guess in own]
            warnings += [{"track": entry.name, "algorithm": a, "message": text} for a, text in dict.fromkeys(notes)]
        record = {
            **record,
            "suites": {suite.name: suite.record for suite in plan.suites},
            "algorithms": {algorithm.label: _algorithm(algorithm) for algorithm in plan.algorithms},
            "tracks": {entry.name: self._track(entry) for entry in self.entries},
            "cells": cells,
            "failures": failures,
            "warnings": warnings,
            "guesses": [*guesses, *_guesses(groups)],
        }
        return Run(rows, record, {row.key: self.frames[row.key] for row in rows if row.frames})

    def _track(self, entry: Entry) -> dict[str, Any]:
        listed = {name: getattr(entry, name) for name in ("title", "artist", "subset", "synthetic")}
        changes = {name: value for name in ("excerpt", "vocal_gain") if (value := getattr(entry, name)) is not None}
        facts = {name: value for name, value in self.facts.get(entry.name, {}).items() if name != "warnings"}
        return {**listed, **changes, **facts, **self.plan.checksums.get(entry.name, {})}


def _guesses(groups: dict[tuple[str, str], dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Each target that was regrouped, with the stems that it stands for."""
    for (track, label), own in groups.items():
        for target, group in own.items():
            message = describe(target, Group(*group))
            yield {"track": track, "algorithm": label, "message": message, "target": target, "stems": list(group[1])}


def _blank(place: dict[str, str], suite: Scoring, targets: list[str], status: str, reason: str) -> list[Row]:
    """Rows for the scores that a cell would have had, so that it cannot vanish from a table."""
    return [
        Row(place["track"], place["algorithm"], target, suite.name, metric, math.nan, status, reason)
        for target in targets
        if target not in suite.skipped
        for metric in suite.record["metrics"]
    ]


def _algorithm(algorithm: Algorithm) -> dict[str, Any]:
    return {
        "name": algorithm.title or algorithm.adapter.name,
        "given": list(algorithm.given),
        "parameters": algorithm.parameters,
        "oracle": algorithm.traits.oracle,
        "timed": algorithm.adapter.timed,
        "cite": list(algorithm.traits.cite),
        "fingerprint": algorithm.fingerprint,
        **({"aligned": True} if algorithm.align else {}),
    }
