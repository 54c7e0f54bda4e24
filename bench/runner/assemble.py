"""The cells of a run, in whatever order they finish, and the `Run` that has their rows in a fixed order."""

import math
import os
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.core import tree
from bench.core.checksums import digest
from bench.core.errors import BenchError, brief
from bench.core.notices import KINDS, Said, fields, notice
from bench.core.track import PAIR, Entry
from bench.core.tree import References
from bench.inputs.truth import how_to_state
from bench.pairing.pairs import by_name
from bench.pairing.vote import Decisions, Record, TrackProblems, decide, differs, regroupings, verdicts
from bench.runner import cache
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.adapters.finished import Folder
from bench.runner.experiment import Experiment
from bench.runner.job import NO_SUITE, Cell, Failed, Place, Scored
from bench.runner.plan import Plan
from bench.runner.saved_audio import Mark
from bench.runner.scoring import Scoring
from bench.runner.steps import Facts
from bench.runner.stress import Condition, Stressed
from bench.store import outcomes
from bench.store.model import BY_TRACK, PAIRING_RULES, Key, Row, Run, decode
from bench.store.outcomes import Fault

_CODE = (".py", ".so", ".pyd")
_OF_AUDIO_SEPARATOR = re.compile(r"_\([\w ]+\)_")  # as in Song_(Vocals)_model.flac


@dataclass
class Assembly:
    plan: Plan
    scored: dict[Place, Scored] = field(default_factory=dict)
    failed: dict[Place, Failed] = field(default_factory=dict)  # a cell whose outputs fit no stem is in both
    rows: dict[Place, list[Row]] = field(default_factory=dict)
    frames: dict[Key, Sequence[float]] = field(default_factory=dict)
    energies: dict[tuple[str, ...], dict[str, str]] = field(default_factory=dict)  # by track, algorithm and target
    facts: dict[str, Facts] = field(default_factory=dict)  # by track
    read: dict[str, cache.States] = field(default_factory=dict)  # by algorithm
    audio_keys: set[str] = field(default_factory=set)  # of every set of estimates in the run
    unsaved: dict[tuple[str, str], Said] = field(default_factory=dict)  # by track and algorithm: why no audio was saved
    redone: set[tuple[str, str, str]] = field(default_factory=set)  # the track, algorithm and a hash of its decisions

    def add(self, cell: Cell) -> None:
        """Keep a cell, in place of any earlier one of its track, algorithm and suite."""
        if cell.suite == NO_SUITE:
            if isinstance(cell, Failed):
                self.unsaved[cell.track, cell.algorithm] = notice("audio not saved", reason=cell.reason)
        elif isinstance(cell, Failed):
            self.scored.pop(cell.place, None)
            self.failed[cell.place], self.rows[cell.place] = cell, []
        else:
            self.failed.pop(cell.place, None)
            self._add_scores(cell)

    def outdated(self, algorithms: Sequence[Algorithm]) -> list[tuple[Entry, list[Algorithm]]]:
        """Return the tracks and algorithms to run again, because the code behind their cached scores has changed."""
        stale = {(c.track, c.algorithm) for c in self.scored.values() if c.cached and not self.plan.stands(c)}
        labels = {label for _, label in stale}
        settled = [replace(each, decisions=self.decisions(each)) for each in algorithms if each.label in labels]
        again = (
            (entry, [each for each in settled if (entry.name, each.label) in stale]) for entry in self.plan.entries
        )
        return [(entry, to_run) for entry, to_run in again if to_run]

    def oddly_paired(self, algorithms: Sequence[Algorithm]) -> list[tuple[Entry, list[Algorithm]]]:
        """Find tracks where an algorithm's outputs were not matched to stems in its usual way. Return them to redo.

        For example, `other` was taken for the whole accompaniment on this track, but for one stem on most tracks.
        """
        again: dict[str, list[Algorithm]] = defaultdict(list)
        for algorithm in algorithms:
            decisions = self.decisions(algorithm)
            for track, pairing in self._pairings(algorithm, self.plan.entries):
                token = track, algorithm.label, digest(decisions.answers, decisions.outputs)
                if differs(pairing, decisions) and token not in self.redone:
                    self.redone.add(token)
                    again[track].append(replace(algorithm, decisions=decisions))
        return [(entry, again[entry.name]) for entry in self.plan.entries if entry.name in again]

    def check_usable(self) -> None:
        """Raise if every track was unreadable."""
        if not self.scored and {cell.status for cell in self.failed.values()} == {"unusable"}:
            raise BenchError(f"no track can be used. {next(iter(self.failed.values())).reason}")

    def is_of_this_run(self, mark: Mark) -> bool:
        """Tell whether the saved audio that has this mark is what the run scored."""
        return mark.key in self.audio_keys and self.plan.accepts(mark)

    def under(self, condition: Condition, entries: Sequence[Stressed], clean: Run) -> Run:
        """Return the scores under one condition, with the tracks' own names."""
        own = [entry for entry in entries if entry.condition is condition]
        record = {key: x for key, x in clean.record.items() if key not in BY_TRACK} | {"condition": condition.record}
        run = self.run(record, own).renamed({entry.name: entry.clean.name for entry in own})
        return replace(run, origins={})

    def run(self, record: dict[str, Any], entries: Sequence[Entry]) -> Run:
        """Return the run of these tracks. Its run.json is `record`, plus timings, warnings and failures."""
        plan, rows = self.plan, list[Row]()
        lists = {name: list(record.get(name, ())) for name in BY_TRACK}
        decided = {each.label: self.decisions(each) for each in plan.algorithms}
        scored_by, several = self._scored_targets(), len(plan.algorithms) > 1
        advice = {entry.name: how_to_state(entry) for entry in entries}
        pairings = {each.label: dict(self._pairings(each, entries)) for each in plan.algorithms}
        judged = {label: verdicts(pairings[label], advice, label if several else "") for label in pairings}
        for entry in entries:
            for text in self.facts[entry.name]["warnings"] if entry.name in self.facts else ():
                lists["warnings"].append({"track": entry.name, "algorithm": "", **fields(text)})
            for algorithm in plan.algorithms:
                label, about = algorithm.label, {"track": entry.name, "algorithm": algorithm.label}
                verdict = judged[label].get(entry.name, TrackProblems({}, []))
                for suite in plan.suites:
                    if (place := (entry.name, label, suite.name)) not in self.rows:  # a blend under a condition
                        continue
                    failed = self.failed.get(place)
                    lost = (
                        self._lost(entry, algorithm, failed, decided[label], scored_by[label])
                        if failed
                        else verdict.failed
                    )
                    blank = list(_blank_rows(place, suite, lost, failed))
                    rows += [*(row for row in self.rows[place] if row.target not in lost), *blank]
                    of_cell = about | {"suite": suite.name}
                    lists["cells"].append(of_cell | _cell_record(self.scored.get(place), failed, blank))
                    lists["failures"] += [of_cell | failure for failure in _failures(failed, blank)]
                for name, items in self._notes(entry.name, algorithm, verdict).items():
                    lists[name] += [about | item for item in items]
        notes = {name for name, kind in KINDS.items() if kind.is_a_note}
        lists["guesses"] += [each for each in lists["warnings"] if each.get("kind") in notes]
        lists["warnings"] = _without_symptoms([x for x in lists["warnings"] if x.get("kind") not in notes], rows)
        whole = {
            **record,
            "suites": {suite.name: suite.record for suite in plan.suites},
            "algorithms": {
                each.label: _algorithm_record(each, self._source(each), plan.experiment)
                | _what_it_read(self.read.get(each.label, {}))
                for each in plan.algorithms
            },
            "tracks": {entry.name: self._track_record(entry) for entry in entries},
            **lists,
            "pairing": PAIRING_RULES,
        }
        return Run(rows, whole, {row.key: self.frames[row.key] for row in rows if row.frames})

    def _add_scores(self, cell: Scored) -> None:
        """Keep a cell's scores as table rows. Drop its bulky fields, as a run has thousands of cells."""
        rows = self.rows[cell.place] = []
        for score in cell.scores:
            key, frames = Key(cell.track, cell.algorithm, score["target"], cell.suite, score["metric"]), score["frames"]
            counts = (len(frames), frames.count(None)) if frames else (None, None)
            rows.append(
                Row(*key, decode(score["value"]), score["status"], brief(score["reason"]), score["references"], *counts)
            )
            if frames:
                self.frames[key] = array("d", map(decode, frames))
            if score["energies"]:
                self.energies[key[:3]] = score["energies"]
        self.read.setdefault(cell.algorithm, {}).update(cell.depends)
        self.facts.setdefault(cell.track, cell.facts)
        self.audio_keys.add(cell.audio)
        warnings = [*cell.warnings, *(score["warning"] for score in cell.scores if score["warning"])]
        self.scored[cell.place] = replace(cell, warnings=warnings, scores=[], depends={}, suite_depends={}, sketch={})
        if reason := cell.pairing["unscorable"]:
            self.failed[cell.place] = Failed(*cell.place, reason)

    def _source(self, algorithm: Algorithm) -> str:
        """Return a hash of a folder's files, or of all that a model read. It is "" if nothing identifies the system."""
        if isinstance(algorithm.adapter, Folder):
            return digest(cache.stamps(map(str, algorithm.adapter.paths)))[:16]
        read = self.read.get(algorithm.label, {})
        may_read_unseen = cache.reads_unseen(read) and not algorithm.traits.depends
        return digest(read)[:16] if algorithm.fingerprint and algorithm.adapter.timed and not may_read_unseen else ""

    def cells(self, track: str, algorithm: Algorithm) -> list[Scored]:
        places = ((track, algorithm.label, suite.name) for suite in self.plan.suites)
        return [self.scored[place] for place in places if place in self.scored]

    def _pairings(self, algorithm: Algorithm, entries: Sequence[Entry]) -> list[tuple[str, Record]]:
        return [(cell.track, cell.pairing) for x in entries for cell in self.cells(x.name, algorithm)]

    def decisions(self, algorithm: Algorithm) -> Decisions:
        same_outputs = not algorithm.traits.oracle  # an oracle's outputs are each track's stems
        voters = [entry for entry in self.plan.entries if not isinstance(entry, Stressed)]
        return decide(algorithm.decisions, dict(self._pairings(algorithm, voters)).values(), same_outputs=same_outputs)

    def _lost(
        self, entry: Entry, algorithm: Algorithm, cell: Failed, decisions: Decisions, elsewhere: Sequence[str]
    ) -> dict[str, str]:
        """Return the targets that a failed algorithm would have been scored on for this track, each with the reason.

        `elsewhere` lists the targets that the algorithm did get scores for, on other tracks or under other suites.
        """
        wanted = self.plan.experiment.targets or algorithm.traits.targets
        stems = self.facts[entry.name]["stems"] if entry.name in self.facts else cell.stems or list(entry.stems)
        outputs, derive = [*cell.outputs, *decisions.outputs], algorithm.adapter.derives_accompaniment
        targets = (
            cell.targets
            or by_name(outputs, References(stems, (), entry.absent), wanted, decisions, derive=derive).pairs
            or elsewhere
            or wanted
            or (PAIR if not stems or tree.under(("vocals",), stems) else stems)
        )
        return dict.fromkeys(targets, cell.reason)

    def _notes(self, track: str, algorithm: Algorithm, verdict: TrackProblems) -> dict[str, list[dict[str, Any]]]:
        """Return what run.json says of an algorithm's outputs for a track, by the list that it goes in."""
        cells, guesses, estimates = self.cells(track, algorithm), list(algorithm.adapter.guesses(track)), []
        if cells:
            guesses += [*map(fields, cells[0].pairing["guesses"]), *regroupings(cells[0].pairing)]
            estimates = list(_estimates(cells[0].pairing))
        for estimate in estimates:
            if energies := self.energies.get((track, algorithm.label, estimate["target"])):
                estimate["errors"] = energies
        texts = [text for cell in cells for text in cell.warnings]
        texts += filter(None, [self.unsaved.get((track, algorithm.label))])
        files = [name for guess in guesses for name in guess.get("files", {}).values()]
        warnings, doubtful = _warnings([*texts, *verdict.warnings], files), [dict[str, Any]()] * verdict.is_doubtful
        return {"guesses": guesses, "warnings": warnings, "estimates": estimates, "doubtful": doubtful}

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


def _warnings(texts: Sequence[Said], files: Sequence[str]) -> list[dict[str, Any]]:
    """Return run.json's warnings on one system's outputs for a track, which came from these `files`."""
    warnings = [fields(text) for text in dict.fromkeys(texts)]
    gains = [warning["figures"]["gain"] for warning in warnings if warning["kind"] in ("rescaled", "rescaled sum")]
    if min(gains, default=1) < 1 and any(map(_OF_AUDIO_SEPARATOR.search, files)):
        warnings.append(fields(notice("peak limited")))
    # A late estimate also looks as if it were of another song, so that second warning would mislead.
    is_late = any(warning["kind"] in ("delayed", "drifting") for warning in warnings)
    return [warning for warning in warnings if not (is_late and warning["kind"] == "unrelated")]


def _status(failed: Failed | None) -> str:
    return "skipped" if failed and failed.status == "skipped" else "failed"


def _blank_rows(place: Place, suite: Scoring, lost: dict[str, str], failed: Failed | None) -> Iterator[Row]:
    """Yield a NaN row for each metric of each target in `lost` (target: reason), so that tables show the failure."""
    for target, reason in lost.items():
        for metric in () if target in suite.skipped else suite.record["metrics"]:
            yield Row(*place[:2], target, suite.name, metric, math.nan, _status(failed), reason)


def _cell_record(scored: Scored | None, failed: Failed | None, blank: list[Row]) -> dict[str, Any]:
    times = {name: getattr(scored, name) for name in ("separation_seconds", "scoring_seconds") if scored}
    return {"status": _status(failed) if failed or blank else "ok", **times, "cached": bool(scored and scored.cached)}


def _failures(failed: Failed | None, blank: list[Row]) -> list[dict[str, Any]]:
    """Return run.json's failure records for a cell: one if it failed outright, or else one per failed target."""
    if failed:
        return [] if failed.status == "skipped" else [{"reason": failed.reason, "log": failed.log}]
    lost = {row.target: row.reason for row in blank}
    return [{"target": target, "reason": f"{target} is not scored: {why}", "log": ""} for target, why in lost.items()]


def _estimates(pairing: Record) -> Iterator[dict[str, Any]]:
    """Yield run.json's record of each estimate: its fingerprint, and how much of each stem it has."""
    for target, fingerprint in pairing["sketches"].items():
        shares = {stem: round(share, 3) + 0.0 for stem, share in pairing["shares"].get(target, {}).items()}
        yield {"target": target, "shares": shares, "sketch": fingerprint}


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
        **({"unseparated": True} if algorithm.is_unseparated else {}),
        **({"source": source} if source else {}),
        **({"aligned": True} if experiment.align else {}),
        **({"permuted": True} if algorithm.decisions.permute else {}),
    }


def _what_it_read(states: cache.States) -> dict[str, dict[str, str]]:
    """Return the versions of the packages that a model imported, and the checksums of its files that are not code."""
    packages, files = {}, {}
    for name, state in sorted(states.items()):
        if (path := Path(name)).parent.suffix == ".dist-info":
            package, _, version = path.parent.stem.partition("-")
            packages[package] = version
        elif state and not cache.is_unsettled(state) and path.suffix not in _CODE and os.path.isfile(name):  # noqa: PTH113
            files[name] = state
    return {key: found for key, found in (("packages", packages), ("files", files)) if found}
