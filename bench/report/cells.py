"""How a score is shown in a table: rounded, marked if unstable, and in bold if best."""

import math
from collections.abc import Collection
from dataclasses import replace

from bench.report.document import Cell, Line, number
from bench.store.model import Row

UNSTABLE = "†"
UNSTABLE_NOTE = f"{UNSTABLE} Unstable: the decomposition's components grow large and cancel. Do not rely on it."
NOT_RUN = Cell("–")


def value_cell(value: float, digits: int, unstable: bool = False) -> Cell:
    return Cell(number(value, digits) + UNSTABLE * unstable, value)


def average_cell(value: float, digits: int, rows: Collection[Row], expected: int) -> Cell:
    """The average of `rows`, marked if one is unstable or fewer than `expected` have a value."""
    cell = value_cell(value, digits, any(row.status == "unstable" for row in rows))
    scored = sum(row.exists for row in rows)
    return replace(cell, text=f"{cell.text} ({scored} of {expected})") if scored < expected else cell


def row_cell(row: Row | None, digits: int) -> Cell:
    """The score, or its status if it has no value."""
    if row is None:
        return NOT_RUN
    return value_cell(row.value, digits, row.status == "unstable") if row.exists else Cell(row.status)


def unstable_notes(lines: list[Line]) -> list[str]:
    return [UNSTABLE_NOTE] if any(UNSTABLE in cell.text for line in lines for cell in line.cells) else []


def bold_best(cells: list[Cell], eligible: list[bool], digits: int, sign: int = 1) -> list[Cell]:
    """Bold the best of the eligible, stable values, and any that print the same."""
    values = [
        sign * round(cell.value, digits) if ok and cell.value is not None and UNSTABLE not in cell.text else None
        for cell, ok in zip(cells, eligible, strict=True)
    ]
    rivals = [value for value in values if value is not None]
    best = max(rivals) if len(rivals) > 1 else math.nan
    return [replace(cell, bold=value == best) for cell, value in zip(cells, values, strict=True)]
