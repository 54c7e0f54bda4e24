"""The sentence that says which system is best, by how much, and whether that is significant.

The sentence claims only what the paired test supports.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from bench.core.names import count
from bench.report import statistics, wording
from bench.report.document import Answer, listed, number
from bench.report.grid import Average
from bench.report.standings import Column, Standings, SystemRow
from bench.report.statistics import ALPHA, PairedTest
from bench.store import ratings
from bench.store.comparability import FEW_TRACKS
from bench.store.model import COST
from bench.store.outcomes import FEW_TRACKS_REMEDY, Fault
from bench.store.selection import MEAN

_SPELT = ("No", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine")
SCOPE = "The test covers these songs, and not other seeds."
_FAIR_SUITES = {Fault.MUTING: ("sdr",), Fault.GATING: ("sdr",), Fault.VOCODER: ("2f", "zimtohrli")}
_MOST_NAMED = 3  # systems, in a list


def answer(board: Standings) -> Answer:
    """Return the sentence that says which system is best in the column that ranks the table, with its reservations."""
    ranking = _Ranking(board, board.by)
    if not ranking.measured:
        return Answer.of(f"No system has a score for {subject(ranking.column)}.")
    if len(ranking.ranked) < 2:
        return Answer.of(ranking.lone_score(), ranking.raters(), *ranking.reservations())
    return Answer.of(ranking.lead(), ranking.evidence() or ranking.raters(), *ranking.reservations())


def subject(column: Column) -> str:
    """Return a phrase for what a table column holds, such as `vocal SDR` or `SDR over the four stems`."""
    target, metric, grid = column.target, column.metric, column.grid
    metric = f"{grid.metric} ({grid.suite})" if metric == f"{grid.suite}:{grid.metric}" else metric
    if target == COST:
        return metric
    if target == MEAN:
        return f"{metric} over the four stems"
    return f"vocal {metric}" if target == "vocals" and metric != ratings.METRIC else f"{metric} for {target}"


@dataclass(frozen=True)
class _Ranking:
    """The order of a table's systems by column number `by`, in words."""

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
        """Return the rows whose paired tests share a correction: all but oracles, and those set apart."""
        return [entry for entry in self.measured if not (entry.is_oracle or self.result(entry).is_apart)]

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
        grid = self.column.grid
        return grid.word_for(value) or " ".join([number(value, grid.digits), *wording.printable_units([grid])])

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
        if self._set_apart or not all(entry.is_oracle or entry.paper for entry in above):
            return f"Of the systems that can be ranked, {said}"
        aside = dict.fromkeys("published rows" if entry.paper else "oracles" for entry in above)
        return f"{listed(list(aside)).capitalize()} aside, {said}" if aside else said

    def evidence(self) -> str:
        """Return a sentence on whether the best system's lead is significant by the signed-rank test."""
        tests = self._tests_against_the_baseline() if self.board.against else self._tests_among_the_ranked()
        if not tests:
            return ""
        first_rival = next(iter(tests))
        them = "them apart" if first_rival == self.ranked[1].name else f"{self.best.name} from {first_rival}"
        if self.column.grid.has_few_listeners:
            return f"{too_few(self.column.grid.listeners, 'listener')} to tell {them}."
        return f"{self._outcome(tests, them)} {self.raters()}".strip()

    def raters(self) -> str:
        listeners = self.column.grid.listeners
        return f"The ratings are those of {count(listeners, 'listener')}." if listeners else ""

    def _outcome(self, tests: Mapping[str, PairedTest], them: str) -> str:
        closest = next(iter(tests.values()))
        if closest.tracks < statistics.MIN_TRACKS:
            clips = f"The tracks are clips of {count(closest.tracks, 'song')}. " if closest.noun == "song" else ""
            return f"{clips}{too_few(closest.tracks, closest.noun)} to tell {them}."
        if closest.family * statistics.least_p(closest.tracks) >= ALPHA:
            return f"{too_few(closest.tracks, closest.noun)} to tell {len(self.tested)} systems apart."
        significant = [pair for pair in tests.values() if pair.p_holm < ALPHA]
        if upset := next((p for p in significant if p.first != self.best.name or p.second in self.tied), None):
            better = f"{upset.first} is better than {upset.second}"
            return f"But {upset.noun} by {upset.noun} {better}: it wins on {_wins(upset)}. {SCOPE}"
        return self._verdict(tests, them)

    def _verdict(self, tests: Mapping[str, PairedTest], them: str) -> str:
        """Say whether the best system's lead is significant. The caller has ruled out a significant win by a rival."""
        best, (first_rival, closest) = self.best.name, next(iter(tests.items()))
        undecided = [name for name, pair in tests.items() if not pair.p_holm < ALPHA]
        lead = "The lead" if first_rival == self.ranked[1].name else f"Its lead over {first_rival}"
        if first_rival in undecided:
            if len(undecided) > 1:
                return f"The {closest.tracks} {closest.noun}s cannot tell {best} from {_some(undecided, 'or')}."
            wins = f": {best} wins on {_wins(closest, best)}" if closest.wins or closest.losses else ""
            return f"The {closest.noun}s cannot tell {them}{wins}."
        if overlapping := [entry.name for entry in self.ranked if entry.name in tests and self._seeds_overlap(entry)]:
            return f"But some seeds of {_some(overlapping)} score as well as some of {best}, so that may be chance."
        if undecided:
            rest = _some(undecided, "or")
            but = f"the {closest.noun}s cannot tell {best} from {rest}"
            return f"{lead} is significant ({_p(closest)}), but {but}. {SCOPE}"
        return f"{lead} is significant: it wins on {_wins(closest)}. {SCOPE}"

    def _tests_among_the_ranked(self) -> dict[str, PairedTest]:
        """Return the best system's paired test against each rival."""
        scores = {entry.name: self.result(entry).tested for entry in self.tested}
        pairs = statistics.leading_pairs(scores, self.best.name, self.column.grid.sign, self.column.grid.songs)
        by_names = {frozenset((pair.first, pair.second)): pair for pair in pairs}
        return {e.name: pair for e in self.ranked if (pair := by_names.get(frozenset((self.best.name, e.name))))}

    def _tests_against_the_baseline(self) -> dict[str, PairedTest]:
        """Return the best system's paired tests, by rival.

        Under --against, the table has already tested each row against a baseline row. Reusing those tests keeps the
        sentence consistent with the table's better/worse arrows.
        """
        if self.best.name == self.board.against:
            return {entry.name: test for entry in self.ranked if (test := self.result(entry).test)}
        test = self.result(self.best).test
        return {self.board.against: test} if test else {}

    def _seeds_overlap(self, rival: SystemRow) -> bool:
        """Tell whether the rival's best seed scores at least as well as the winner's worst, if either has several."""
        ours, theirs = ([self.column.grid.sign * x for x in self.result(entry).seeds] for entry in (self.best, rival))
        return max(len(ours), len(theirs)) > 1 and min(ours) <= max(theirs)

    def reservations(self) -> Iterator[str]:
        """Yield a sentence for each thing that a reader must know before quoting the winner."""
        if self.result(self.best).is_unstable:
            yield "That score is unstable."
        yield from self._lead_with_silence_counted()
        above = self.measured[: self.measured.index(self.best)]
        apart = self._set_apart
        explained = {entry.name for entries in apart.values() for entry in entries}
        others = [entry for entry in self.measured if entry.name not in explained and not entry.is_unseparated]
        if unranked := next((entry for entry in above if entry in others and not entry.is_oracle), None):
            yield f"{unranked.name} has {self.amount(self.shown(unranked))}, but {self._why_unranked(unranked)}."
        elif len(self.ranked) < 2 <= len(others):
            yield "No other system can be ranked against it." if self.ranked else "No system can be ranked."
        if floor := next((entry for entry in above if entry.is_unseparated), None):
            yield f"The unseparated mixture scores higher: {self.amount(self.shown(floor))}."
        for cause, entries in apart.items():
            yield self._why_apart(cause, entries)
        yield from self._other_winner_over_four_stems()
        if warned := [entry.name for entry in self.ranked[:2] or [self.best] if entry.warnings]:
            yield f"Mind the run's warnings about {listed(warned)}."

    def _lead_with_silence_counted(self) -> Iterator[str]:
        fair = [self.result(entry).value - self.result(entry).flattery for entry in self.ranked]
        flattery = [self.result(entry).flattery for entry in self.ranked]
        if len(fair) > 1 and round(flattery[0] - min(flattery[1:]), self.column.grid.digits) > 0:
            lead = fair[0] - max(fair[1:])
            outcome = f"its lead is {self.amount(lead)}" if lead >= 0 else f"it is {self.amount(-lead)} behind"
            yield f"bss4 skips a system's silent seconds. The test skips them for all, and then {outcome}."

    @cached_property
    def _set_apart(self) -> dict[Fault | int, list[SystemRow]]:
        """Return the rows that are set apart for a fault, by that, or for having few tracks, by their number."""
        causes = defaultdict[Fault | int, list[SystemRow]](list)
        for entry in self.measured:
            places = [(grid, member) for grid in self.column.grids for member in entry.members]
            faults = (grid.faults[member] for grid, member in places if member in grid.faults)
            few = (
                len(set(group.tracks) & set(grid.groups[0].tracks))
                for grid, member in places
                for group in grid.groups
                if group.unlike is FEW_TRACKS and member in group.systems
            )
            if cause := next(faults, None) or next(few, None):
                causes[cause].append(entry)
        return causes

    def _why_apart(self, cause: Fault | int, entries: Sequence[SystemRow]) -> str:
        names, several = _some([entry.name for entry in entries]), len(entries) > 1
        outcome = f"so {'they are' if several else 'it is'} set apart"
        if isinstance(cause, int):
            return f"{wording.few_tracks(names, several, cause, self.column.grid)}, {outcome}: {FEW_TRACKS_REMEDY}."
        for index, column in enumerate(self.board.columns):  # the table may already have a metric that is fair to them
            grid, fair = column.grid, _Ranking(self.board, index)
            is_remedy = grid.suite in _FAIR_SUITES.get(cause, ())
            if is_remedy and column.target == self.column.target and all(entry in fair.ranked for entry in entries):
                first = f"By {column.metric} ({grid.suite}), {fair.best.name} is first (--sort {column.metric})"
                return f"{cause.of(names, several)}, {outcome}. {first}."
        return f"{cause.of(names, several)}, {outcome}: {cause.remedy}."

    def _why_unranked(self, entry: SystemRow) -> str:
        if self.result(entry).is_apart:
            return "that is not comparable"
        return f"on {self.tracks(entry)}" if self.result(entry).lacks_tracks else "that is unstable"

    def _other_winner_over_four_stems(self) -> Iterator[str]:
        for index, column in enumerate(self.board.columns):
            if (column.target, column.metric) == (MEAN, self.column.metric) and index != self.by:
                overall = _Ranking(self.board, index)
                if len(overall.ranked) > 1 and self.best.name not in overall.tied:
                    score = overall.amount(overall.shown(overall.best))
                    yield f"Over the four stems {overall.best.name} is first, at {score} (--sort mean)."


def too_few(amount: int, noun: str) -> str:
    spelt = _SPELT[amount] if amount < len(_SPELT) else amount
    return f"{spelt} {noun} is too few" if amount == 1 else f"{spelt} {noun}s are too few"


def _some(names: Sequence[str], conjunction: str = "and") -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} others"]
    return listed(names, conjunction)


def _wins(pair: PairedTest, name: str = "") -> str:
    """Say how often system `name` won a paired test, as in `7 of 8 tracks (p = 0.016)`. The default is `pair.first`."""
    return f"{pair.losses if name == pair.second else pair.wins} of {pair.tracks} {pair.noun}s ({_p(pair)})"


def _p(pair: PairedTest) -> str:
    return statistics.p_in_words(pair.p_holm) + (f", corrected for {pair.family} tests" if pair.family > 1 else "")
