"""How a stored run paired its estimates, and whether two runs read a system's outputs alike."""

import functools
from typing import NamedTuple

from bench.stems import tree
from bench.store.model import Key, Run, implied_references


class _Pair(NamedTuple):
    stems: frozenset[str]
    outputs: frozenset[str]
    equal: bool  # it is a sum of equal outputs, of which runs before the checked pairing took one


class Pairs:
    def __init__(self, run: Run) -> None:
        self.run, self.is_checked = run, "pairing" in run.record

    def of(self, key: Key) -> _Pair | None:
        """None if the run does not say, as an imported one does not."""
        regrouped = self._regrouped.get((key.track, key.algorithm), {})
        if guess := regrouped.get(key.target):
            return guess
        if not (stems := self.run.about("tracks", key.track).get("stems")):
            return None
        lacking = tree.left_out(key.target)
        held = [key.target]
        if not self.is_checked and (rest := regrouped.get(f"no_{key.target}")):  # it was then all that those left
            held = [stem for stem in stems if stem not in rest.stems]
        elif lacking and key.target not in stems:
            own = [found] if (found := tree.find(lacking, stems)) else tree.under(tree.meaning(lacking).place, stems)
            held = [stem for stem in stems if stem not in own]
        return _Pair(frozenset(held), frozenset([key.target]), False)

    def references(self, key: Key) -> str:
        """Their names, with any that were summed into one in brackets: `(bass+drums)+other+vocals`.

        Runs imported by an earlier release recorded none, but their targets still imply them.
        """
        stored = self.run.by_key[key].references
        if not stored and self.run.about("algorithms", key.algorithm).get("imported"):
            return implied_references(key.target, self._targets[key.track, key.algorithm])
        names = set(stored.split("+"))
        for target, pair in self._regrouped.get((key.track, key.algorithm), {}).items():
            row = self.run.by_key.get(key._replace(target=target))
            if len(pair.stems) > 1 and pair.stems <= names and row and row.references == stored:
                names = names - pair.stems | {f"({_joined(pair.stems)})"}
        return _joined(frozenset(names))

    def difference(self, baseline: "Pairs", key: Key) -> str:
        """Why a system's outputs were not read alike in both runs. Empty if they were.

        A model may rename or split its outputs. But what an unchecked baseline summed otherwise, it summed wrongly.
        """
        permuted = {bool(each.run.about("algorithms", key.algorithm).get("permuted")) for each in (self, baseline)}
        if len(permuted) > 1:
            return "only one side was scored with --permute"
        now, before = self.of(key), baseline.of(key)
        if now is None or before is None or now.stems != before.stems:  # other stems are `comparability`'s to find
            return ""
        if self.is_checked and not baseline.is_checked and now != before and len(now.outputs | before.outputs) > 1:
            summed = f"only one of {_joined(now.outputs)}" if now.outputs == before.outputs else _joined(before.outputs)
            return f"the baseline scored {summed}, where this run scores {_joined(now.outputs)}"
        return ""

    def rejects(self, baseline: "Pairs", key: Key) -> bool:
        """Whether a score of an unchecked baseline is gone because its system is now paired otherwise."""
        place = key.track, key.algorithm
        is_regrouped = self._regrouped.get(place, {}) != baseline._regrouped.get(place, {}) and place in self._scored
        return self.is_checked and not baseline.is_checked and (place in self._doubted or is_regrouped)

    @functools.cached_property
    def _regrouped(self) -> dict[tuple[str, str], dict[str, _Pair]]:
        found: dict[tuple[str, str], dict[str, _Pair]] = {}
        for guess in self.run.record.get("guesses", []):
            if "stems" in guess:
                outputs = guess.get("outputs") or guess["message"].partition(" is scored as ")[0].split(" + ")
                pair = _Pair(frozenset(guess["stems"]), frozenset(outputs), "equal" in guess)
                found.setdefault((guess["track"], guess["algorithm"]), {})[guess["target"]] = pair
        return found

    @functools.cached_property
    def _targets(self) -> dict[tuple[str, str], set[str]]:
        found: dict[tuple[str, str], set[str]] = {}
        for row in self.run.rows:
            found.setdefault((row.track, row.algorithm), set()).add(row.target)
        return found

    @functools.cached_property
    def _scored(self) -> set[tuple[str, str]]:
        return {(row.track, row.algorithm) for row in self.run.rows if row.exists}

    @functools.cached_property
    def _doubted(self) -> set[tuple[str, str]]:
        return {(each["track"], each["algorithm"]) for each in self.run.record.get("doubtful", [])}


def _joined(names: frozenset[str]) -> str:
    return "+".join(sorted(names))
