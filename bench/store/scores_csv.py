"""scores.csv: written so that names stay text in a spreadsheet, and read back even after one."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from bench.errors import BenchError
from bench.store.model import STATUSES, Key, Row
from bench.system.files import read_text

_REQUIRED = Row._fields[:6]
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet would run, trim, or turn into a number, a date or a truth value.
_UNSAFE = re.compile(
    rf"""[=+\-@'\s].*|.*\s|true|false|\#[a-z/0]+[!?]?
    |(?=.*\d)(?:[\d\s.,:/%$€£()+\-e]|[ap]m|{_MONTH})+""",
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)


def dumps(rows: Iterable[Row]) -> str:
    return lines([Row._fields, *rows])


def lines(rows: Iterable[Iterable[object]]) -> str:
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, str):
        return repr(value)
    text = "'" + value if len(value) < 5000 and _UNSAFE.fullmatch(value) else value
    # Semicolons and tabs are quoted too: some spreadsheets split at them.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def read(path: Path) -> list[Row]:
    text = read_text(path)
    skipped, delimiter = _find_header(path, text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: dict[Key, Row] = {}
    header: list[str] = []
    try:
        for cells in reader:
            if reader.line_num <= skipped or not any(cell.strip() for cell in cells):
                continue
            if not header:
                header = [cell.strip().lower() for cell in cells]
                if twice := [name for name in Row._fields if header.count(name) > 1]:
                    raise ValueError(f"there are two columns named {twice[0]}")
                continue
            if any(cell.strip() for cell in cells[len(header) :]):
                raise ValueError(f"{len(cells)} cells under {len(header)} columns. Is a decimal comma unquoted?")
            if len(cells) <= max(header.index(name) for name in (*_REQUIRED, "status") if name in header):
                raise ValueError("the row is cut short")
            row = _row(dict(zip(header, map(_text, cells), strict=False)))
            if rows.setdefault(row.key, row) is not row:
                raise ValueError(f"a second row for {', '.join(row.key)}")
    except (ValueError, csv.Error) as error:
        raise BenchError(f"{path}, line {reader.line_num}: {error}") from None
    if not rows:
        raise BenchError(f"{path}: there are no scores under the header")
    return list(rows.values())


def _find_header(path: Path, text: str) -> tuple[int, str]:
    """The number of lines above the header (a title, or Excel's `sep=;`), and its delimiter."""
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text, maxsplit=20)[:20]):
        for delimiter in ",;\t|":
            if set(_REQUIRED) <= {cell.strip().strip('"').strip().lower() for cell in line.split(delimiter)}:
                return number, delimiter
    raise BenchError(f"{path}: no header with the columns {', '.join(_REQUIRED)}")


def _text(cell: str) -> str:
    return unicodedata.normalize("NFC", cell[1:] if cell.startswith("'") else cell.strip())


def _row(cells: dict[str, str]) -> Row:
    if empty := [name for name in Key._fields if not cells[name]]:
        raise ValueError(f"the {empty[0]} is empty")
    value = _number(cells["value"])
    status = cells.get("status", "").lower() or "ok"
    if status not in STATUSES:
        raise ValueError(f"the status {status!r} is none of {', '.join(STATUSES)}")
    if math.isnan(value) and status in ("ok", "unstable"):
        status = "undefined"
    if not math.isnan(value) and status not in ("ok", "unstable"):
        raise ValueError(f"the row has a value, but its status is {status}")
    frames, dropped = (int(_number(cells[name])) if cells.get(name) else None for name in Row._fields[-2:])
    track, algorithm, target, suite, metric = (cells[name] for name in Key._fields)
    reason, references = cells.get("reason", ""), cells.get("references", "")
    return Row(track, algorithm, target, suite, metric, value, status, reason, references, frames, dropped)


def _number(text: str) -> float:
    """A comma is a decimal mark: no score is large enough to need a thousands separator."""
    plain = text.replace("−", "-").replace(",", ".").replace("∞", "inf")
    if plain.lower() in ("", "nan", "na", "n/a", "#n/a"):
        return math.nan
    if not re.fullmatch(r"[+-]?(inf(inity)?|(\d+\.?\d*|\.\d+)(e[+-]?\d+)?)", plain, re.IGNORECASE):
        raise ValueError(f"{text!r} is not a number. Did a spreadsheet take the decimal point for another mark?")
    return float(plain)
