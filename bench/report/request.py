"""This module applies the options of `bench table` and `bench report` that choose scores and arrange a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from bench.errors import BenchError
from bench.report import leaderboard, published, standings
from bench.report.grid import grids
from bench.report.standings import Layout, Standings
from bench.store import selection
from bench.store.model import Run
from bench.store.selection import Selection
from bench.system.names import first_few


@dataclass(frozen=True)
class Request:
    chosen: Selection = field(default_factory=Selection)
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)  # a row's name, with names or globs of systems
    against: str | None = None
    published: bool = False

    def resolve(self, run: Run) -> tuple[Run, Layout]:
        """Return the run narrowed to the chosen scores, and the table's layout.

        `--algos` may name groups and published rows too. Every group, and the `--against` row, is always shown.
        """
        labels = selection.labels(run)
        groups = {name: selection.systems(members, labels) for name, members in self.groups.items()}
        _check(groups, labels)
        against = _row(self.against, groups, labels) if self.against else ""
        papers = {paper.name: paper for paper in published.systems()} if self.published else {}
        group_of = {member: name for name, members in groups.items() for member in members}
        named = selection.systems(self.chosen.algos, {**dict.fromkeys((*groups, *papers), ()), **labels})
        order = list(dict.fromkeys(group_of.get(name, name) for name in named))
        ours = [name for name in order if name in labels or name in groups]
        rows = filter(None, (*ours, *groups, against))
        systems = [member for name in rows for member in groups.get(name, [name])] if ours else []
        (run,) = replace(self.chosen, algos=systems).of(run)
        quoted = [papers[name] for name in order if name not in ours] or list(papers.values())
        return run, Layout(groups, against, quoted, order if ours else [])

    def standings(self, run: Run, aggregate: str | None = None, sort: str | None = None) -> Standings:
        """Return the table of systems that this request asks for. By default it shows each suite's first metric.

        The rows are ranked, unless --algos gives their order and there is no `sort`.
        """
        run, layout = self.resolve(run)
        target, metric = leaderboard.choice(run, sort)
        by_suite = grids(run, layout.lead)
        firsts = [(suite, suite_grids[0].metric) for suite, suite_grids in by_suite.items()]
        metrics = run.record.get("order", {}).get("metrics") or firsts
        shown = [grid for suite, name in metrics for grid in by_suite.get(suite, ()) if grid.metric == name]
        board = standings.build(run, shown, aggregate, layout)
        if layout.order and not sort:
            return board
        by = leaderboard.sort_column(board, target, metric)
        if by is not None and not leaderboard.is_column(board.columns[by], target, metric):
            raise BenchError(f"the table has no column {sort} to sort by. Add it with --targets or --metrics.")
        return leaderboard.ranked(board, by)


def groups_of(texts: Sequence[str]) -> dict[str, list[str]]:
    """Parse --group values of the form `NAME=SYSTEMS`. Return the SYSTEMS texts, still unsplit, by NAME."""
    groups: dict[str, list[str]] = {}
    for text in texts:
        name, _, members = (part.strip() for part in text.partition("="))
        if not name or not members:
            raise BenchError(f'a group is NAME=SYSTEM,SYSTEM, as in "Ours=seed*", not {text!r}')
        groups.setdefault(name, []).append(members)
    return groups


def _row(name: str, groups: Mapping[str, Sequence[str]], labels: selection.Labels) -> str:
    """Return the one row that `--against` names, and refuse a name that matches several."""
    grouped = {member for members in groups.values() for member in members}
    rows = {
        **{label: aliases for label, aliases in labels.items() if label not in grouped},
        **dict.fromkeys(groups, ()),
    }
    if len(matches := selection.systems([name], rows)) > 1:
        raise BenchError(f"--against takes one row, and {name!r} names {first_few(matches)}")
    return matches[0]


def _check(groups: Mapping[str, Sequence[str]], labels: selection.Labels) -> None:
    owners: dict[str, str] = {}
    for name, members in groups.items():
        if not members:
            raise BenchError(f"the group {name} has no systems")
        for member in members:
            if owners.setdefault(member, name) != name:
                raise BenchError(f"{member} is in two groups, {owners[member]} and {name}")
    if taken := [name for name in groups if name in labels and name not in owners]:
        raise BenchError(f"{taken[0]} is the name of a system outside that group. Give the group another.")
