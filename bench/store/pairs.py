"""This module tells which outputs a stored run scored against which stems, and whether two runs agree on that."""

import functools
import math
from collections import Counter
from typing import NamedTuple

from bench.stems import tree
from bench.store.model import Key, Run, implied_references

# The kinds of notice which say that audio was read otherwise than by its files' names, as runs of any age call them.
_REREAD = {
    *("file left out", "submix", "mix among stems", "spare stem"),
    *("level matched", "remainder", "source lost", "priming removed"),
}


class _Pair(NamedTuple):
    stems: frozenset[str]
    outputs: frozenset[str]
    equal: bool  # whether the outputs are equal signals. A run that was not checked scored only one of them.


class Pairs:
    """Pairs tells which outputs a run scored against which stems.

    `is_checked` is False for a run from an older release, which did not check those pairs against the audio.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.is_checked = run, "pairing" in run.record
        self._rules = run.record.get("pairing", 0)

    def of(self, key: Key) -> _Pair | None:
        """Return the stems and outputs behind a score, or None if the run does not record them, as after an import."""
        regrouped = self._regrouped.get((key.track, key.algorithm), {})
        if guess := regrouped.get(key.target):
            return guess
        if not (stems := self.run.about("tracks", key.track).get("stems")):
            return None
        lacking = tree.left_out(key.target)
        held = [key.target]
        if not self.is_checked and (rest := regrouped.get(f"no_{key.target}")):  # all that no_X did not hold
            held = [stem for stem in stems if stem not in rest.stems]
        elif lacking and key.target not in stems:
            omitted = [name] if (name := tree.find(lacking, stems)) else tree.under(tree.meaning(lacking).place, stems)
            held = [stem for stem in stems if stem not in omitted]
        return _Pair(frozenset(held), frozenset([key.target]), False)

    def references(self, key: Key) -> str:
        """Return the names of a score's references, with summed stems in brackets: `(bass+drums)+other+vocals`.

        Runs imported by an earlier release recorded no references, so theirs are inferred from their targets.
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
        """Return a message if a baseline's older rules read or summed other audio for a score, or else ""."""
        now, before = self.of(key), baseline.of(key)
        if self._rules <= baseline._rules or now is None or before is None or now.stems != before.stems:
            return ""  # other stems are `comparability`'s to find
        if now != before and len(now.outputs | before.outputs) > 1:
            summed = f"only one of {_joined(now.outputs)}" if now.outputs == before.outputs else _joined(before.outputs)
            return f"the baseline scored {summed}, where this run scores {_joined(now.outputs)}"
        has_moved = not math.isclose(self.run.by_key[key].value, baseline.run.by_key[key].value, abs_tol=1e-4)
        is_reread = has_moved and self._reread(key) != baseline._reread(key)
        return "the baseline's release read this track's files otherwise" if is_reread else ""

    def rejects(self, baseline: "Pairs", key: Key) -> bool:
        """Tell whether a score is gone because this run pairs outputs with stems differently from an old baseline."""
        place = key.track, key.algorithm
        is_regrouped = self._regrouped.get(place, {}) != baseline._regrouped.get(place, {}) and place in self._scored
        is_reread = self._reread(key) != baseline._reread(key)
        return self._rules > baseline._rules and (place in self._doubted or is_regrouped or is_reread)

    def _reread(self, key: Key) -> int:
        return self._rereadings[key.track, ""] + self._rereadings[key.track, key.algorithm]

    @functools.cached_property
    def _rereadings(self) -> Counter[tuple[str, str]]:
        told = (*self.run.record.get("warnings", []), *self.run.record.get("guesses", []))
        return Counter((each["track"], each["algorithm"]) for each in told if each.get("kind") in _REREAD)

    @functools.cached_property
    def _regrouped(self) -> dict[tuple[str, str], dict[str, _Pair]]:
        pairs: dict[tuple[str, str], dict[str, _Pair]] = {}
        for guess in self.run.record.get("guesses", []):
            if "stems" in guess:
                outputs = guess.get("outputs") or guess["message"].partition(" is scored as ")[0].split(" + ")
                pair = _Pair(frozenset(guess["stems"]), frozenset(outputs), "equal" in guess)
                pairs.setdefault((guess["track"], guess["algorithm"]), {})[guess["target"]] = pair
        return pairs

    @functools.cached_property
    def _targets(self) -> dict[tuple[str, str], set[str]]:
        targets: dict[tuple[str, str], set[str]] = {}
        for row in self.run.rows:
            targets.setdefault((row.track, row.algorithm), set()).add(row.target)
        return targets

    @functools.cached_property
    def _scored(self) -> set[tuple[str, str]]:
        return {(row.track, row.algorithm) for row in self.run.rows if row.exists}

    @functools.cached_property
    def _doubted(self) -> set[tuple[str, str]]:
        return {(item["track"], item["algorithm"]) for item in self.run.record.get("doubtful", [])}


def _joined(names: frozenset[str]) -> str:
    return "+".join(sorted(names))
