"""Telling the user of failures, with each reason given once.

A reason is given as early as it is known: before any work if the files show it, and else when it first happens.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from bench.runner.records import Cell
from bench.store import notices
from bench.store.notices import Notice
from bench.system.console import Console


@dataclass
class Failures:
    foretold: list[Notice] = field(default_factory=list)  # from `survey.estimates`, which the user has heard
    told: list[Cell] = field(default_factory=list)  # the first cell of each kind of failure, told as it happened

    def sum_up(self, failures: Sequence[Notice], tracks: int, console: Console) -> None:
        """Tell how far each known failure went, and give the reason for any other. The run has so many `tracks`."""
        for group in notices.alike((each for each in failures if not self.was_foretold(each)), "reason"):
            system, where = group[0]["algorithm"], notices._places(group, tracks)
            alike = (cell for cell in self.told if cell.algorithm == system or cell.status == "unusable")
            reasons = {failure["reason"] for failure in group}
            if not (told := next((cell for cell in alike if cell.reason in reasons), None)):
                console.warn(notices.line(group, "reason", "failed", tracks))
            elif len({failure["track"] for failure in group}) > 1:
                differences = " (the details differ; run.json has each)" if len(reasons) > 1 else ""
                console.warn(f"{system} failed on {where}, as on {told.track}{differences}")

    def was_foretold(self, failure: Notice) -> bool:
        """Whether the user heard of this failure before any work."""
        place = failure["track"], failure["algorithm"]
        return (*place, failure["reason"]) in self._reasons or (*place, failure.get("target")) in self._missing_files

    @cached_property
    def _reasons(self) -> set[tuple[str, str, str]]:
        return {(each["track"], each["algorithm"], each["reason"]) for each in self.foretold if "reason" in each}

    @cached_property
    def _missing_files(self) -> set[tuple[str, str, str]]:
        missing = (each for each in self.foretold if each["kind"] == "file missing")
        return {(each["track"], each["algorithm"], each["target"]) for each in missing}
