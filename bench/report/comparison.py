"""What `bench compare` says: on one screen, and as a page with a figure for a paper."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.core.energies import LEVELS
from bench.core.names import count, first_few, slug
from bench.report import causes, figures, leaderboard, sections, sentence, statistics, wording
from bench.report.document import (
    Answer,
    Block,
    Document,
    Figure,
    Folded,
    Glossary,
    Heading,
    Line,
    Mark,
    Paragraph,
    Table,
    TableCell,
    bracketed,
    listed,
    number,
)
from bench.report.gaps import SUITE, Comparison, Gap
from bench.report.grid import Average
from bench.report.render.page import clock
from bench.report.tables import NOT_RUN, marked_cell, unstable_notes
from bench.store.model import COST
from bench.store.selection import MEAN, papers_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_LONGEST_HEADING = 11  # longer names become A and B in tables
_MOST_SONGS = 1000  # that it is worth saying would be needed
_NAMED_SONGS = 16  # up to this many are named in the figure
_LEAST_SHARE = 0.05  # of the largest, from which an octave is named on the screen


def screen(found: Comparison) -> Document:
    """Return the summary for a terminal. At 80 columns, that of 50 songs and four stems fits in 40 lines."""
    blocks: list[Block] = [answer(found), _how_much(found)]
    terms = {}
    if found.causes:
        blocks.append(causes.by_target(found.causes, _headings(found)[0]))
    if why := found.causes.get(found.lead.column.target):
        octaves = causes.by_octave(why.shares)
        largest = sorted(octaves, key=lambda name: -abs(octaves[name]))[:4]
        least = _LEAST_SHARE * abs(octaves[largest[0]])
        named = {f"{name} Hz": octaves[name] for name in octaves if name in largest and abs(octaves[name]) >= least}
        terms["By octave"] = _in_words(named | {"the rest": why.gap - sum(named.values())})
        terms["By level"] = _in_words(causes.by_level(why.shares))
    for name, side in zip(_headings(found), (1, -1), strict=True):
        if tracks := found.lead.extremes(side):
            terms[f"{name} wins"] = "; ".join(_extreme(found, track) for track in tracks)
    about = {"Target": f"{found.lead.column.target}, in these lines"} if len(found.gaps) > 1 else {}
    if terms:
        blocks.append(Glossary.of(about | terms))
    return Document("", blocks)


def whole(found: Comparison) -> Document:
    """Return the document that becomes the page, and the Markdown and LaTeX."""
    run, target = found.run, found.lead.column.target
    key = sections.glossary(run, run.algorithms, [gap.column for gap in (found.lead, *found.gaps)], only_shown=True)
    meanings = {**key.meanings, **(causes.MEANINGS if found.causes else {})}
    key = replace(key, meanings=meanings, items=Glossary.of(meanings).items)
    blocks: list[Block] = [answer(found), _how_much(found), key, *sections.introduction(run)]
    blocks += sections.failures_and_warnings(run)
    if found.lead.by_track:
        blocks += [Heading("Why" if found.causes else "The songs' gaps"), _figure(found)]
    if found.causes:
        blocks.append(causes.by_target(found.causes, _headings(found)[0]))
        blocks += causes.in_detail(found.causes[target], slug(target)) if target in found.causes else ()
    if found.lead.by_track:
        blocks += [Heading("Where"), *_where(found)]
    if others := [each for name, each in found.causes.items() if name != target]:
        blocks += [Folded("Why, for the other targets")]
        blocks += [table for each in others for table in causes.in_detail(each, slug(each.target))]
    title = "{} against {}".format(*found.names)
    return Document(title, [*blocks, *sections.provenance(run)], shows_faults=False).numbered()


def records(found: Comparison) -> tuple[list[dict[str, Any]], list[tuple[Any, ...]], list[tuple[Any, ...]]]:
    """Return the unrounded numbers for `bench.compare`: of each gap, of each track, and of each share."""
    gaps, tracks = [], list[tuple[Any, ...]]()
    for gap in found.gaps:
        place = {"target": gap.column.target, "metric": gap.column.metric}
        sides = {"first": gap.first, "second": gap.second}
        gaps.append(
            place
            | {side: each.value for side, each in sides.items()}
            | {f"{side}_sd": each.deviation for side, each in sides.items()}
            | dict(zip(("gap", "low", "high"), (gap.mean, *(gap.interval or [math.nan] * 2)), strict=True))
            | {"won": gap.won(), "lost": gap.won(-1), "songs": len(gap.by_song), "p": gap.test.p}
            | {"songs_needed": np.ceil(gap.songs_needed)}
        )
        tracks += [(*place.values(), *item) for item in gap.by_track.items()]
    shares = [
        (target, cause, LEVELS[level], causes.OCTAVES[octave], share)
        for target, each in found.causes.items()
        for cause, table in each.shares.items()
        for (level, octave), share in np.ndenumerate(table)
    ]
    return gaps, tracks, shares


def answer(found: Comparison) -> Answer:
    gap, subject = found.lead, sentence.subject(found.lead.column)
    if not gap.by_track:
        why = " ".join(str(note).removeprefix(f"{Mark.UNLIKE} ") for note in wording.unlike(gap.column.grids))
        return Answer.of("{} and {} cannot be compared".format(*found.names) + f" in {subject}.", why)
    return Answer.of(*_verdict(found, subject), *_reservations(found), _why(found))


def _verdict(found: Comparison, subject: str) -> tuple[str, str]:
    gap, grid, songs = found.lead, found.lead.column.grid, len(found.lead.by_song)
    first, second = found.names
    if not gap.by_song.any():
        return f"{first} and {second} have the same {subject} on every song.", ""
    if not gap.sign:
        split = f"{first} wins on {gap.won()} songs, and {second} on {gap.won(-1)}."
        return f"Neither {first} nor {second} is ahead in the mean of {subject}.", split
    amount = " ".join([number(abs(gap.mean), grid.digits), *wording.printable_units([grid])])
    is_ahead = f"{first} is {f'{amount} ' * math.isfinite(gap.mean)}{'behind' if gap.sign < 0 else 'ahead of'} {second}"
    is_ahead += "" if grid.how == "mean" else " per song"
    side = gap.test.sign if gap.test.p < statistics.ALPHA else gap.sign
    p = "" if math.isnan(gap.test.p) else f" ({statistics.p_in_words(gap.test.p)})"
    wins = f"{found.names[side < 0]} wins on {gap.won(side)} of {count(songs, 'song')}{p}."
    if gap.is_real:
        ours, theirs = ([gap.sign * grid.sign * seed for seed in each.seeds] for each in (gap.first, gap.second))
        if max(len(ours), len(theirs)) > 1 and min(ours) <= max(theirs):
            return f"{is_ahead} in {subject}, but their seeds overlap.", f"{wins} Other seeds may reverse that."
        return f"{is_ahead} in {subject}, and that is significant.", f"{wins} {sentence.SCOPE}"
    if gap.test.p < statistics.ALPHA:
        return f"{is_ahead} in the mean of {subject}, but not song by song.", wins
    if grid.has_few_listeners:
        return f"{is_ahead} in {subject}.", f"{count(grid.listeners, 'listener')} cannot show that this is real."
    needed = gap.songs_needed
    more = f"Over {_MOST_SONGS:,}" if needed > _MOST_SONGS else f"About {float(f'{needed:.2g}'):.0f}"
    advice = f"A test needs {statistics.MIN_TRACKS}." if math.isnan(needed) else f"{more} such songs would tell."
    advice = "" if math.isnan(needed) and songs >= statistics.MIN_TRACKS else advice
    return (
        f"{is_ahead} in {subject}, but {count(songs, 'song')} cannot show that this is real.",
        f"{wins} {advice}".strip(),
    )


def _reservations(found: Comparison) -> Iterator[str]:
    gap = found.lead
    for name, own, other in zip(found.names, (gap.first, gap.second), (gap.second, gap.first), strict=True):
        if lacking := [track for track in other.by_track if track not in own.by_track]:
            yield f"That leaves out {count(len(lacking), 'track')} on which {name} has no score ({first_few(lacking)})."
    if (gap.first.value - gap.second.value) * gap.mean < 0 and gap.first.by_track.keys() == gap.second.by_track.keys():
        yield f"Their {gap.column.grid.how}s point the other way."
    largest = max(gap.by_track, key=lambda track: abs(gap.by_track[track]))
    others = [x for track, x in gap.by_track.items() if track != largest]
    if len(others) > 1 and abs(gap.by_track[largest]) > 2 * sum(map(abs, others)):
        yield f"Most of the gap is one track, {largest}."
    elif not gap.is_real and (real := [each for each in found.gaps if each.is_real and each.column.target != MEAN]):
        widest = max(real, key=lambda each: abs(each.mean)).column
        yield f"The gap in {sentence.subject(widest)} is significant (--sort {widest.target}:{widest.metric})."
    if gap.first.is_unstable or gap.second.is_unstable:
        yield "The score is unstable."
    if oracles := [row.name for row in found.pair if row.is_oracle]:
        yield f"{listed(oracles)} had the true stems."
    if warned := [row.name for row in found.pair if row.warnings]:
        yield f"Mind the warnings about {listed(warned)}."


def _why(found: Comparison) -> str:
    if why := found.causes.get(found.lead.column.target):
        lacking = len(found.lead.by_song) - len(why.by_song)
        aside = f" That leaves out {count(lacking, 'song')} with no error to split." if lacking > 0 else ""
        return causes.sentence(why, *found.names, found.lead.sign) + aside
    if found.has_errors or found.lead.column.target == COST:
        return ""
    if any(row.is_imported for row in found.pair):
        return f"To learn why, score their audio with --metrics {SUITE}."
    return f"To learn why, repeat the run with {SUITE} among its --metrics."


def _headings(found: Comparison) -> tuple[str, str]:
    short = wording.shortened(found.run)
    first, second = (short.of(name) for name in found.names)
    return (first, second) if max(len(first), len(second)) <= _LONGEST_HEADING and first != second else ("A", "B")


def _how_much(found: Comparison) -> Table:
    run, (first, second) = found.run, _headings(found)
    grids = {gap.column.metric: gap.column.grid for gap in found.gaps}
    lines = [Line((gap.column.name if len(grids) > 1 else gap.column.target,), _cells(gap)) for gap in found.gaps]
    grid = found.lead.column.grid
    how = listed(list(dict.fromkeys(each.how for each in grids.values())), "or")
    what = f" {papers_name(grid.suite, grid.metric) or grid.metric}" if len(grids) == 1 else ""
    caption = (
        f"How much: {how}{what}{wording.treatment(run, [grid])}, {wording.scale_of(grids)}. The gap is {first} less "
        f"{second}, as a mean over songs, with its 95% interval and Wilcoxon's p."
    )
    board = replace(found.board, columns=[gap.column for gap in found.gaps], by=0)
    sides = zip(found.pair, ([gap.first for gap in found.gaps], [gap.second for gap in found.gaps]), strict=True)
    board = replace(board, entries=[replace(row, results=list(map(_as_tested, results))) for row, results in sides])
    notes = [*unstable_notes(lines), *leaderboard.doubts(board), *wording.counted_as_one([grid])]
    if not found.lead.by_track:  # the answer says why
        notes = [note for note in notes if note not in wording.unlike(found.lead.column.grids)]
    if (first, second) != found.names:
        notes.insert(0, f"{first} is {found.names[0]}, and {second} is {found.names[1]}.")
    if seeds := [f"{len(row.members)} seeds of {row.name}" for row in found.pair if len(row.members) > 1]:
        notes.insert(0, f"±: the standard deviation over {listed(seeds)}.")
    if any(gap.first.tested != gap.first.by_track or gap.second.tested != gap.second.by_track for gap in found.gaps):
        notes.append("The gap skips for both the seconds that bss4 skips for one.")
    return Table("gaps", caption, ("Target",), [first, second, "gap", "interval", "won", "p"], lines, notes)


def _as_tested(average: Average) -> Average:
    """Return an average for a footnote. Here one that lacks tracks is still tested, on those that both have."""
    return replace(average, lacks_tracks=False, is_partial=average.is_partial or average.lacks_tracks)


def _cells(gap: Gap) -> list[TableCell]:
    digits, p = gap.column.grid.digits, gap.test.p
    averages = [marked_cell(each, digits) for each in (gap.first, gap.second)]
    if not gap.by_track:
        return [*averages, *[NOT_RUN] * 4]
    return [
        *averages,
        TableCell(number(gap.mean, digits, signed=True), gap.mean) if not math.isnan(gap.mean) else NOT_RUN,
        TableCell(bracketed(gap.interval, digits)) if gap.interval else NOT_RUN,
        TableCell(f"{gap.won()}/{len(gap.by_song)}", gap.won()),
        NOT_RUN if math.isnan(p) else TableCell(f"{p:.3f}" if p >= 0.001 else "<0.001", p),
    ]


def _in_words(shares: dict[str, float]) -> str:
    return ", ".join(f"{name} {number(share, signed=True)}" for name, share in shares.items())


def _extreme(found: Comparison, track: str) -> str:
    gap = number(found.lead.by_track[track], found.lead.column.grid.digits, signed=True)
    return f"{figures.cut_short(track, 30)} {gap}" + (f" at {_time(found, track)}" if track in found.seconds else "")


def _time(found: Comparison, track: str) -> str:
    return clock((found.run.track(track).excerpt or [0])[0] + found.seconds[track])


def _where(found: Comparison) -> Iterator[Block]:
    gap, run, (first, second) = found.lead, found.run, _headings(found)
    digits, target = gap.column.grid.digits, gap.column.target

    def line(track: str) -> Line:
        scores = [TableCell(number(x, digits), x) for x in (gap.first.tested[track], gap.second.tested[track])]
        difference = TableCell(number(gap.by_track[track], digits, signed=True), gap.by_track[track])
        return Line((run.title(track),), [*scores, difference])

    subject, in_order = sentence.subject(gap.column), sorted(gap.by_track, key=lambda track: -gap.by_track[track])
    if heard := [track for track in in_order if track in found.seconds]:
        lines = [
            replace(
                line(track),
                cells=[*line(track).cells, TableCell(_time(found, track), found.seconds[track])],
                target=target,
                track=track,
                second=found.seconds[track],
                system=found.pair[gap.by_track[track] * gap.column.grid.sign > 0].members[0],
            )
            for track in heard
        ]
        caption = (
            f"The largest gaps in {subject} either way, and the second in which the errors differ most. On the page, "
            "a title plays the loser there, and the keys ↑ and ↓ switch between the systems."
        )
        yield Table("largest", caption, ("Song",), [first, second, "gap", "at"], lines)
        yield from (Heading(run.title(track), level=3, track=track) for track in heard)
        yield Folded("Every song")
    elif target != MEAN and not any(row.is_imported for row in found.pair):
        yield Paragraph("To hear the seconds in which they differ most, repeat the run with --save-audio.")
    yield Table("songs", f"Each song's {subject}.", ("Song",), [first, second, "gap"], list(map(line, in_order)))


def _figure(found: Comparison) -> Figure:
    gap, (first, second) = found.lead, found.names
    caption = f"{first} less {second} in {sentence.subject(gap.column)} on each song, with the mean"
    caption += " and its 95% interval." if gap.interval else "."
    if gap.column.target in found.causes:
        caption = f"The mean gap in uSDR, by octave and cause, with each cause's total. Then {caption}"
    return Figure("gap", f"{caption} Blue favours {first}, and red {second}.", partial(_draw, found))


def _draw(found: Comparison, canvas: "Canvas") -> None:
    why, is_narrow = found.causes.get(found.lead.column.target), figures.is_narrow(canvas)
    if why is None:
        figures.resize(canvas, 2.2 if is_narrow else 3)
        return _draw_songs(found, canvas.subplots())
    figures.resize(canvas, 4.4 if is_narrow else 3.3)
    parts: Any = canvas.subfigures(*((2, 1) if is_narrow else (1, 2)))
    causes.draw(why, parts[0].subplots())
    _draw_songs(found, parts[1].subplots())


def _draw_songs(found: Comparison, axes: Any) -> None:
    gap, grid = found.lead, found.lead.column.grid
    tracks = sorted((t for t in gap.by_track if math.isfinite(gap.by_track[t])), key=lambda t: gap.by_track[t])
    values = np.array([gap.by_track[track] for track in tracks])
    colours = np.where(grid.sign * values > 0, "#2166ac", "#b2182b")
    if gap.interval:
        axes.axvspan(*gap.interval, color="0.88", linewidth=0, zorder=0)
    axes.barh(range(len(tracks)), values, height=0.7, color=colours)
    axes.axvline(0, color="0.25", linewidth=0.8)
    if math.isfinite(gap.mean):
        axes.axvline(gap.mean, color="black", linewidth=0.8, linestyle="--")
    named = tracks if len(tracks) <= _NAMED_SONGS else []
    axes.set_yticks(range(len(named)), [figures.label(track, 20) for track in named])
    axes.set(ylabel="" if named else f"{len(tracks)} tracks, in order", ylim=(-0.7, len(tracks) - 0.3))
    first, second = (figures.label(name, 16) for name in map(wording.shortened(found.run).of, found.names))
    axes.set(title=f"{first} − {second}", xlabel=figures.label(f"gap in {gap.column.target} {grid.label}"))
