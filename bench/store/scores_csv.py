"""scores.csv: a run's score rows."""

import math
from collections.abc import Iterable
from pathlib import Path

from bench.errors import BenchError
from bench.store.model import STATUSES, Key, Row
from bench.system import sheet
from bench.system.sheet import lines as lines

_REQUIRED = Row._fields[:6]


def dumps(rows: Iterable[Row]) -> str:
    return lines([Row._fields, *rows])


def read(path: Path) -> list[Row]:
    rows: dict[Key, Row] = {}
    for line, cells in sheet.records(path, _REQUIRED, Row._fields, filled=["status"]):
        with sheet.at_line(path, line):
            row = _row({name: sheet.text(cell) for name, cell in cells.items()})
            if rows.setdefault(row.key, row) is not row:
                raise ValueError(f"a second row for {', '.join(row.key)}")
    if not rows:
        raise BenchError(f"{path}: there are no scores under the header")
    return list(rows.values())


def _row(cells: dict[str, str]) -> Row:
    if empty := [name for name in Key._fields if not cells[name]]:
        raise ValueError(f"the {empty[0]} is empty")
    value = sheet.number(cells["value"])
    status = cells.get("status", "").lower() or "ok"
    if status not in STATUSES:
        raise ValueError(f"the status {status!r} is none of {', '.join(STATUSES)}")
    if math.isnan(value) and status in ("ok", "unstable"):
        status = "undefined"
    if not math.isnan(value) and status not in ("ok", "unstable"):
        raise ValueError(f"the row has a value, but its status is {status}")
    frames, dropped = (int(sheet.number(cells[name])) if cells.get(name) else None for name in Row._fields[-2:])
    track, algorithm, target, suite, metric = (cells[name] for name in Key._fields)
    reason, references = cells.get("reason", ""), cells.get("references", "")
    return Row(track, algorithm, target, suite, metric, value, status, reason, references, frames, dropped)
