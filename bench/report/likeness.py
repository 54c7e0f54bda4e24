"""Notes for a table or a test whose columns were not measured against the same thing."""

import functools
from collections import defaultdict
from collections.abc import Sequence

from bench.report.grid import Grid
from bench.store.model import Row, Run, implied_references
from bench.system.names import first_few


def notes(run: Run, grids: Sequence[Grid], tracks: Sequence[str]) -> list[str]:
    found = {}
    for grid in {grid.target: grid for grid in reversed(grids)}.values():
        for track in tracks:
            rows = [own[track] for own in grid.rows.values() if track in own and own[track].exists]
            if len(held := _sides({row.algorithm: _holds(run, row) for row in rows})) > 1:
                found[grid.target, 0] = (
                    f"{grid.target} is not the same sum of stems for every system, so those scores are not "
                    f"comparable: {'; '.join(held)}."
                )
            if len(met := _sides({row.algorithm: _references(run, row) for row in rows})) > 1:
                advice = "" if _any_imported(run) else " To compare, add --targets vocals,accompaniment."
                found[grid.target, 1] = (
                    f"SIR and SAR of {grid.target} are not comparable in every column, as the systems met different "
                    f"references: {'; '.join(met)}. SDR and ISR differ only by the frames that silence drops.{advice}"
                )
    return list(reversed(found.values()))


def _sides(values: dict[str, str]) -> list[str]:
    names = defaultdict(list)
    for algorithm, value in values.items():
        if value:
            names[value].append(algorithm)
    return [f"{value} for {first_few(own)}" for value, own in names.items()]


def _holds(run: Run, row: Row) -> str:
    if row.target != "other" or run.about("algorithms", row.algorithm).get("imported"):
        return ""
    return _regrouped(run).get((row.track, row.algorithm), row.target)


def _references(run: Run, row: Row) -> str:
    """Runs imported by an earlier release recorded none, but their targets still imply them."""
    if row.references or not run.about("algorithms", row.algorithm).get("imported"):
        return row.references
    return implied_references(row.target, _targets(run)[row.track, row.algorithm])


def _any_imported(run: Run) -> bool:
    return any(about.get("imported") for about in run.record.get("algorithms", {}).values())


@functools.lru_cache(maxsize=1)
def _regrouped(run: Run) -> dict[tuple[str, str], str]:
    guesses = (guess for guess in run.record.get("guesses", ()) if guess.get("target") == "other")
    return {(guess["track"], guess["algorithm"]): "+".join(sorted(guess["stems"])) for guess in guesses}


@functools.lru_cache(maxsize=1)
def _targets(run: Run) -> dict[tuple[str, str], set[str]]:
    found = defaultdict(set)
    for row in run.rows:
        found[row.track, row.algorithm].add(row.target)
    return found
