"""Writing a run's report in every format, and printing its tables."""

import operator
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

from bench.core import forks, notices
from bench.core.checksums import digest, sha256
from bench.core.console import Console
from bench.core.files import write_text
from bench.core.version import __version__
from bench.report import closing, playlists, standard, style
from bench.report.delivery import WholeTracks
from bench.report.document import Document, Figure, Table, said_once
from bench.report.render import latex, markdown, page, templating, terminal
from bench.report.standings import PLAIN, View
from bench.store.folder import REPORT_FILES, report_files
from bench.store.model import Run

_STAMP = ".rendered"  # a file with a hash of what the report was made from
MOST_AT_ONCE = 4  # processes or threads that draw and encode. They are few, since each holds a whole song.


def preload() -> None:
    """Import the slow modules that a report needs, and compile its page. Call this while workers run, to save time."""
    for backend in ("pdf", "agg"):
        import_module(f"matplotlib.backends.backend_{backend}")
    for name in ("report.html", "faults.html"):
        templating.template(name)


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
    terminal.show(standard.summary_of_ratings(run, full=full))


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
    ours.check(REPORT_FILES)
    whole, processes = document(run, view), min(processes, MOST_AT_ONCE)
    players = playlists.build(run, folder, WholeTracks(), processes)
    html, pictures = page.html(whole, run, players), [path for player in players.values() for path in player.files]
    texts = _texts(whole, run) | {"report.html": lambda: html}
    figures = [block for block in whole.blocks if isinstance(block, Figure)]
    places = {folder / "figures": False} | ({folder / "figures" / "column": True} if column_figures else {})
    if figures:
        preload()

    def write_texts() -> None:
        for name, text in texts.items():
            write_text(folder / name, text())

    drawings: list[Callable[[], object]] = [
        partial(style.save, figure, at, column=column) for at, column in places.items() for figure in figures
    ]
    drawn = [path for place in places for figure in figures for path in style.paths(figure, place)]
    names = [_STAMP, *texts, *(path.relative_to(folder).as_posix() for path in (*drawn, *pictures))]
    ours = report_files(folder, known=(path.relative_to(folder).as_posix() for path in pictures))  # named by a hash
    with ours.writing(names):
        (folder / _STAMP).unlink(missing_ok=True)
        forks.each(operator.call, [*drawings, write_texts], processes)
        write_text(folder / _STAMP, content)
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
    if entries := closing.bibliography(run):
        texts["references.bib"] = lambda: entries + "\n"
    tables = [block for block in whole.blocks if isinstance(block, Table)]
    return texts | {f"tables/{table.name}.tex": partial(alone, table) for table in tables}


def _content_hash(run: Run, options: object) -> str:
    record = {key: value for key, value in run.record.items() if key != "created"}
    cells = run.cells
    record["cells"] = [{key: value for key, value in cell.items() if key != "cached"} for cell in cells]
    files = Path(__file__).parent.rglob("*.*")
    code = [sha256(path) for path in sorted(files) if path.suffix != ".pyc"]
    return digest(run.rows, record, options, code, __version__)
