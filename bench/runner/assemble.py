"""Collecting results in whatever order they finish, and making a `Run` whose rows are in a fixed order."""

import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bench.core import tree
from bench.core.checksums import digest
from bench.core.errors import brief
from bench.core.notices import KINDS, Said, fields, notice
from bench.core.track import PAIR, Entry
from bench.core.tree import References
from bench.inputs.truth import how_to_state
from bench.pairing.pairs import by_name
from bench.pairing.vote import Decisions, Record, TrackProblems, decide, differs, regroupings, verdicts
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.adapters.finished import Folder
from bench.runner.cache import depends
from bench.runner.experiment import Experiment
from bench.runner.plan import Plan
from bench.runner.records import NO_SUITE, Cell, Facts
from bench.runner.scoring import Scoring
from bench.store import outcomes
from bench.store.model import BY_TRACK, PAIRING_RULES, Key, Row, Run, decode
from bench.store.outcomes import Fault

_OF_AUDIO_SEPARATOR = re.compile(r"_\([\w ]+\)_")  # as in Song_(Vocals)_model.flac


@dataclass
class Assembly:
    plan: Plan
    entries: Sequence[Entry]
    cells: dict[tuple[str, str, str], Cell] = field(default_factory=dict)  # by track, algorithm and suite
    frames: dict[Key, Sequence[float]] = field(default_factory=dict)
    facts: dict[str, Facts] = field(default_factory=dict)  # by track
    redone: set[tuple[str, str, str]] = field(default_factory=set)
    rows: dict[tuple[str, str, str], list[Row]] = field(default_factory=dict)
    unsaved: dict[tuple[str, str], Said] = field(default_factory=dict)  # by track and algorithm: why no audio was saved
    read: dict[str, dict[str, str | None]] = field(default_factory=dict)  # by algorithm: a hash of each file it read

    def add(self, cell: Cell) -> list[str]:
        """Store one algorithm's result on one track, and return the warnings or failure message to show the user."""
        if cell.suite != NO_SUITE:
            self._keep(cell)
        elif cell.status != "ok":
            self.unsaved[cell.track, cell.algorithm] = notice("audio not saved", reason=cell.reason)
        if cell.status == "unusable":
            return [f"{cell.track} cannot be used: {cell.reason}"]
        if cell.status != "ok":
            return [f"{cell.algorithm} {cell.status} on {cell.track}: {cell.reason}"]
        if cell.suite == NO_SUITE:
            return []
        of_estimates = self.cells[cell.track, cell.algorithm, cell.suite].result["warnings"]
        return [
            *(f"{cell.track}: {warning}" for warning in self.facts[cell.track]["warnings"]),
            *(f"{cell.algorithm} on {cell.track}: {warning}" for warning in of_estimates),
        ]

    def outdated(self, algorithms: Sequence[Algorithm]) -> list[tuple[Entry, list[Algorithm]]]:
        """Return the tracks and algorithms to run again, because the code behind their cached scores has changed."""
        stale = {(c.track, c.algorithm) for c in self.cells.values() if c.cached and not self.plan.stands(c)}
        labels = {label for _, label in stale}
        settled = [replace(each, reading=self._reading(each)) for each in algorithms if each.label in labels]
        again = ((entry, [each for each in settled if (entry.name, each.label) in stale]) for entry in self.entries)
        return [(entry, to_run) for entry, to_run in again if to_run]

    def dissenters(self, algorithms: Sequence[Algorithm] | None = None) -> list[tuple[Entry, list[Algorithm]]]:
        """Find tracks where an algorithm's outputs were not matched to stems in its usual way. Return them to redo.

        For example, `other` was taken for the whole accompaniment on this track, but for one stem on most tracks.
        """
        again: dict[str, list[Algorithm]] = defaultdict(list)
        for algorithm in self.plan.algorithms if algorithms is None else algorithms:
            reading = self._reading(algorithm)
            for track, pairing in self._pairings(algorithm):
                token = track, algorithm.label, digest(reading.answers, reading.outputs)
                if differs(pairing, reading) and token not in self.redone:
                    self.redone.add(token)
                    again[track].append(replace(algorithm, reading=reading))
        return [(entry, again[entry.name]) for entry in self.entries if entry.name in again]

    @property
    def unusable(self) -> list[str]:
        """If every track was unreadable, return the distinct reasons. Otherwise, return an empty list."""
        every = all(cell.status == "unusable" for cell in self.cells.values())
        return list(dict.fromkeys(cell.reason for cell in self.cells.values())) if every else []

    def run(self, record: dict[str, Any]) -> Run:
        """Return the finished run. Its run.json is the settings in `record`, plus timings, warnings and failures."""
        plan, rows = self.plan, list[Row]()
        lists = {name: list(record.get(name, ())) for name in BY_TRACK}
        readings = {each.label: self._reading(each) for each in plan.algorithms}
        scored_by, several = self._scored_targets(), len(plan.algorithms) > 1
        advice = {entry.name: how_to_state(entry) for entry in self.entries}
        judged = {
            a.label: verdicts(dict(self._pairings(a)), advice, a.label if several else "") for a in plan.algorithms
        }
        for entry in self.entries:
            for text in self.facts[entry.name]["warnings"] if entry.name in self.facts else ():
                lists["warnings"].append({"track": entry.name, "algorithm": "", **fields(text)})
            for algorithm in plan.algorithms:
                verdict = judged[algorithm.label].get(entry.name, TrackProblems({}, []))
                reading, elsewhere = readings[algorithm.label], scored_by.get(algorithm.label, [])
                cells = [self.cells[entry.name, algorithm.label, suite.name] for suite in plan.suites]
                for cell, suite in zip(cells, plan.suites, strict=True):
                    scored = self.rows[entry.name, algorithm.label, suite.name]
                    is_ok = cell.status == "ok"
                    lost = verdict.failed if is_ok else self._lost(entry, algorithm, cell, reading, elsewhere)
                    blank = list(_blank_rows(cell, suite, lost))
                    rows += [*(row for row in scored if row.target not in lost), *blank]
                    lists["cells"].append(_cell_record(cell, blank))
                    lists["failures"] += _failures(cell, blank)
                lists["guesses"] += (guesses := _guesses(algorithm, cells))
                files = [name for guess in guesses for name in guess.get("files", {}).values()]
                lists["warnings"] += self._warnings(cells, verdict, files)
                lists["estimates"] += _estimates(cells)
                if verdict.is_doubtful:
                    lists["doubtful"].append({"track": entry.name, "algorithm": algorithm.label})
        notes = {name for name, kind in KINDS.items() if kind.is_a_note}
        lists["guesses"] += [each for each in lists["warnings"] if each.get("kind") in notes]
        lists["warnings"] = _without_symptoms([x for x in lists["warnings"] if x.get("kind") not in notes], rows)
        whole = {
            **record,
            "suites": {suite.name: suite.record for suite in plan.suites},
            "algorithms": {
                each.label: _algorithm_record(each, self._source(each), plan.experiment) for each in plan.algorithms
            },
            "tracks": {entry.name: self._track_record(entry) for entry in self.entries},
            **lists,
            "pairing": PAIRING_RULES,
        }
        return Run(rows, whole, {row.key: self.frames[row.key] for row in rows if row.frames})

    def _keep(self, cell: Cell) -> None:
        """Store a result, with its scores as table rows. Drop its bulky fields, as a run has thousands of results."""
        place, result, rows = (cell.track, cell.algorithm, cell.suite), cell.result.copy(), []
        for score in result.pop("scores", []):
            key, frames = Key(cell.track, cell.algorithm, score["target"], cell.suite, score["metric"]), score["frames"]
            counts = (len(frames), frames.count(None)) if frames else (None, None)
            rows.append(
                Row(*key, decode(score["value"]), score["status"], brief(score["reason"]), score["references"], *counts)
            )
            if frames:
                self.frames[key] = array("d", map(decode, frames))
            if score["warning"]:
                result["warnings"] = [*result["warnings"], score["warning"]]
        if result:
            self.read.setdefault(cell.algorithm, {}).update(result["depends"])
            del result["depends"], result["suite_depends"], result["sketch"]
            self.facts.setdefault(cell.track, result["track"])
            self.plan.keys.add(result["audio"])
            if reason := result["pairing"]["unscorable"]:
                cell = replace(cell, status="failed", reason=reason)
        self.cells[place], self.rows[place] = replace(cell, result=result), rows

    def _source(self, algorithm: Algorithm) -> str:
        """Return a hash of a folder's files, or of all that a model read. It is "" if nothing identifies the system."""
        if isinstance(algorithm.adapter, Folder):
            return digest(depends.stamps(map(str, algorithm.adapter.paths)))[:16]
        read = self.read.get(algorithm.label, {})
        may_read_unseen = depends.VARIABLE + depends.EVERY in read and not algorithm.traits.depends
        return digest(read)[:16] if algorithm.fingerprint and algorithm.adapter.timed and not may_read_unseen else ""

    def _pairings(self, algorithm: Algorithm) -> Iterator[tuple[str, Record]]:
        for entry in self.entries:
            for suite in self.plan.suites:
                if (cell := self.cells.get((entry.name, algorithm.label, suite.name))) and cell.result:
                    yield entry.name, cell.result["pairing"]

    def _reading(self, algorithm: Algorithm) -> Decisions:
        same_outputs = not algorithm.traits.oracle  # an oracle's outputs are each track's stems
        return decide(algorithm.reading, dict(self._pairings(algorithm)).values(), same_outputs=same_outputs)

    def _lost(
        self, entry: Entry, algorithm: Algorithm, cell: Cell, reading: Decisions, elsewhere: Sequence[str]
    ) -> dict[str, str]:
        """Return the targets that a failed algorithm would have been scored on for this track, each with the reason.

        `elsewhere` lists the targets that the algorithm did get scores for, on other tracks or under other suites.
        """
        wanted = self.plan.experiment.targets or algorithm.traits.targets
        stems = self.facts[entry.name]["stems"] if entry.name in self.facts else cell.stems or list(entry.stems)
        outputs, derive = [*cell.outputs, *reading.outputs], algorithm.adapter.derives_accompaniment
        targets = (
            cell.targets
            or by_name(outputs, References(stems, (), entry.absent), wanted, reading, derive=derive).pairs
            or elsewhere
            or wanted
            or (PAIR if not stems or tree.under(("vocals",), stems) else stems)
        )
        return dict.fromkeys(targets, cell.reason)

    def _warnings(self, cells: Sequence[Cell], verdict: TrackProblems, files: Sequence[str]) -> list[dict[str, Any]]:
        place = {"track": cells[0].track, "algorithm": cells[0].algorithm}
        texts = [text for cell in cells for text in cell.result.get("warnings", [])]
        texts += filter(None, [self.unsaved.get((cells[0].track, cells[0].algorithm))])
        warnings = [{**place, **fields(text)} for text in dict.fromkeys([*texts, *verdict.warnings])]
        gains = [warning["figures"]["gain"] for warning in warnings if warning["kind"] in ("rescaled", "rescaled sum")]
        if min(gains, default=1) < 1 and any(map(_OF_AUDIO_SEPARATOR.search, files)):
            warnings.append({**place, **fields(notice("peak limited"))})
        # A late estimate also looks as if it were of another song, so that second warning would mislead.
        is_late = any(warning["kind"] in ("delayed", "drifting") for warning in warnings)
        return [warning for warning in warnings if not (is_late and warning["kind"] == "unrelated")]

    def _scored_targets(self) -> dict[str, list[str]]:
        targets: dict[str, list[str]] = defaultdict(list)
        for (_, label, _), rows in sorted(self.rows.items()):
            targets[label] += (row.target for row in rows)
        return {label: list(dict.fromkeys(names)) for label, names in targets.items()}

    def _track_record(self, entry: Entry) -> dict[str, Any]:
        listed = {name: getattr(entry, name) for name in ("title", "artist", "subset", "synthetic")}
        changes = {name: value for name in ("excerpt", "vocal_gain") if (value := getattr(entry, name)) is not None}
        changes |= {"song": entry.song} if entry.song else {}
        facts = {name: value for name, value in self.facts.get(entry.name, {}).items() if name != "warnings"}
        return {**listed, **changes, **facts, **self.plan.checksums.get(entry.name, {})}


def _without_symptoms(warnings: list[dict[str, Any]], rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Drop the warnings that a vocoder's phases give rise to: its odd track looks like another song, or drifts."""
    tracks = Counter(system for system, _ in {(row.algorithm, row.track) for row in rows if row.exists})
    of_system = {system: [each for each in warnings if each["algorithm"] == system] for system in tracks}
    vocoders = {name for name in tracks if Fault.VOCODER in outcomes.of_system(of_system[name], tracks[name])}
    return [w for w in warnings if not (w["algorithm"] in vocoders and w["kind"] in ("unrelated", "drifting"))]


def _blank_rows(cell: Cell, suite: Scoring, lost: dict[str, str]) -> Iterator[Row]:
    """Yield a NaN row for each metric of each target in `lost` (target: reason), so that tables show the failure."""
    status = "skipped" if cell.status == "skipped" else "failed"
    for target, reason in lost.items():
        for metric in () if target in suite.skipped else suite.record["metrics"]:
            yield Row(cell.track, cell.algorithm, target, suite.name, metric, math.nan, status, reason)


def _place(cell: Cell) -> dict[str, Any]:
    return {"track": cell.track, "algorithm": cell.algorithm, "suite": cell.suite}


def _cell_record(cell: Cell, blank: list[Row]) -> dict[str, Any]:
    failed = cell.status == "unusable" or (cell.status == "ok" and blank)
    times = {name: value for name, value in cell.result.items() if name.endswith("_seconds")}
    return {**_place(cell), "status": "failed" if failed else cell.status, **times, "cached": cell.cached}


def _failures(cell: Cell, blank: list[Row]) -> list[dict[str, Any]]:
    """Return run.json's failure records for a result: one if it failed outright, or else one per failed target."""
    if cell.status in ("failed", "unusable"):
        return [{**_place(cell), "reason": cell.reason, "log": cell.log}]
    lost = {row.target: row.reason for row in blank if cell.status == "ok"}
    return [{**_place(cell), "target": t, "reason": f"{t} is not scored: {why}", "log": ""} for t, why in lost.items()]


def _guesses(algorithm: Algorithm, cells: Sequence[Cell]) -> list[dict[str, Any]]:
    """Return run.json's notes on how one algorithm's outputs for a track were found, aligned and matched to stems."""
    guesses = list(algorithm.adapter.guesses(cells[0].track))
    if pairing := next((cell.result["pairing"] for cell in cells if cell.result), None):
        guesses += [*map(fields, pairing["guesses"]), *regroupings(pairing)]
    return [{"track": cells[0].track, "algorithm": algorithm.label, **guess} for guess in guesses]


def _estimates(cells: Sequence[Cell]) -> Iterator[dict[str, Any]]:
    """Yield run.json's record of each estimate in these results: its fingerprint, and how much of each stem it has."""
    place = {"track": cells[0].track, "algorithm": cells[0].algorithm}
    if pairing := next((cell.result["pairing"] for cell in cells if cell.result), None):
        for target, fingerprint in pairing["sketches"].items():
            shares = {stem: round(share, 3) + 0.0 for stem, share in pairing["shares"].get(target, {}).items()}
            yield {**place, "target": target, "shares": shares, "sketch": fingerprint}


def _algorithm_record(algorithm: Algorithm, source: str, experiment: Experiment) -> dict[str, Any]:
    return {
        "name": algorithm.title or algorithm.adapter.name,
        "given": list(algorithm.given),
        "parameters": algorithm.parameters,
        "oracle": algorithm.traits.oracle,
        "timed": algorithm.adapter.timed,
        "cite": list(algorithm.traits.cite),
        "fingerprint": algorithm.fingerprint,
        **({"summary" if algorithm.is_builtin else "description": algorithm.summary} if algorithm.summary else {}),
        **({"unseparated": True} if algorithm.is_builtin and algorithm.adapter.name == "Mix" else {}),
        **({"source": source} if source else {}),
        **({"aligned": True} if experiment.align else {}),
        **({"permuted": True} if algorithm.reading.permute else {}),
    }
