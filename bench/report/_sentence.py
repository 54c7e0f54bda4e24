"""This module writes the sentence that says which system is best, by how much, and whether that is significant.

The sentence claims only what the paired test supports.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from bench.ratings import medians
from bench.report import captions, caveats, statistics
from bench.report.document import Answer, listed, number
from bench.report.standings import Average, Column, Standings, SystemRow
from bench.report.statistics import ALPHA, PairedTest
from bench.store.selection import MEAN
from bench.system.names import count

_SPELT = ("No", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine")
_MOST_NAMED = 3  # systems, in a list


def answer(board: Standings, by: int) -> Answer:
    """Return the sentence that says which system is best in column number `by`, with its reservations."""
    ranking = _Ranking(board, by)
    if not ranking.measured:
        return Answer.of(f"No system has a score for {subject(ranking.column)}.")
    if len(ranking.ranked) < 2:
        return Answer.of(ranking.lone_score(), *ranking.reservations())
    return Answer.of(ranking.lead(), ranking.evidence(), *ranking.reservations())


def subject(column: Column) -> str:
    """Return a phrase for what a table column holds, such as `vocal SDR` or `SDR over the four stems`."""
    target, metric, grid = column.target, column.metric, column.grid
    metric = f"{grid.metric} ({grid.suite})" if metric == f"{grid.suite}:{grid.metric}" else metric
    if target == MEAN:
        return f"{metric} over the four stems"
    return f"vocal {metric}" if target == "vocals" and metric != medians.METRIC else f"{metric} for {target}"


@dataclass(frozen=True)
class _Ranking:
    """A _Ranking orders the systems of a table by column number `by`, and puts that order into words."""

    board: Standings
    by: int

    @property
    def column(self) -> Column:
        return self.board.columns[self.by]

    @cached_property
    def rows(self) -> list[SystemRow]:
        rows = (entry for entry in self.board.entries if not math.isnan(self.result(entry).value))
        return sorted(rows, key=lambda entry: -self.column.grid.sign * self.result(entry).value)

    @cached_property
    def measured(self) -> list[SystemRow]:
        return [entry for entry in self.rows if not entry.paper]

    @cached_property
    def ranked(self) -> list[SystemRow]:
        return [entry for entry in self.rows if entry.competes(self.by)]

    @cached_property
    def tested(self) -> list[SystemRow]:
        """Return the rows that get paired tests. Published results, oracles and incomparable systems get none."""
        return [entry for entry in self.measured if not (entry.is_oracle or self.result(entry).is_unlike)]

    @property
    def best(self) -> SystemRow:
        return (self.ranked or self.measured)[0]

    @cached_property
    def tied(self) -> list[str]:
        return [entry.name for entry in self.ranked if self.shown(entry) == self.shown(self.best)]

    def result(self, entry: SystemRow) -> Average:
        return entry.results[self.by]

    def shown(self, entry: SystemRow) -> float:
        """Return a row's value rounded as the table prints it, so that a reader can check a margin there."""
        return round(self.result(entry).value, self.column.grid.digits)

    def amount(self, value: float) -> str:
        return " ".join([number(value, self.column.grid.digits), *captions._units([self.column.grid])])

    def tracks(self, entry: SystemRow) -> str:
        """Say which tracks a row's average covers: `5 tracks`, `only 30 of the 50 tracks`, or one track's title."""
        grids, scored = self.column.grids, list(self.result(entry).by_track)
        has = min(len(grid.scores.get(member, ())) for grid in grids for member in entry.members)
        total = len({track for grid in grids for track in grid.tracks})
        if self.result(entry).is_partial and has < total:
            return f"only {has} of the {total} tracks" + (" for some stems" if len(grids) > 1 else "")
        most = max(len(grid.scores.get(entry.members[0], ())) for grid in grids)
        return self.board.run.title(scored[0]) if most == len(scored) == 1 else count(most, "track")

    def lone_score(self) -> str:
        name = f"{self.best.name}, an oracle," if self.best.is_oracle else self.best.name
        score = self.amount(self.shown(self.best))
        return f"{name} scores {score} in {subject(self.column)}, on {self.tracks(self.best)}."

    def lead(self) -> str:
        best, second = self.ranked[:2]
        score = self.amount(self.shown(best)) + (f" on {self.tracks(best)}" if self.result(best).is_partial else "")
        if len(self.tied) > 1:
            said = f"{_some(self.tied)} tie for the best {subject(self.column)}, at {score}."
        else:
            margin = abs(self.shown(best) - self.shown(second))
            ahead = f"which is {self.amount(margin)} ahead of" if math.isfinite(margin) else "ahead of"
            said = f"{best.name} has the best {subject(self.column)}: {score}, {ahead} {second.name}."
        above = self.rows[: self.rows.index(best)]
        if not all(entry.is_oracle or entry.paper for entry in above):
            return f"Of the systems that can be ranked, {said}"
        aside = dict.fromkeys("published rows" if entry.paper else "oracles" for entry in above)
        return f"{listed(list(aside)).capitalize()} aside, {said}" if aside else said

    def evidence(self) -> str:
        """Return a sentence on whether the best system's lead is significant by the signed-rank test."""
        tests, made = self._tests_against_the_baseline() if self.board.against else self._tests_among_the_ranked()
        if not tests:
            return ""
        first_rival, closest = next(iter(tests.items()))
        them = "them apart" if first_rival == self.ranked[1].name else f"{self.best.name} from {first_rival}"
        if closest.tracks < statistics.MIN_TRACKS:
            return f"{_spelt(closest.tracks, 'track')} {'is' if closest.tracks == 1 else 'are'} too few to tell {them}."
        if made * statistics.least_p(closest.tracks) >= ALPHA:
            return f"{_spelt(closest.tracks, 'track')} are too few to tell {len(self.tested)} systems apart."
        significant = [pair for pair in tests.values() if pair.p_holm < ALPHA]
        if upset := next((p for p in significant if p.first != self.best.name or p.second in self.tied), None):
            return f"But track by track {upset.first} is better than {upset.second}: it wins on {_wins(upset)}."
        return self._verdict(tests, them)

    def _verdict(self, tests: Mapping[str, PairedTest], them: str) -> str:
        """Say whether the best system's lead is significant. The caller has ruled out a significant win by a rival."""
        best, (first_rival, closest) = self.best.name, next(iter(tests.items()))
        undecided = [name for name, pair in tests.items() if not pair.p_holm < ALPHA]
        lead = "The lead" if first_rival == self.ranked[1].name else f"Its lead over {first_rival}"
        if first_rival in undecided:
            if len(undecided) > 1:
                return f"The {closest.tracks} tracks cannot tell {best} from {_some(undecided, 'or')}."
            wins = f": {best} wins on {_wins(closest, best)}" if closest.wins or closest.losses else ""
            return f"The tracks cannot tell {them}{wins}."
        if overlapping := [entry.name for entry in self.ranked if entry.name in tests and self._seeds_overlap(entry)]:
            return f"But some seeds of {_some(overlapping)} score as well as some of {best}, so that may be chance."
        if undecided:
            rest = _some(undecided, "or")
            return f"{lead} is significant ({_p(closest)}), but the tracks cannot tell {best} from {rest}."
        return f"{lead} is significant: it wins on {_wins(closest)}."

    def _tests_among_the_ranked(self) -> tuple[dict[str, PairedTest], int]:
        """Return the best system's paired test against each rival, and how many tests share their Holm correction."""
        scores = {entry.name: self.result(entry).by_track for entry in self.tested}
        pairs = statistics._leading_pairs(scores, self.best.name, self.column.grid.sign)
        by_names = {frozenset((pair.first, pair.second)): pair for pair in pairs}
        tests = {e.name: pair for e in self.ranked if (pair := by_names.get(frozenset((self.best.name, e.name))))}
        return tests, sum(not math.isnan(pair.p) for pair in pairs)

    def _tests_against_the_baseline(self) -> tuple[dict[str, PairedTest], int]:
        """Return the best system's paired tests, by rival, and the number of tests in the whole table.

        Under --against, the table has already tested each row against a baseline row. Reusing those tests keeps the
        sentence consistent with the table's better/worse arrows.
        """
        made = sum(not math.isnan(result.p) for entry in self.board.entries for result in entry.results)
        if self.best.name == self.board.against:
            return {entry.name: test for entry in self.ranked if (test := self.result(entry)._test)}, made
        test = self.result(self.best)._test
        return {self.board.against: test} if test else {}, made

    def _seeds_overlap(self, rival: SystemRow) -> bool:
        """Tell whether the rival's best seed scores at least as well as the winner's worst, if either has several."""
        ours, theirs = ([self.column.grid.sign * x for x in self.result(entry)._seeds] for entry in (self.best, rival))
        return max(len(ours), len(theirs)) > 1 and min(ours) <= max(theirs)

    def reservations(self) -> Iterator[str]:
        """Yield a sentence for each thing that a reader must know before quoting the winner."""
        if self.result(self.best).is_unstable:
            yield "That score is unstable."
        above = self.measured[: self.measured.index(self.best)]
        if unranked := next((entry for entry in above if not entry.is_oracle), None):
            yield f"{unranked.name} has {self.amount(self.shown(unranked))}, but {self._why_unranked(unranked)}."
        elif len(self.ranked) < 2 <= len(self.measured):
            yield "No other system can be ranked against it." if self.ranked else "No system can be ranked."
        yield from self._other_winner_over_four_stems()
        yield from self._understated()
        if warned := [entry.name for entry in self.ranked[:2] or [self.best] if entry.warnings]:
            yield f"Mind the warning about {listed(warned)}."

    def _understated(self) -> Iterator[str]:
        """Yield a warning if this metric underrates a system that resynthesises audio. Suggest a fairer metric."""
        if not (names := [entry.name for entry in self.measured if self.result(entry)._is_understated]):
            return
        said = caveats._why_understated(names, self.column.grid.metric, _some)
        for index, column in enumerate(self.board.columns):
            fair = _Ranking(self.board, index)
            is_fair = column.grid.suite in caveats._FAIR_TO_RESYNTHESIS
            if is_fair and column.target == self.column.target and fair.ranked:
                metric = column.grid.metric
                yield f"{said}. By {column.grid.suite}'s {metric}, {fair.best.name} is first (--sort {metric})."
                return
        yield f"{said}: compare by --metrics 2f."

    def _why_unranked(self, entry: SystemRow) -> str:
        if self.result(entry).is_unlike:
            return "that is not comparable"
        return f"on {self.tracks(entry)}" if self.result(entry).lacks_tracks else "that is unstable"

    def _other_winner_over_four_stems(self) -> Iterator[str]:
        for index, column in enumerate(self.board.columns):
            if (column.target, column.metric) == (MEAN, self.column.metric) and index != self.by:
                overall = _Ranking(self.board, index)
                if len(overall.ranked) > 1 and self.best.name not in overall.tied:
                    score = overall.amount(overall.shown(overall.best))
                    yield f"Over the four stems {overall.best.name} is first, at {score} (--sort mean)."


def _spelt(amount: int, noun: str) -> str:
    return count(amount, noun).replace(str(amount), _SPELT[amount], 1) if amount < len(_SPELT) else count(amount, noun)


def _some(names: Sequence[str], conjunction: str = "and") -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} others"]
    return listed(names, conjunction)


def _wins(pair: PairedTest, name: str = "") -> str:
    """Say how often system `name` won a paired test, as in `7 of 8 tracks (p = 0.016)`. The default is `pair.first`."""
    return f"{pair.losses if name == pair.second else pair.wins} of {pair.tracks} tracks ({_p(pair)})"


def _p(pair: PairedTest) -> str:
    return ("" if pair.p_holm == pair.p else "corrected ") + statistics._p_in_words(pair.p_holm)
