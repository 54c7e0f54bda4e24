"""Words that many tables share: the systems' labels, how scores were measured, and footnotes on what is amiss.

The labels of a parameter sweep are shortened: `f[n=10,m=1]` may be shown as `n=10`.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from bench.core import notices, spec
from bench.core.declare import OWN_ENGINE
from bench.core.errors import BenchError
from bench.core.names import count, first_few
from bench.core.notices import Stored
from bench.report import statistics
from bench.report.document import Footnote, Mark, Note, listed
from bench.report.grid import Grid, LeftOut
from bench.store import comparability, outcomes
from bench.store.comparability import Difference
from bench.store.model import COST, Run, once_per_run

_ADJUSTMENTS = {
    "aligned": "with constant delays removed{whose} (--align)",
    "permuted": "with the best assignment of outputs to stems on each track{whose} (--permute)",
}

ORACLE = Footnote("An oracle uses the true stems. It is a ceiling, and is never marked best.")
UNSEPARATED = Footnote("The unseparated mixture is a floor, and is never marked best.")
MEASURED_ONCE = Footnote("Costs other than RTF are measured once, with the longest track.")
MOST_QUOTED = 40  # failures or warnings in a report; run.json has them all
_WRONG_LEVEL = ("rescaled", "rescaled sum", "peak limited")


class ShortLabels(NamedTuple):
    short: Mapping[str, str]  # by stored label, for those that are shortened
    notes: list[Footnote]  # what was left out of them, if anything was

    def of(self, label: str) -> str:
        return self.short.get(label, label)


class _Member(NamedTuple):
    label: str
    settings: dict[str, str]
    suffix: str  # its run's name in brackets, where runs were set side by side


@once_per_run
def shortened(run: Run) -> ShortLabels:
    """Return the labels to show for a run's systems. In a sweep, a label keeps only the parameters that vary."""
    families, short, patterns = _families(run), dict[str, str](), []
    for name, members in families.items():
        shown, shared = _differences([member.settings for member in members])
        needs_name = len(members) < len(run.algorithms) or not all(shown)
        labels = {
            member.label: (f"{name}[{text}]" if needs_name and text else text or name) + member.suffix
            for member, text in zip(members, shown, strict=True)
        }
        if any(shown) and any(label != text for label, text in labels.items()):
            short |= labels
            patterns.append(f"{name}[{shared}]")
    is_ambiguous = len({short.get(label, label) for label in run.algorithms}) < len(run.algorithms)
    if is_ambiguous or not short:
        return ShortLabels({}, [])
    return ShortLabels(short, [Footnote(f"The labels show only what differs within {listed(patterns)}.")])


def _families(run: Run) -> dict[str, list[_Member]]:
    families = defaultdict(list)
    for label in run.algorithms:
        about = run.system(label)
        stored_label = (about.also or [label])[0]
        name, settings = stored_label, dict[str, str]()
        if about.given:
            with suppress(BenchError):  # a user's label may have brackets of its own
                name, (settings, *_) = spec.parse(stored_label)
        families[name].append(_Member(label, settings, label.removeprefix(stored_label)))
    return families


def _differences(settings: Sequence[Mapping[str, str]]) -> tuple[list[str], str]:
    """Given each system's parameters, return a short label for each system, and one pattern that fits them all.

    For `n=1,m=5` and `n=2,m=5`, the labels are `["n=1", "n=2"]` and the pattern is `"n=*,m=5"`.
    """
    shown: list[list[str]] = [[] for _ in settings]
    shared = []
    for parameter in dict.fromkeys(parameter for given in settings for parameter in given):
        values = [given.get(parameter) for given in settings]
        if len(set(values)) == 1:
            shared.append(f"{parameter}={spec.show(values[0])}")
            continue
        before, after = common_ends([value or "" for value in values])
        shared.append(f"{parameter}={before}*{after}")
        for parts, value in zip(shown, values, strict=True):
            if value is not None:
                middle = spec.show(value.removeprefix(before).removesuffix(after))
                parts.append(middle if before or after else f"{parameter}={middle}")
    return [",".join(parts) for parts in shown], ",".join(shared)


def common_ends(paths: Sequence[str]) -> tuple[str, str]:
    """Return the start and the end that the paths share: `runs/` and `/best.pt` for paths like `runs/e1/best.pt`."""
    split = [re.split(r"([/\\])", path) for path in paths]  # names and separators, in turn
    most = min(map(len, split)) - 1  # so that a name is left of each
    start = end = 0
    while start < most and len({tuple(parts[: start + 2]) for parts in split}) == 1:
        start += 2
    while start + end < most and len({tuple(parts[-end - 2 :]) for parts in split}) == 1:
        end += 2
    return "".join(split[0][:start]), "".join(split[0][len(split[0]) - end :])


def with_remarks(label: str, oracle: bool = False, imported: bool = False, warning: bool = False) -> str:
    """Return a system's label as a table's heading has it, such as `IRM (oracle, warning)`."""
    remarks = list(itertools.compress(("oracle", "imported", "warning"), (oracle, imported, warning)))
    return f"{label} ({', '.join(remarks)})" if remarks else label


def variant(run: Run, suite: str) -> str:
    """Return a caption's phrase for a suite's method, with any outside scoring library, --align or --permute."""
    return ", ".join([method_of(run, suite), *adjustments(run)])


def method_of(run: Run, suite: str) -> str:
    about = run.suite(suite)
    costs = (row for row in run.rows if row.suite == COST) if suite == COST else ()
    if len(machines := {comparability.machine_of(run.origin(row.key)[0]) for row in costs}) == 1:
        return f"{about.variant or suite}, on {machines.pop()}"
    return (about.variant or suite) + ("" if about.engine == OWN_ENGINE else f", scored by {about.engine}")


def adjustments(run: Run) -> list[str]:
    parts = []
    for mark, text in _ADJUSTMENTS.items():
        if labels := [label for label in run.algorithms if getattr(run.system(label), mark)]:
            whose = f" {'from' if mark == 'aligned' else 'for'} {', '.join(labels)}"
            parts.append(text.format(whose=whose if len(labels) < len(run.algorithms) else ""))
    return parts


def scale_of(metrics: Mapping[str, Grid]) -> str:
    """Describe the metrics' units and whether higher is better, as in `in dB; higher is better`."""
    by_unit = {
        unit: [name for name, grid in metrics.items() if grid.unit == unit]
        for unit in printable_units(metrics.values())
    }
    units = [unit if len(names) == len(metrics) else f"{unit} for {listed(names)}" for unit, names in by_unit.items()]
    lower = [name for name, grid in metrics.items() if grid.sign < 0]
    better = "lower is better" if len(lower) == len(metrics) else "higher is better"
    exception = f", but lower for {listed(lower)}" if 0 < len(lower) < len(metrics) else ""
    return (f"in {', and '.join(units) if len(units) < 3 else listed(units)}; " if units else "") + better + exception


def printable_units(grids: Iterable[Grid]) -> list[str]:
    """Return the metrics' units that can be printed after a number, such as `dB` but not `index`, `log` or `MOS`."""
    return list(dict.fromkeys(grid.unit for grid in grids if grid.unit not in ("", "index", "log", "MOS")))


def capitalised(text: str) -> str:
    """Capitalise the text, unless its first word already contains a capital, as `cSDR` does."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


def as_sentence(text: str) -> str:
    return f"{capitalised(text).removesuffix('.')}."


def track_count(run: Run, tracks: Sequence[str]) -> str:
    synthetic = sum(run.track(track).synthetic for track in tracks)
    return count(len(tracks), "track") + (f" ({synthetic} synthetic)" if synthetic else "")


def treatment(run: Run, grids: Sequence[Grid]) -> str:
    """Describe how the tracks were cut or remixed, as in `, cut to 7 s from 30 s`. Return "" if they were not."""
    firsts = (row for grid in grids for name in grid.groups[0].systems for row in islice(grid.rows[name].values(), 1))
    said = []
    for options in (run.origin(row.key)[0].options for row in firsts):
        if excerpt := options.get("excerpt"):
            said.append(f", cut to {excerpt[1]:g} s from {excerpt[0]:g} s")
        if (gain := options.get("vocal_gain")) is not None:
            said.append(f", remixed with the vocals at {gain:+g} dB")
    return "".join(dict.fromkeys(said))


def unlike(grids: Sequence[Grid]) -> list[Note]:
    """Return a table's footnotes on which systems cannot be compared and why, and on which tracks were left out."""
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
    said: list[Note] = [f"{Mark.UNLIKE} Not ranked or tested, as {text}: {outcomes.FEW_TRACKS_REMEDY}." for text in few]
    said += _faults(grids)
    for text, affected in apart.items():
        verb = "is" if len({grid.metric for grid in affected}) == 1 else "are"
        said.append(f"{Mark.UNLIKE} {_named(affected)} {verb} not comparable {text}. Not ranked or tested.")
    for text, affected in left_out.items():
        subject = "Systems" if len(affected) == len(grids) else f"In {_named(affected)}, systems"
        said.append(f"{subject} are compared {text}")
    return [*said, *_unfit(grids)]


def few_tracks(names: str, several: bool, shared: int, grid: Grid) -> str:
    """Return a clause such as "A has only 3 of the 50 tracks"."""
    return f"{names} {'have' if several else 'has'} only {shared} of the {len(grid.groups[0].tracks)} tracks"


def counted_as_one(grids: Sequence[Grid]) -> list[Note]:
    """Return footnotes for a table of tests or intervals, if its tracks are not independent."""
    notes = []
    for grid in grids:
        if grid.has_few_listeners:
            few = count(grid.listeners, "listener")
            notes += [f"Ratings by {few} are not tested. A test needs {statistics.MIN_TRACKS}."]
        elif (songs := statistics.independent(grid.tracks, grid.songs)) < len(grid.tracks):
            notes += [f"Clips of one song count as one in tests and intervals, which leaves {count(songs, 'song')}."]
    return list(map(Footnote, dict.fromkeys(notes)))


def _faults(grids: Sequence[Grid]) -> Iterator[Note]:
    for fault in outcomes.Fault:
        marked = [(name, grid) for grid in grids for name in grid.faults if grid.faults[name] is fault]
        if names := list(dict.fromkeys(name for name, grid in marked if grid.scores[name])):
            why = fault.of(listed(names) if len(names) <= 6 else first_few(names, 6), len(names) > 1)
            where = " there" * (fault is outcomes.Fault.GATING)
            yield Footnote(f"{Mark.UNLIKE} Not ranked or tested{where}, as {why}: {fault.remedy}.")


def _unfit(grids: Sequence[Grid]) -> Iterator[Note]:
    """Yield footnotes on the tracks that are in no average."""
    if training := {track for grid in grids for track, why in grid.unfit.items() if why == comparability.TRAINING}:
        yield Footnote(
            f"Only the test tracks are averaged, and not the {count(len(training), 'track')} for training or "
            "validation. To see those, give 'bench table' --subset train or --subset valid."
        )
    whole = defaultdict[str, dict[str, None]](dict)
    for grid in grids:
        whole[grid.target] |= {track: None for track, why in grid.unfit.items() if why == comparability.WHOLE_MIXTURE}
    for target, tracks in whole.items():
        if tracks:
            yield Footnote(f"The average for {target} leaves out {first_few([*tracks])}, where nothing else sounds.")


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
        comparability.MACHINE: "they were measured on other machines",
    }.get(difference.kind, f"they have another {difference.kind}")
    example = "as in " if difference.kind == comparability.AUDIO else ""
    return f"{lead} ({example}{difference.second} against {difference.first})" if difference.first else lead


def warning_notes(warned: Iterable[Sequence[Stored]], tracks: int = 0) -> list[Note]:
    """Return a footnote for each table row that has warnings. `tracks` is the number of tracks in the run.

    A footnote quotes one warning and counts the rest. A warning of a wrong level is the last choice to quote, since
    it may be a mere symptom of a delay or of swapped stems.
    """
    notes: list[Note] = []
    for of_row in filter(None, warned):
        groups = notices.alike(of_row, "message")
        first, *rest = sorted(groups, key=lambda group: group[0]["kind"] in _WRONG_LEVEL)
        others = sum(map(len, rest))
        more = f" Its run has {count(others, 'more warning')}." if rest else ""
        notes.append(Footnote(f"{notices.line(first, 'message', tracks=tracks).rstrip('.')}.{more}", is_quoted=True))
    return notes
