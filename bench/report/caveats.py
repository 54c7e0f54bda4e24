"""What a reader must know before comparing a table's cells: unlike scores, tracks left out, and warnings."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from bench.report.document import Cell, count, listed
from bench.report.grid import Grid
from bench.store import comparability, notices
from bench.store.comparability import Difference
from bench.store.model import Run
from bench.store.notices import Notice
from bench.system.names import first_few

UNLIKE = "§"
_NOT_ABOUT_SCORES = "its audio was not saved"


def notes(run: Run, grids: Sequence[Grid], tracks: Sequence[str]) -> list[str]:
    """`unlike`, for grids that have not been compared yet."""
    return unlike([grid.compared(run, tracks) for grid in grids])


def marked(cell: Cell, grid: Grid, algorithm: str) -> Cell:
    return replace(cell, text=cell.text + UNLIKE) if cell.value is not None and grid.is_apart(algorithm) else cell


def unlike(grids: Iterable[Grid]) -> list[str]:
    """Of grids that `Grid.compared` made: who was set apart and why, and which tracks were left out."""
    apart, left_out = defaultdict[tuple[str, str, str], list[Grid]](list), dict[str, None]()
    for grid in grids:
        main, *others = grid.groups
        for group in others:
            assert group.unlike
            own_tracks = f" (on {count(len(group.tracks), 'track')})" * (len(group.tracks) != len(main.tracks))
            apart[first_few(group.systems) + own_tracks, first_few(main.systems), _reason(group.unlike)].append(grid)
        if grid.left_out:
            lacking = [f"{name} has {amount}" for name, amount in grid.left_out.systems.items()]
            why = first_few(lacking) if lacking else "the others differ in their audio"
            total = len(grid.tracks) + len(grid.left_out.tracks)
            text = f"Systems are compared on the {count(len(grid.tracks), 'track')} that they have in common"
            left_out[f"{text}, of {total}: {why}. Left out: {first_few(grid.left_out.tracks)}"] = None
    said = []
    for (systems, main_systems, reason), own in apart.items():
        metrics, targets = (list(dict.fromkeys(getattr(g, name) for g in own)) for name in ("metric", "target"))
        what = f"{listed(metrics)} of {listed(targets)} {'is' if len(metrics) == 1 else 'are'} not comparable"
        said.append(f"{UNLIKE} {what} between {systems} and {main_systems}: {reason}. Not ranked or tested.")
    return [*said, *(text if text.endswith("...") else f"{text}." for text in left_out)]


def _reason(difference: Difference) -> str:
    if difference is comparability.NO_COMMON_TRACK:
        return "they have no track in common"
    lead = {
        comparability.AUDIO: "they were scored on other audio" + " files" * (not difference.first),
        comparability.STEMS: "the target is another sum of stems",
        comparability.REFERENCES: "they met other references",
    }.get(difference.kind, f"they have another {difference.kind}")
    example = "as in " * (difference.kind == comparability.AUDIO)
    return f"{lead} ({example}{difference.second} against {difference.first})" if difference.first else lead


def warnings(run: Run, grids: Sequence[Grid]) -> dict[str, list[Notice]]:
    """By system: its warnings that concern those grids. One about the estimate of another target does not."""
    shown, found = {grid.target for grid in grids}, defaultdict(list)
    for warning in run.record.get("warnings", ()):
        name, track, message = (warning.get(field, "") for field in ("algorithm", "track", "message"))
        row = next((grid.rows[name][track] for grid in grids if track in grid.rows.get(name, ())), None)
        if row and not message.startswith(_NOT_ABOUT_SCORES):
            about, (stored, key) = re.match(r"the (\S+) estimate\b", message), run.origin(row.key)
            is_of_another = about and about[1] not in shown and key._replace(target=about[1]) in stored.by_key
            if not is_of_another:
                found[name].append(warning)
    return dict(found)


def warning_notes(warned: Iterable[Sequence[Notice]]) -> list[str]:
    """One for each row that has warnings. A wrong level comes last, since a delay or a swap can cause one."""
    notes = []
    for own in filter(None, warned):
        first, *rest = sorted(notices.alike(own, "message"), key=lambda group: "rescaled" in group[0]["message"])
        others = sum(map(len, rest))
        notes.append(notices.line(first, "message").rstrip(".") + f". Its run has {others} more" * bool(rest) + ".")
    return notes
