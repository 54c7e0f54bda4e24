"""The table of `bench runs`: each stored run and its earlier versions, with the lead score."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from bench.core.errors import BenchError
from bench.core.names import first_few
from bench.report import sentence
from bench.report.cells import marked_cell
from bench.report.document import Document, Line, Table, TableCell
from bench.report.leading import Request
from bench.store import folder, versions


def document(runs: Mapping[str, Path]) -> Document:
    lines, notes = [], []
    for name, newest in runs.items():
        earlier = {name + path.name.removeprefix(newest.name): path for path in reversed(versions.of(newest))}
        for shown, path in (({name: newest} if folder.is_stored(newest) else {}) | earlier).items():
            try:
                lines.append(_line(shown, path, name))
            except BenchError as error:
                lines.append(Line((shown, "", "", "", ""), [TableCell("unreadable")], name))
                notes.append(str(error))
    if any(line.stubs[0] != line.group for line in lines):
        notes.append("A name with @ is an earlier version. 'bench runs --prune' deletes those.")
    caption = "Runs in results/, with the first row and column of each one's table. The systems are best first."
    return Document("", [Table("runs", caption, ("Run", "Date", "Commit", "Systems", "Lead"), ["Score"], lines, notes)])


def _line(name: str, path: Path, group: str) -> Line:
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
