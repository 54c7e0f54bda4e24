"""Reading and writing CSV files that survive being opened and saved in a spreadsheet."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.core.errors import BenchError
from bench.core.files import read_text

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet would run, trim, or turn into a number, a date or a truth value.
_UNSAFE = re.compile(
    rf"""[=+\-@'\s].*|.*\s|true|false|\#[a-z/0]+[!?]?
    |(?=.*\d)(?:[\d\s.,:/%$€£()+\-e]|[ap]m|{_MONTH})+""",
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)
_OWN_HEADER = "If a column was added, move such rows to a file of their own, under the new header."
_LONG = 5000  # characters, from which only a text's start is looked at


def lines(rows: Iterable[Iterable[object]]) -> str:
    """Return the rows as CSV. Put an apostrophe before text that a spreadsheet would evaluate or convert."""
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, str):
        return repr(value)
    written = "'" + value if _UNSAFE.fullmatch(value if len(value) < _LONG else value[0]) else value
    # Semicolons and tabs are quoted too: some spreadsheets split at them.
    return '"' + written.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', written) else written


def records(
    path: Path, required: Collection[str], optional: Collection[str] = (), *, filled: Collection[str] = ()
) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield the line number of each row of a CSV file, and the row as a dict keyed by lower-case heading.

    A row must not end before any column in `required`, or any column in `filled` that the file has. Empty rows are
    skipped, and so is a repeated header, as in files that were joined.
    """
    yield from records_in(path, read_text(path), required, optional, filled)


def records_in(
    path: Path, content: str, required: Collection[str], optional: Collection[str] | None, filled: Collection[str] = ()
) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each row of CSV text as its line number and a dict by heading. `optional=None` means read all columns."""
    skipped, delimiter = _find_header(path, content, required)
    csv.field_size_limit(max(csv.field_size_limit(), len(content)))  # earlier releases stored error messages whole
    reader = csv.reader(io.StringIO(content, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    header, width = list[str](), 0
    while True:
        with at_line(path, line := reader.line_num + 1):
            if (cells := next(reader, None)) is None:
                return
            as_headings = [cell.strip("\ufeff \t").lower() for cell in cells]
            if line <= skipped or not any(cell.strip() for cell in cells) or as_headings == header:
                continue
            if not header:
                header = as_headings
                read = header if optional is None else (*required, *optional)
                if twice := [name for name in read if name and header.count(name) > 1]:
                    raise ValueError(f"there are two columns named {twice[0]}")
                continue
            if any(cell.strip() for cell in cells[len(header) :]):
                comma = "comma in a name" if optional is None else "decimal comma"
                raise ValueError(f"{len(cells)} cells under {len(header)} columns. Is a {comma} unquoted?")
            width = width or max(len(cells), len(header))  # a program may end every row with a delimiter
            if optional is not None and len(cells) > width and cells[len(header) - 1].strip():
                raise ValueError(f"{len(cells)} cells under {len(header)} columns. {_OWN_HEADER}")
            if len(cells) <= max(header.index(name) for name in (*required, *filled) if name in header):
                raise ValueError("the row is cut short")
        yield line, dict(zip(header, cells, strict=False))


@contextmanager
def at_line(path: Path, line: int) -> Iterator[None]:
    """Turn a ValueError or csv.Error in the block into a BenchError that names the file and the line."""
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise BenchError(f"{path}, line {line}: {error}") from None


def _find_header(path: Path, content: str, required: Collection[str]) -> tuple[int, str]:
    """Return the number of lines above the header (a title, or Excel's `sep=;`), and the header's delimiter."""
    for index, line in enumerate(re.split(r"\r\n|\r|\n", content, maxsplit=20)[:20]):
        for delimiter in ",;\t|":
            if set(required) <= {cell.strip().strip('"').strip().lower() for cell in line.split(delimiter)}:
                return index, delimiter
    lacking = [name for name in required if name not in re.findall(r"\w+", content[:500].lower())] or required
    raise BenchError(f"{path}: no header has the column {', '.join(lacking)}. Add it, with a cell in each row.")


def text(cell: str) -> str:
    return unicodedata.normalize("NFC", cell[1:] if cell.startswith("'") else cell.strip())


def number(cell: str) -> float:
    """Return a cell's number, or NaN if it is empty. A comma is a decimal mark, since no score is in the thousands."""
    plain = cell.strip().replace("−", "-").replace(",", ".").replace("∞", "inf")
    if plain.lower() in ("", "nan", "na", "n/a", "#n/a"):
        return math.nan
    if not re.fullmatch(r"[+-]?(inf(inity)?|(\d+\.?\d*|\.\d+)(e[+-]?\d+)?)", plain, re.IGNORECASE):
        hint = " Did a spreadsheet take the decimal point for another mark?" if re.search(r"\d", plain) else ""
        raise ValueError(f"{cell!r} is not a number.{hint}")
    return float(plain)
