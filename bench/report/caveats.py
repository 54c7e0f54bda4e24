"""This module words the caveats on a table: scores that are not comparable, tracks left out, and warnings."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from bench.report.document import Explanation, TableCell, Warned, listed
from bench.report.grid import Grid, LeftOut
from bench.store import comparability, notices
from bench.store.comparability import Difference
from bench.store.model import Run
from bench.store.notices import Notice
from bench.system._wording import RESYNTHESISED
from bench.system.names import count, first_few

UNLIKE = "§"
_UNDERSTATED = "¶"
_ORACLE = Explanation("An oracle uses the true stems. It is a ceiling, and is never marked best.")
# These are kinds of warning. A resynthesised estimate is marked only in the metrics that compare waveforms.
_NOT_ABOUT_EVERY_SCORE = ("audio not saved", RESYNTHESISED)
_WRONG_LEVEL = ("rescaled", "rescaled sum")
# A run does not record which of its metrics compare waveforms, so they are named here.
_WAVEFORM_SUITES = ("bss", "bss4", "bss-sources", "sdr", "si-sdr", "si-bss", "peass", "peass-ratios")
_WAVEFORM_METRICS = (("mvsep", "log_wmse"),)
_FAIR_TO_RESYNTHESIS = ("2f", "zimtohrli")


def marked(cell: TableCell, grid: Grid, algorithm: str) -> TableCell:
    return replace(cell, text=cell.text + UNLIKE) if cell.value is not None and grid.is_apart(algorithm) else cell


def unlike(grids: Sequence[Grid]) -> list[str]:
    """Return a table's footnotes on which systems cannot be compared and why, and on which tracks were left out.

    Each of `grids` holds the scores of one metric and target, and must come from `Grid.compared`.
    """
    apart, left_out = defaultdict[str, list[Grid]](list), defaultdict[str, list[Grid]](list)
    for grid in grids:
        main, *others = grid.groups
        for group in others:
            assert group.unlike
            on_tracks = f" (on {count(len(group.tracks), 'track')})" if len(group.tracks) != len(main.tracks) else ""
            scored = [name for name in main.systems if grid.scores[name]] or main.systems
            between = f"{first_few(group.systems)}{on_tracks} and {first_few(scored)}"
            apart[f"between {between}: {_reason(group.unlike)}"].append(grid)
        if grid.left_out:
            left_out[_in_common(len(grid.tracks), grid.left_out)].append(grid)
    said = []
    for text, affected in apart.items():
        verb = "is" if len({grid.metric for grid in affected}) == 1 else "are"
        said.append(f"{UNLIKE} {_named(affected)} {verb} not comparable {text}. Not ranked or tested.")
    for text, affected in left_out.items():
        subject = "Systems" if len(affected) == len(grids) else f"In {_named(affected)}, systems"
        said.append(f"{subject} are compared {text}")
    return said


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
        row = next((grid.rows[name][track] for grid in grids if track in grid.rows.get(name, ())), None)
        if row and warning["kind"] not in _NOT_ABOUT_EVERY_SCORE:
            stored, key = run.origin(row.key)
            is_of_another = target and target not in shown and key._replace(target=target) in stored.by_key
            if not is_of_another:
                by_system[name].append(warning)
    return dict(by_system)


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


def _understates(run: Run, grid: Grid, system: str) -> bool:
    """Tell whether a system's score is unfairly low: it resynthesised its audio, and the metric compares waveforms."""
    if grid.suite not in _WAVEFORM_SUITES and (grid.suite, grid.metric) not in _WAVEFORM_METRICS:
        return False
    return not _resynthesised(run).get((system, grid.target), set()).isdisjoint(grid.tracks)


def _understated_notes(run: Run, grids: Iterable[Grid]) -> list[str]:
    """Return the footnote for ¶, if needed. ¶ flags a score that is unfairly low because audio was resynthesised."""
    marked = [(system, grid) for grid in grids for system in grid.rows if _understates(run, grid, system)]
    systems = list(dict.fromkeys(system for system, _ in marked))
    return [f"{_UNDERSTATED} {_why_understated(systems, 'this score')}."] if systems else []


def _why_understated(systems: Sequence[str], score: str, named: Callable[[Sequence[str]], str] = listed) -> str:
    verb, pronoun = ("does", "it") if len(systems) == 1 else ("do", "them")
    return f"{named(systems)} {verb} not keep the waveform, so {score} understates {pronoun}"


def _resynthesised(run: Run) -> dict[tuple[str, str], set[str]]:
    """Return, by system and target, the tracks whose estimate was found to be resynthesised audio."""
    if _resynthesised not in run.memo:
        run.memo[_resynthesised] = tracks = defaultdict(set)
        for warning in run.record.get("warnings", ()):
            if warning.get("kind") == RESYNTHESISED:
                tracks[warning["algorithm"], warning["target"]].add(warning["track"])
    by_estimate: dict[tuple[str, str], set[str]] = run.memo[_resynthesised]
    return by_estimate
