"""This module words the caveats on a table: scores that are not comparable, tracks left out, and warnings."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from bench.report import statistics
from bench.report.document import Explanation, TableCell, Warned, listed
from bench.report.grid import Grid, LeftOut, listeners
from bench.store import comparability, notices, outcomes
from bench.store.comparability import Difference
from bench.store.model import Run
from bench.store.notices import Notice
from bench.system.names import count, first_few

UNLIKE = "§"
_ORACLE = Explanation("An oracle uses the true stems. It is a ceiling, and is never marked best.")
UNSEPARATED = Explanation("The unseparated mixture is a floor, and is never marked best.")
_WRONG_LEVEL = ("rescaled", "rescaled sum", "peak limited")


def marked(cell: TableCell, grid: Grid, algorithm: str) -> TableCell:
    return replace(cell, text=cell.text + UNLIKE) if cell.value is not None and grid.is_apart(algorithm) else cell


def unlike(grids: Sequence[Grid]) -> list[str]:
    """Return a table's footnotes on which systems cannot be compared and why, and on which tracks were left out.

    Each of `grids` holds the scores of one metric and target, and must come from `Grid.compared`.
    """
    apart, left_out = defaultdict[str, list[Grid]](list), defaultdict[str, list[Grid]](list)
    few = dict[str, None]()
    for grid in grids:
        main, *others = grid.groups
        for group in others:
            assert group.unlike
            on_tracks = f" (on {count(len(group.tracks), 'track')})" if len(group.tracks) != len(main.tracks) else ""
            scored = [name for name in main.systems if grid.scores[name]] or main.systems
            if group.unlike is comparability.FEW_TRACKS:
                shared = len(set(main.tracks) & set(group.tracks))
                few[few_tracks(first_few(group.systems), len(group.systems) > 1, shared, grid)] = None
                continue
            between = f"{first_few(group.systems)}{on_tracks} and {first_few(scored)}"
            apart[f"between {between}: {_reason(group.unlike)}"].append(grid)
        if grid.left_out:
            left_out[_in_common(len(grid.tracks), grid.left_out)].append(grid)
    said = [f"{UNLIKE} Not ranked or tested, as {text}: {outcomes.FEW_TRACKS_REMEDY}." for text in few]
    said += _faults(grids)
    for text, affected in apart.items():
        verb = "is" if len({grid.metric for grid in affected}) == 1 else "are"
        said.append(f"{UNLIKE} {_named(affected)} {verb} not comparable {text}. Not ranked or tested.")
    for text, affected in left_out.items():
        subject = "Systems" if len(affected) == len(grids) else f"In {_named(affected)}, systems"
        said.append(f"{subject} are compared {text}")
    return [*said, *_unfit(grids)]


def few_tracks(names: str, several: bool, shared: int, grid: Grid) -> str:
    """Return a clause such as "A has only 3 of the 50 tracks"."""
    return f"{names} {'have' if several else 'has'} only {shared} of the {len(grid.groups[0].tracks)} tracks"


def counted_as_one(run: Run, grids: Sequence[Grid]) -> list[str]:
    """Return footnotes for a table of tests or intervals, if its tracks are not independent."""
    notes = []
    for grid in grids:
        if 0 < (amount := listeners(run, grid.suite)) < statistics.MIN_TRACKS:
            notes += [f"Ratings by {count(amount, 'listener')} are not tested. A test needs {statistics.MIN_TRACKS}."]
        elif (songs := statistics.independent(grid.tracks, grid.songs)) < len(grid.tracks):
            notes += [f"Clips of one song count as one in tests and intervals, which leaves {count(songs, 'song')}."]
    return list(map(Explanation, dict.fromkeys(notes)))


def _faults(grids: Sequence[Grid]) -> Iterator[str]:
    for fault in outcomes.Fault:
        marked = [(name, grid) for grid in grids for name in grid.faults if grid.faults[name] is fault]
        if names := list(dict.fromkeys(name for name, grid in marked if grid.scores[name])):
            why = fault.of(listed(names) if len(names) <= 6 else first_few(names, 6), len(names) > 1)
            yield Explanation(f"{UNLIKE} Not ranked or tested, as {why}: {fault.remedy}.")


def _unfit(grids: Sequence[Grid]) -> Iterator[str]:
    """Yield footnotes on the tracks that are in no average."""
    if training := {track for grid in grids for track, why in grid.unfit.items() if why == comparability.TRAINING}:
        yield Explanation(
            f"Only the test tracks are averaged, and not the {count(len(training), 'track')} for training or "
            "validation. To see those, give 'bench table' --subset train or --subset valid."
        )
    whole = defaultdict[str, dict[str, None]](dict)
    for grid in grids:
        whole[grid.target] |= {track: None for track, why in grid.unfit.items() if why == comparability.WHOLE_MIXTURE}
    for target, tracks in whole.items():
        if tracks:
            yield Explanation(f"The average for {target} leaves out {first_few([*tracks])}, where nothing else sounds.")


def _named(grids: Sequence[Grid]) -> str:
    metrics, targets = dict.fromkeys(grid.metric for grid in grids), dict.fromkeys(grid.target for grid in grids)
    return f"{listed(list(metrics))} of {listed(list(targets))}"


def _in_common(kept: int, left_out: LeftOut) -> str:
    lacking = [f"{name} has {amount}" for name, amount in left_out.systems.items()]
    why = first_few(lacking) if lacking else "the others differ in their audio"
    text = f"on the {count(kept, 'track')} that they have in common, of {kept + len(left_out.tracks)} ({why})"
    return f"{text}. Left out: {first_few(left_out.tracks).removesuffix('.')}."


def _reason(difference: Difference) -> str:
    if difference is comparability.NO_COMMON_TRACK:
        return "they have no track in common"
    if difference.drops_other_frames:
        return "other frames were dropped for silence, and some of them were scored with other references"
    lead = {
        comparability.AUDIO: "they were scored on other " + ("audio" if difference.first else "audio files"),
        comparability.STEMS: "the target is another sum of stems",
        comparability.REFERENCES: "they were scored with other references",
    }.get(difference.kind, f"they have another {difference.kind}")
    example = "as in " if difference.kind == comparability.AUDIO else ""
    return f"{lead} ({example}{difference.second} against {difference.first})" if difference.first else lead


def warnings(run: Run, grids: Sequence[Grid]) -> dict[str, list[Notice]]:
    """Return, by system, the warnings that concern the tracks and targets in `grids` (a table's scores)."""
    shown, by_system = {grid.target for grid in grids}, defaultdict(list)
    tracks = dict.fromkeys(track for grid in grids for rows in grid.rows.values() for track in rows)
    for warning in (warning for track in tracks for warning in _warnings_by_track(run).get(track, ())):
        name, track, target = warning.get("algorithm", ""), warning["track"], warning.get("target")
        of_track = (grid for grid in grids if track in grid.rows.get(name, ()))
        if row := next((grid.rows[name][track] for grid in of_track if _bears_on(run, grid, warning)), None):
            stored, key = run.origin(row.key)
            is_of_another = target and target not in shown and key._replace(target=target) in stored.by_key
            if not is_of_another:
                by_system[name].append(warning)
    return dict(by_system)


def _bears_on(run: Run, grid: Grid, warning: Notice) -> bool:
    """Tell whether a warning belongs beside these scores. It does not if they are set apart for that very reason."""
    if fault := outcomes.shown_by(warning):
        row = grid.rows[warning["algorithm"]][warning["track"]]
        return row.algorithm not in grid.faults and outcomes.spoils(run, fault, row)
    return bool(warning["kind"] != "audio not saved")


def _warnings_by_track(run: Run) -> dict[str, list[Notice]]:
    if _warnings_by_track not in run.memo:
        run.memo[_warnings_by_track] = by_track = defaultdict(list)
        for warning in run.record.get("warnings", ()):
            by_track[warning.get("track", "")].append(notices._with_fields(warning))
    warned: dict[str, list[Notice]] = run.memo[_warnings_by_track]
    return warned


def warning_notes(warned: Iterable[Sequence[Notice]], tracks: int = 0) -> list[str]:
    """Return a footnote for each table row that has warnings. `tracks` is the number of tracks in the run.

    A footnote quotes one warning and counts the rest. A warning of a wrong level is the last choice to quote, since
    it may be a mere symptom of a delay or of swapped stems.
    """
    notes: list[str] = []
    for of_row in filter(None, warned):
        groups = notices.alike(map(notices._with_fields, of_row), "message")
        first, *rest = sorted(groups, key=lambda group: group[0]["kind"] in _WRONG_LEVEL)
        others = sum(map(len, rest))
        more = f" Its run has {count(others, 'more warning')}." if rest else ""
        notes.append(Warned(f"{notices.line(first, 'message', tracks=tracks).rstrip('.')}.{more}"))
    return notes
