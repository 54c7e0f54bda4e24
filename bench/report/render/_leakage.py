"""The page's table of what leaked: a row for each system, and a column for each output and stem."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bench.report import _labels, faults
from bench.store import comparability
from bench.store.model import Run
from bench.track import in_order

_Place = tuple[str, str, str]  # a system, one of its outputs, and a stem


class Share(NamedTuple):
    percent: int
    is_wanted: bool  # the stem belongs in that output


class View(NamedTuple):
    """The table for one track, or for the median over tracks."""

    title: str
    stems: dict[str, list[str]]  # by output
    rows: dict[str, list[Share | None]]  # by system


def views(run: Run, ranked: Sequence[str]) -> list[View]:
    """Return the median's table if there is one, and then each track's. `ranked` orders the systems."""
    by_track, wanted = faults.leakage(run), _wanted(run)
    votes = Counter[_Place]()
    for track, matrices in by_track.items():
        votes.update({place: 1 if place in wanted[track] else -1 for place in _places(matrices)})
    found = [_view(run, run.title(track), matrices, wanted[track], ranked) for track, matrices in by_track.items()]
    if usual := faults.usual_leakage(run, by_track):
        return [_view(run, "Median over tracks", usual, set(+votes), ranked), *found]
    return found


def _wanted(run: Run) -> dict[str, set[_Place]]:
    """Return, by track, the stems that each output was scored against."""
    found = defaultdict[str, set[_Place]](set)
    for row in {row[:3]: row for row in run.rows if row.exists}.values():
        stems = comparability.basis(run, row).stems or [row.target]
        found[row.track] |= {(row.algorithm, row.target, stem) for stem in stems}
    return found


def _places(matrices: Sequence[faults.Leakage]) -> Iterator[_Place]:
    return ((system, output, stem) for system, shares in matrices for output in shares for stem in shares[output])


def _view(run: Run, title: str, matrices: list[faults.Leakage], wanted: set[_Place], ranked: Sequence[str]) -> View:
    columns = sorted({place[1:] for place in _places(matrices)}, key=lambda pair: [*map(in_order, pair), *pair])
    stems = defaultdict(list)
    for output, stem in columns:
        stems[output].append(stem)
    by_system, rows = dict(matrices), {}
    for system in (system for system in ranked if system in by_system):
        shares = (
            (by_system[system].get(output, {}).get(stem), output, stem) for output in stems for stem in stems[output]
        )
        rows[_labels.shortened(run).of(system)] = [
            None if share is None else Share(round(100 * share), (system, output, stem) in wanted)
            for share, output, stem in shares
        ]
    return View(title, stems, rows)
