"""Who won: the table of systems that leads a report, and the sentence that is computed from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bench.errors import BenchError
from bench.listening import medians
from bench.report import _labels, captions, caveats, leaderboard, standings, statistics
from bench.report._blocks import Answer
from bench.report.document import Table, count, listed, number
from bench.report.grid import Grid
from bench.report.standings import Column, Entry, Layout, Result, Standings
from bench.report.tables import Tables
from bench.store.model import Run
from bench.store.selection import MEAN
from bench.system.names import slug

_MOST_COLUMNS = 8  # If every metric would take more, the table has only each suite's first.
_SPELT = ("No", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine")
_NAMED_RIVALS = 3


@dataclass(frozen=True)
class Outcome:
    """A ranked table of systems under their short labels, and the column that ranks it."""

    board: Standings
    by: int
    is_by_name: bool

    @property
    def column(self) -> Column:
        return self.board.columns[self.by]

    @property
    def subject(self) -> str:
        """What the systems are ranked by: `vocal SDR`, `SDR for drums` or `SDR over the four stems`."""
        target, metric, grid = self.column.target, self.column.metric, self.column.grid
        metric = f"{grid.metric} ({grid.suite})" if metric == f"{grid.suite}:{grid.metric}" else metric
        if target == MEAN:
            return f"{metric} over the four stems"
        return f"vocal {metric}" if target == "vocals" and metric != medians.METRIC else f"{metric} for {target}"

    def table(self, *, ranks: bool = False) -> Table:
        table = leaderboard.as_table(self.board)
        table = leaderboard._with_ranks(table, self.board, self.by) if ranks and not self.is_by_name else table
        suites = {column.grid.suite for column in self.board.columns}
        name = f"{slug(self.column.grid.suite)}-leaderboard" if len(suites) == 1 else "leaderboard"
        notes = [*table.notes, *_labels.shortened(self.board.run).notes, *self.board.refusals]
        if any(entry.is_oracle for entry in self.board.entries):
            notes.append(caveats._ORACLE)
        return replace(table, name=name, notes=notes)

    def sentence(self) -> Answer:
        """Say who is best, by how much, and whether the tracks can tell. It claims only what the paired test does."""
        measured = [entry for entry in self.board.entries if not entry.paper and not math.isnan(self._of(entry).value)]
        measured.sort(key=lambda entry: -self.column.grid.sign * self._of(entry).value)
        rivals = [entry for entry in measured if entry.competes(self.by)]
        if not measured:
            return Answer.of(f"No system has a score for {self.subject}.")
        warned = [entry.name for entry in (rivals or measured)[:2] if entry.warnings]
        warning = f"Mind the warning about {listed(warned)}." if warned else ""
        if len(rivals) > 1:
            return Answer.of(self._lead(rivals, measured), self._evidence(rivals, measured), warning)
        entry = (rivals or measured)[0]
        unstable = "That score is unstable." if self._of(entry).is_unstable else ""
        unranked = "No other system can be ranked against it." if rivals else "No system can be ranked."
        return Answer.of(self._score(entry), unstable, unranked if len(measured) > 1 else "", warning)

    def _of(self, entry: Entry) -> Result:
        return entry.results[self.by]

    def _amount(self, value: float) -> str:
        grid = self.column.grid
        return " ".join([number(value, grid.digits), *captions._units([grid])])

    def _tracks(self, entry: Entry) -> str:
        """As `5 tracks`, as `only 30 of the 50 tracks` for a system that lacks some, or by name if there is one."""
        result = self._of(entry)
        total = len({track for grid in self.column.grids for track in grid.tracks})
        if result.is_partial and len(result.by_track) < total:
            return f"only {len(result.by_track)} of the {total} tracks"
        if len(result.by_track) == 1:
            return self.board.run.title(*result.by_track)
        return count(len(result.by_track), "track")

    def _score(self, entry: Entry) -> str:
        """Give the score of a system that has no rival."""
        name = f"{entry.name}, an oracle," if entry.is_oracle else entry.name
        return f"{name} scores {self._amount(self._of(entry).value)} in {self.subject}, on {self._tracks(entry)}."

    def _lead(self, rivals: Sequence[Entry], measured: Sequence[Entry]) -> str:
        digits, subject = self.column.grid.digits, self.subject
        shown = [round(self._of(entry).value, digits) for entry in rivals]  # so that the margin is the table's
        level = [entry.name for entry, value in zip(rivals, shown, strict=True) if value == shown[0]]
        score = self._amount(shown[0])
        if self._of(rivals[0]).is_partial:
            score += f" on {self._tracks(rivals[0])}"
        if len(level) > 1:
            said = f"{_some(level)} tie for the best {subject}, at {score}."
        else:
            margin, second = abs(shown[0] - shown[1]), rivals[1].name
            ahead = f"which is {self._amount(margin)} ahead of" if math.isfinite(margin) else "ahead of"
            said = f"{rivals[0].name} has the best {subject}: {score}, {ahead} {second}."
        if not (above := measured[: measured.index(rivals[0])]):
            return said
        aside = "Oracles aside" if all(entry.is_oracle for entry in above) else "Of the systems that can be ranked"
        return f"{aside}, {said}"

    def _evidence(self, rivals: Sequence[Entry], measured: Sequence[Entry]) -> str:
        """Say what the signed-rank test makes of the best system's lead, with the p of the report's table of pairs."""
        best, *others = (entry.name for entry in rivals)
        tests = statistics._family(self._comparable_groups(measured), best, self.column.grid.sign)
        of_best = {
            ({pair.first, pair.second} - {best}).pop(): pair for pair in tests if best in (pair.first, pair.second)
        }
        if not (closest := of_best.get(others[0])):
            return ""
        tracks, made = closest.tracks, sum(not math.isnan(pair.p) for pair in tests)
        if tracks < statistics.MIN_TRACKS:
            return f"{_spelt(tracks, 'track')} {'is' if tracks == 1 else 'are'} too few to tell them apart."
        if made * statistics.least_p(tracks) >= statistics.ALPHA:
            return f"{_spelt(tracks, 'track')} are too few to tell {len(measured)} systems apart."
        decided = {name: pair for name in others if (pair := of_best.get(name)) and pair.p_holm < statistics.ALPHA}
        if upset := next((pair for pair in decided.values() if pair.first != best), None):
            return f"But track by track {upset.first} is better: it wins on {_wins(upset, upset.first)}."
        if not (undecided := [name for name in others if name not in decided]):
            return f"The lead is significant: it wins on {_wins(closest, best)}."
        rest = _some(undecided, "or")
        if others[0] in decided:
            return f"That lead is significant ({_p(closest)}), but the tracks cannot tell {best} from {rest}."
        if len(undecided) > 1:
            return f"The {tracks} tracks cannot tell {best} from {rest}."
        return f"The tracks cannot tell them apart: {best} wins on {_wins(closest, best)}."

    def _comparable_groups(self, measured: Sequence[Entry]) -> list[dict[str, dict[str, float]]]:
        """Return each system's scores by track, in the groups within which they can be compared."""
        groups: dict[tuple[int, ...], dict[str, dict[str, float]]] = {}
        for entry in measured:
            places = (
                index
                for grid in self.column.grids
                for index, group in enumerate(grid.groups)
                if entry.members[0] in group.systems
            )
            groups.setdefault(tuple(places), {})[entry.name] = dict(self._of(entry).by_track)
        return list(groups.values())


def find(
    suites: Sequence[Tables],
    aggregate: str | None,
    sort: str | None,
    layout: Layout | None,
    *,
    every_metric: bool = False,
    by_ratings: bool = False,
    most_columns: int = _MOST_COLUMNS,
) -> Outcome:
    """Rank a run's systems by `sort`, or else by the first column in which any can be ranked.

    Listeners' ratings come first if `by_ratings`, or if every system was rated.
    """
    run = suites[0].run
    try:
        target, metric = leaderboard.choice(run, sort)
    except BenchError as error:
        raise BenchError(f"{error} The scores are stored: use 'bench report' with another --sort.") from None
    suites = sorted(suites, key=lambda tables: not _leads_with_ratings(tables, by_ratings))
    every = [grid for tables in suites for grid in tables.grids]
    is_chosen = bool(run.record.get("order", {}).get("metrics"))
    shows_all = every_metric or is_chosen or (len(every) <= min(most_columns, _MOST_COLUMNS) and not layout)
    shown = every if shows_all else [grid for tables in suites for grid in _headlines(tables, metric)]
    board = standings.build(run, shown, aggregate, Layout() if layout is None else layout)
    board = _under_short_labels(_by_target(board) if len(board.columns) <= _MOST_COLUMNS else board)
    is_by_name = leaderboard.sort_column(board, target, metric) is None
    by, refusals = _ranking_column(board, "" if is_by_name else target, metric)
    board = leaderboard.ranked(replace(board, refusals=[*board.refusals, *refusals]), None if is_by_name else by)
    return Outcome(board, by, is_by_name)


def _leads_with_ratings(tables: Tables, by_ratings: bool) -> bool:
    run = tables.run
    if tables.suite != medians.suite_of(run) or run.record.get("order", {}).get("metrics"):
        return False
    return by_ratings or all(name in tables.algorithms or tables.is_oracle(name) for name in run.algorithms)


def _headlines(tables: Tables, metric: str) -> list[Grid]:
    """Return a suite's grids of the metric to sort by if it has that, and else of its first metric."""
    name = next((grid for grid in tables.grids if leaderboard._is_metric(grid, metric)), tables.grids[0]).metric
    return [grid for grid in tables.grids if grid.metric == name]


def _ranking_column(board: Standings, target: str, metric: str) -> tuple[int, list[str]]:
    """Return the column to rank by, with a note if it is not the one that was asked for."""
    fitting = [index for index, column in enumerate(board.columns) if leaderboard.is_column(column, target, metric)]
    if not fitting:
        return _ranking_column(board, "", "")[0], [f"This table has no {f'{target} {metric}'.strip()} to sort by."]
    with_ranks = (index for index in fitting if any(entry.competes(index) for entry in board.entries))
    return next(with_ranks, fitting[0]), []


def _by_target(board: Standings) -> Standings:
    """Put each target's metrics side by side."""
    targets = list(dict.fromkeys(column.target for column in board.columns))
    order = sorted(range(len(board.columns)), key=lambda index: targets.index(board.columns[index].target))
    entries = [replace(entry, results=[entry.results[index] for index in order]) for entry in board.entries]
    return replace(board, columns=[board.columns[index] for index in order], entries=entries)


def _under_short_labels(board: Standings) -> Standings:
    labels = _labels.shortened(board.run)
    entries = [replace(entry, name=labels.of(entry.name)) for entry in board.entries]
    is_ambiguous = len({entry.name for entry in entries}) < len(entries)  # a group may have such a name
    return board if is_ambiguous else replace(board, entries=entries, against=labels.of(board.against))


def _spelt(amount: int, noun: str) -> str:
    """As `Five tracks`, to begin a sentence."""
    return count(amount, noun).replace(str(amount), _SPELT[amount], 1) if amount < len(_SPELT) else count(amount, noun)


def _some(names: Sequence[str], conjunction: str = "and") -> str:
    """As `a, b and c`, or as `a, b and 7 others`."""
    shown = (
        list(names)
        if len(names) <= _NAMED_RIVALS
        else [*names[: _NAMED_RIVALS - 1], f"{len(names) - _NAMED_RIVALS + 1} others"]
    )
    return f" {conjunction} ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _wins(pair: statistics.Pair, name: str) -> str:
    return f"{pair.wins if pair.first == name else pair.losses} of {pair.tracks} tracks ({_p(pair)})"


def _p(pair: statistics.Pair) -> str:
    name = "p" if pair.p_holm == pair.p else "corrected p"
    return f"{name} = {pair.p_holm:.3f}" if pair.p_holm >= 0.001 else f"{name} < 0.001"


def ranked_systems(run: Run, outcome: Outcome) -> list[str]:
    """Return the run's systems under their stored labels, best first."""
    ranked = [member for entry in outcome.board.entries for member in entry.members]
    return list(dict.fromkeys([*ranked, *run.algorithms]))
