"""Reports as the user gets them: printed, written in every format, or shared as a folder that needs no other files."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from importlib import import_module
from pathlib import Path

from bench.core import machine, notices, owned
from bench.core.checksums import digest, sha256
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.core.files import write_text
from bench.core.names import first_few
from bench.core.notices import Warn
from bench.core.version import __version__
from bench.report import comparison, figures, playlists, sections, sentence, signals, standard
from bench.report.document import Document, Figure, Line, Table, TableCell, said_once
from bench.report.gaps import Comparison
from bench.report.playlists import Excerpts, WholeTracks
from bench.report.ranking import Request
from bench.report.render import latex, markdown, page, terminal
from bench.report.standings import PLAIN, View
from bench.report.tables import marked_cell
from bench.store import audio, folder, outgoing
from bench.store.folder import REPORT_FILES, report_files
from bench.store.model import Run

_STAMP = ".rendered"  # a file with a hash of what the report was made from
MOST_AT_ONCE = 4  # processes or threads that draw and encode. They are few, since each holds a whole song.


def preload() -> None:
    """Import the slow modules that a report needs, and compile its page. Call this while workers run, to save time."""
    for backend in ("pdf", "agg"):
        import_module(f"matplotlib.backends.backend_{backend}")
    for name in ("report.html", "faults.html"):
        page.template(name)


def show(run: Run, view: View = PLAIN, *, full: bool = False) -> None:
    """Print the summary of a run. `full` asks for every track's table and every metric, however many there are."""
    if of_paper := _of_its_paper(run, view, whole=False):
        terminal.show(of_paper, narrow=True)
    else:
        terminal.show(standard.summary(run, view, full=full))


def warn_of(run: Run, console: Console) -> None:
    """Print the warnings and failures that a stored run recorded."""
    failures = notices.alike(run.failures, "reason")
    console.tell("warning", run.warnings, len(run.tracks))
    console.warn(*(notices.line(group, "reason", "failed", len(run.tracks)) for group in failures))


def show_ratings(run: Run, *, full: bool = False) -> None:
    terminal.show(standard.summary(run, full=full, by_ratings=True))


def write(
    run: Run,
    folder: Path,
    view: View = PLAIN,
    *,
    always: bool = True,
    processes: int = 1,
    column_figures: bool = False,
) -> None:
    """Write a run's report into a folder, and draw its figures in up to `processes` processes.

    Unless `always` is set, a report whose content would not change is left as it is. With `column_figures`, each figure
    is also drawn at the width of a paper's column, in figures/column/.
    """
    content, ours = _content_hash(run, repr(view)), report_files(folder)
    if (
        not always
        and all(map(ours.holds, [_STAMP, *ours.names]))
        and (folder / _STAMP).read_bytes() == content.encode()
    ):
        return
    _write(document(run, view), run, run, folder, content, processes, column_figures)


def write_comparison(found: Comparison, folder: Path, processes: int = 1) -> None:
    _write(comparison.whole(found), found.run, found.heard, folder, "", processes, column_figures=True)


def _write(
    whole: Document, run: Run, heard: Run, folder: Path, stamp: str, processes: int, column_figures: bool
) -> None:
    """Write a document in every format. The page plays the saved audio of `heard`."""
    report_files(folder).check(REPORT_FILES)
    players = playlists.build(heard, folder, WholeTracks(), processes := min(processes, MOST_AT_ONCE))
    html, pictures = page.html(whole, run, players), [path for player in players.values() for path in player.files]
    texts = _texts(whole, run) | {"report.html": lambda: html}
    shown = [block for block in whole.blocks if isinstance(block, Figure)]
    places = {folder / "figures": False} | ({folder / "figures" / "column": True} if column_figures else {})
    if shown:
        preload()

    def write_texts() -> None:
        for name, text in texts.items():
            write_text(folder / name, text())

    drawings: list[Callable[[], object]] = [
        partial(figures.save, figure, at, column=column) for at, column in places.items() for figure in shown
    ]
    drawn = [path for place in places for figure in shown for path in figures.paths(figure, place)]
    names = [_STAMP, *texts, *(path.relative_to(folder).as_posix() for path in (*drawn, *pictures))]
    ours = report_files(folder, known=(path.relative_to(folder).as_posix() for path in pictures))  # named by a hash
    with ours.writing(names):
        (folder / _STAMP).unlink(missing_ok=True)
        machine.in_forks(operator.call, [*drawings, write_texts], processes)
        write_text(folder / _STAMP, stamp)
    ours.delete(but=names)


def _of_its_paper(run: Run, view: View, *, whole: bool) -> Document | None:
    """Return the report of a run that reproduces a paper. Return None for any other, or if the view changes rows."""
    if not run.paper or view.changes_rows:
        return None
    from bench.report import papers

    return papers.document(run, whole=whole)


def document(run: Run, view: View) -> Document:
    return _of_its_paper(run, view, whole=True) or standard.full(run, view)


def _texts(whole: Document, run: Run) -> dict[str, Callable[[], str]]:
    """Return the report's Markdown and LaTeX files by name, each as a function that renders it."""

    def alone(table: Table) -> str:
        return latex.for_paper(table, f"tab:{table.name}") + "\n"

    texts: dict[str, Callable[[], str]] = {
        "report.md": lambda: markdown.render(said_once(standard.for_markdown(whole))),
        "report.tex": lambda: latex.render(said_once(whole.for_print())),
    }
    if entries := sections.bibliography(run):
        texts["references.bib"] = lambda: entries + "\n"
    tables = [block for block in whole.blocks if isinstance(block, Table)]
    return texts | {f"tables/{table.name}.tex": partial(alone, table) for table in tables}


def _content_hash(run: Run, options: object) -> str:
    record = {key: value for key, value in run.record.items() if key != "created"}
    cells = run.cells
    record["cells"] = [{key: value for key, value in cell.items() if key != "cached"} for cell in cells]
    files = Path(__file__).parent.rglob("*.*")
    code = [sha256(path) for path in sorted(files) if path.suffix != ".pyc"]
    rows = {name: (part.rows, part.warnings) for name, part in run.by_condition.items()}
    return digest(rows, record, options, code, __version__)


def share(
    run: Run,
    out: Path,
    excerpts: Excerpts | None,
    warn: Warn,
    *,
    given_credits: Sequence[str] = (),
    view: View,
    processes: int = 1,
    details: bool = False,
) -> list[str]:
    """Write the report of a run into the folder `out`, and name what was withheld, which with `details` is nothing.

    Without `excerpts`, it has tables and figures but no audio.
    """
    if excerpts and not 1 <= excerpts.seconds < math.inf:
        raise BenchError(f"--seconds must be 1 or more, not {excerpts.seconds:g}")
    if excerpts and not audio.saved(run):
        raise audio.missing(run, "\nTo share the tables alone, add --no-audio.")
    terms = sections.credits_to_pass_on(run, list(audio.saved(run)) if excerpts else [], given_credits, warn)
    withheld = []
    if not details:
        shared, labels = outgoing.for_a_page(run)
        run, view, withheld = shared, view.relabelled(labels), outgoing.withheld(run, shared)
    run = replace(run, record={**run.record, "credits": terms or sections.credits(run)})
    whole = document(run, view)
    blocks = [b for b in whole.blocks if not (isinstance(b, Figure) and b.name.startswith(signals.SPECTROGRAMS))]
    with owned.to_send(out, "a shared report", warn) as folder:
        players = playlists.build(run, folder, excerpts, processes) if excerpts else {}
        for measures in folder.glob("spectrograms/*.json"):
            measures.unlink()
        if excerpts:
            _check_coverage(run, players, warn)
        write_text(folder / owned.PAGE, page.html(replace(whole, blocks=blocks), run, players, is_shared=True))
        if terms:
            write_text(folder / sections.CREDITS_FILE, "\n".join(terms) + "\n")
        preload()
        draw = partial(figures.save, folder=folder / "figures", as_pdf=False)
        machine.in_forks(draw, [block for block in blocks if isinstance(block, Figure)], processes)
    return withheld


def _check_coverage(run: Run, players: dict[str, playlists.Playlist], warn: Warn) -> None:
    too_short = [track for track, player in players.items() if not player.data["targets"][0]["spans"]]
    if len(too_short) == len(players):
        raise BenchError("--excerpt lies outside every track, so there would be nothing to play")
    if too_short:
        warn(f"--excerpt lies outside {first_few(too_short)}, so nothing can be played there")
    heard = {estimate.key[:2] for estimates in audio.saved(run).values() for estimate in estimates}
    if unheard := list(dict.fromkeys(row.algorithm for row in run.rows if row.exists and row[:2] not in heard)):
        warn(
            f"the page has scores but no audio for {first_few(unheard)}, on some tracks or all: it was not saved, or "
            "was overwritten"
        )


def history(runs: Mapping[str, Path]) -> Document:
    """Return the table of `bench runs`: each stored run and its earlier versions, with the lead score."""
    lines, notes = [], []
    for name, newest in runs.items():
        earlier = {
            name + path.name.removeprefix(newest.name): path for path in reversed(folder.earlier_versions(newest))
        }
        for shown, path in (({name: newest} if folder.is_stored(newest) else {}) | earlier).items():
            try:
                lines.append(_history_line(shown, path, name))
            except BenchError as error:
                lines.append(Line((shown, "", "", "", ""), [TableCell("unreadable")], name))
                notes.append(str(error))
    if any(line.stubs[0] != line.group for line in lines):
        notes.append("A name with @ is an earlier version. 'bench runs --prune' deletes those.")
    caption = "Runs in results/, with the first row and column of each one's table. The systems are best first."
    return Document("", [Table("runs", caption, ("Run", "Date", "Commit", "Systems", "Lead"), ["Score"], lines, notes)])


def _history_line(name: str, path: Path, group: str) -> Line:
    run = folder.load(path)
    board, created = Request().standings(run), run.created
    entries = sorted(board.entries, key=lambda entry: not entry.competes(0))
    stubs = (
        name,
        f"{datetime.fromisoformat(created).astimezone():%Y-%m-%d %H:%M}" if created else "",
        run.commit,
        first_few([entry.name for entry in entries]),
        sentence.subject(board.columns[0]),
    )
    return Line(stubs, [marked_cell(entries[0].results[0], board.columns[0].grid.digits)], group)
