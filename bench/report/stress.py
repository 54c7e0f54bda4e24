"""What a report says of `--stress`: each system's change from clean under each condition, and its worst."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from bench.core import spec
from bench.core.arrays import Array
from bench.core.names import count, first_few, slug
from bench.report import sentence, statistics, wording
from bench.report.document import Answer, Block, Bullets, Line, Mark, Paragraph, Table, TableCell, listed, number
from bench.report.standings import Column, Standings, SystemRow
from bench.report.tables import NOT_RUN, k_of_n, marked_cell, short_reason
from bench.store import outcomes
from bench.store.model import CLEAN, Row, Run

_MOST_NOTES = 6


@dataclass
class Change:
    """One row of a table of systems under one condition, in one column."""

    column: Column
    gaps: dict[str, float] = field(default_factory=dict)  # by track: the score less the clean one
    lacking: dict[str, Row] = field(default_factory=dict)  # by track: why it has no score, where the clean one has
    fault: str = ""  # for which the number says too little, as a clause about "it"
    p: float = math.nan  # corrected. It is 1 if the ranks and the mean differ in their sign, and NaN with no test.

    @property
    def by_song(self) -> Array:
        return statistics.song_means(self.gaps, self.column.grid.songs)

    @property
    def mean(self) -> float:
        return statistics.average(self.by_song, "mean") if self.gaps else math.nan

    @property
    def loss(self) -> float:
        return -self.column.grid.sign * round(self.mean, self.column.grid.digits) if self.gaps else 0

    @property
    def failures(self) -> int:
        return sum(row.status not in ("skipped", "absent") for row in self.lacking.values())

    @property
    def cell(self) -> TableCell:
        if not self.gaps:
            return TableCell(min(row.status for row in self.lacking.values())) if self.lacking else NOT_RUN
        text = number(self.mean, self.column.grid.digits, signed=bool(self.loss))
        cell = TableCell(text + k_of_n(len(self.gaps), len(self.gaps) + len(self.lacking)), self.mean)
        arrow = Mark.WORSE if self.loss > 0 else Mark.BETTER
        return cell.marked(Mark.UNLIKE, bool(self.fault)).marked(arrow, bool(self.loss) and self.p < statistics.ALPHA)


_Changes = Mapping[str, Mapping[str, Change]]  # by row's name, then by condition


def answer(board: Standings) -> list[Block]:
    """Return the table of the column that ranks the systems, and the sentence. Return [] with no conditions."""
    if not (columns := _columns(board)):
        return []
    changes = _changes(board, columns[0])
    return [_table(board, columns[0], changes), _worst(board.columns[columns[0]], changes)]


def section(board: Standings) -> Iterator[Block]:
    """Yield a report's section: the sentence, what each condition does, and a table for each target."""
    if not (columns := _columns(board)):
        return
    lead = board.columns[columns[0]]
    changes = {at: _changes(board, at) for at in columns if board.columns[at].metric == lead.metric}
    yield Paragraph(_worst(lead, changes[columns[0]]).text)
    about = {run.condition.name or label: run.condition for label, run in board.run.stressed.items()}
    yield Bullets([f"{name}: {x.summary or x.description or 'No description.'}" for name, x in about.items()])
    yield from (_table(board, at, of_column) for at, of_column in changes.items())


def _columns(board: Standings) -> list[int]:
    """Return the columns that have scores under a condition, with the one that ranks the systems first."""
    suites = {suite for run in board.run.stressed.values() for suite, _ in run.metrics}
    order = dict.fromkeys([board.by, *range(len(board.columns))])
    return [at for at in order if board.columns[at].grid.suite in suites]


def _changes(board: Standings, index: int) -> _Changes:
    column, stressed = board.columns[index], {label for x in board.run.stressed.values() for label in x.algorithms}
    changes = {
        entry.name: {name: _change(entry, index, column, run) for name, run in board.run.stressed.items()}
        for entry in board.entries
        if stressed.intersection(entry.members)
    }
    tested = [x for of_row in changes.values() for x in of_row.values() if x.gaps and not x.fault]
    tests = [statistics.signed_rank_test(change.by_song) for change in tested]
    for change, test, p in zip(tested, tests, statistics.holm([test.p for test in tests]), strict=True):
        change.p = p if test.sign * change.mean >= 0 or math.isnan(p) else 1
    return changes


def _change(entry: SystemRow, index: int, column: Column, under: Run) -> Change:
    """Set a row's scores against its clean ones. Seeds, and the four stems of a mean, are averaged on each track."""
    change, clean = Change(column), column.grid.run
    muted = outcomes.muted(under) - outcomes.muted(clean)
    for track in entry.results[index].by_track:
        befores = [grid.rows[member][track] for grid in column.grids for member in entry.members]
        if len(afters := [under.by_key[x.key] for x in befores if x.key in under.by_key]) < len(befores):
            continue
        if lacking := [row for row in afters if not row.exists]:
            change.lacking[track] = lacking[0]
            continue
        pairs = list(zip(befores, afters, strict=True))
        gaps = (0 if after.value == before.value else after.value - before.value for before, after in pairs)
        change.gaps[track] = statistics.average(gaps, "mean")
        for before, after in pairs:
            silent = {target or after.target for *place, target in muted if place == [track, after.algorithm]}
            if after.target in silent or outcomes.drops_more(after, before):
                change.fault = "it goes silent"
            elif silent:
                change.fault = change.fault or f"it goes silent in {min(silent)}"
            elif fault := outcomes.own_fault(under, after):
                change.fault = change.fault or fault.of("it")
    return change


def _table(board: Standings, index: int, changes: _Changes) -> Table:
    column, grid = board.columns[index], board.columns[index].grid
    entries = [entry for entry in board.entries if entry.name in changes]
    lines = [Line((CLEAN,), [marked_cell(entry.results[index], grid.digits) for entry in entries], CLEAN)]
    for label, run in board.run.stressed.items():
        about = run.condition
        shown = label if about.summary is None else spec.label(about.name, dict(about.parameters))
        lines.append(Line((shown,), [changes[entry.name][label].cell for entry in entries]))
    caption = (
        f"{wording.capitalised(sentence.subject(column))} when clean, and its mean change over songs under each "
        f"condition; {wording.scale_of({column.metric: grid})}."
    )
    name = f"stress-{slug(column.target)}"
    return Table(name, caption, ("Condition",), [entry.heading for entry in entries], lines, list(_notes(changes)))


def _notes(changes: _Changes) -> Iterator[str]:
    every = [(name, label, change) for name, of_row in changes.items() for label, change in of_row.items()]
    if not _songs_lacking(changes) and (tests := [change for _, _, change in every if not math.isnan(change.p)]):
        yield (
            f"{Mark.BETTER} better, {Mark.WORSE} worse than clean: Wilcoxon's test, p below {statistics.ALPHA} after "
            f"Holm's correction over {count(len(tests), 'test')}."
        )
    alike = defaultdict[tuple[str, str], list[tuple[str, str]]](list)
    for name, label, change in every:
        for row in list(change.lacking.values())[:1]:
            alike[f"{row.status.capitalize()}:", short_reason(row.reason)].append((name, label))
        if change.fault:
            alike[f"{Mark.UNLIKE} Not tested:", change.fault].append((name, label))
    for (what, why), places in list(alike.items())[:_MOST_NOTES]:
        yield f"{what} {_places(places)}, as {why}."
    if len(alike) > _MOST_NOTES:
        yield "More reasons are in scores.csv."


def _places(places: Sequence[tuple[str, str]]) -> str:
    names, labels = (list(dict.fromkeys(each)) for each in zip(*places, strict=True))
    if len(names) * len(labels) == len(places):
        return f"{first_few(names)} under {first_few(labels)}"
    return first_few([f"{name} under {label}" for name, label in places])


def _worst(column: Column, changes: _Changes) -> Answer:
    """Name each system's worst condition: a failure first, then a fault such as silence, then the largest loss."""
    by_condition, unharmed = defaultdict[str, list[str]](list), []
    for name, of_row in changes.items():
        label, worst = max(of_row.items(), key=lambda item: (item[1].failures, bool(item[1].fault), item[1].loss))
        if worst.failures:
            by_condition[label].append(f"{name} (no score on {count(worst.failures, 'track')})")
        elif worst.fault or worst.loss > 0:
            amount = " ".join([number(worst.mean, column.grid.digits), *wording.printable_units(column.grids)])
            by_condition[label].append(f"{name} ({worst.fault or amount})")
        elif any(change.gaps for change in of_row.values()):
            unharmed.append(name)
    named = "; ".join(f"{label} for {listed(names)}" for label, names in by_condition.items())
    said = [f"The worst condition is {named}."] * bool(named)
    said += [f"No condition lowers the score of {listed(unharmed, 'or')}."] * bool(unharmed)
    return Answer.of(" ".join(said) or "No condition could be scored.", _songs_lacking(changes))


def _songs_lacking(changes: _Changes) -> str:
    """Return a sentence if no change could be significant, however large it were. Otherwise return ""."""
    tested = [change for of_row in changes.values() for change in of_row.values() if change.gaps and not change.fault]
    songs = max((len(change.by_song) for change in tested), default=0)
    needed = next(n for n in itertools.count(2) if len(tested) * statistics.least_p(n) < statistics.ALPHA)
    if not 0 < songs < needed:
        return ""
    return f"{sentence.too_few(songs, 'song')} to test {count(len(tested), 'change')}: that takes {needed}."
