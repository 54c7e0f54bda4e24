"""A table of systems as plain records at full precision, for CSV and DataFrames."""

import math
from typing import Any

from bench.report import legend
from bench.report.standings import Standings
from bench.system import sheet


def records(board: Standings) -> list[dict[str, Any]]:
    """One for each row. A column such as `vocals SDR` has a `vocals SDR sd` and a `vocals SDR p` where any row does."""
    names = [f"{column.target} {column.metric}" for column in board.columns]
    results = [result for entry in board.entries for result in entry.results]
    extras = {" sd": "deviation", " p": "p"}
    fields = {"": "value"} | {
        suffix: field for suffix, field in extras.items() if any(not math.isnan(getattr(r, field)) for r in results)
    }
    found = []
    for entry in board.entries:
        record: dict[str, Any] = {"system": entry.name}
        for suffix, field in fields.items():
            record |= {name + suffix: getattr(result, field) for name, result in zip(names, entry.results, strict=True)}
        ours = "imported" if entry.is_imported else "measured"
        record["source"] = f"published: {entry.paper.source}" if entry.paper else ours
        if any(each.paper for each in board.entries):
            record["test set"] = entry.paper.test_set if entry.paper else ""
            record["extra data"] = entry.paper.extra_data if entry.paper else ""
        found.append(record | {"note": legend.remarks(board, entry)})
    return found


def csv(board: Standings) -> str:
    rows = records(board)
    return sheet.lines([list(rows[0]), *(row.values() for row in rows)])
