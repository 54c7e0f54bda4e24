"""This module words what every caption must say: how the scores were measured, and over which tracks."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

from bench.report.document import listed
from bench.report.grid import Grid
from bench.store.model import Run
from bench.suite import OWN_ENGINE
from bench.system.names import count

_ADJUSTMENTS = {
    "aligned": "with constant delays removed{whose} (--align)",
    "permuted": "with the best assignment of outputs to stems on each track{whose} (--permute)",
}


def variant(run: Run, suite: str) -> str:
    """Return a caption's phrase for a suite's method, with any outside scoring library, --align or --permute."""
    return ", ".join([_method(run, suite), *_adjustments(run)])


def _method(run: Run, suite: str) -> str:
    about = run.about("suites", suite)
    engine = about.get("engine", OWN_ENGINE)
    return about.get("variant", suite) + ("" if engine == OWN_ENGINE else f", scored by {engine}")


def _adjustments(run: Run) -> list[str]:
    parts = []
    for mark, text in _ADJUSTMENTS.items():
        if labels := [label for label in run.algorithms if run.about("algorithms", label).get(mark)]:
            whose = f" {'from' if mark == 'aligned' else 'for'} {', '.join(labels)}"
            parts.append(text.format(whose=whose if len(labels) < len(run.algorithms) else ""))
    return parts


def _scale(metrics: Mapping[str, Grid]) -> str:
    """Describe the metrics' units and whether higher is better, as in `in dB; higher is better`."""
    by_unit = {unit: [name for name, grid in metrics.items() if grid.unit == unit] for unit in _units(metrics.values())}
    units = [unit if len(names) == len(metrics) else f"{unit} for {listed(names)}" for unit, names in by_unit.items()]
    lower = [name for name, grid in metrics.items() if grid.sign < 0]
    better = "lower is better" if len(lower) == len(metrics) else "higher is better"
    exception = f", but lower for {listed(lower)}" if 0 < len(lower) < len(metrics) else ""
    return (f"in {', and '.join(units)}; " if units else "") + better + exception


def _units(grids: Iterable[Grid]) -> list[str]:
    """Return the metrics' units that can be printed after a number, such as `dB` but not `index`, `log` or `MOS`."""
    return list(dict.fromkeys(grid.unit for grid in grids if grid.unit not in ("", "index", "log", "MOS")))


def _capitalised(text: str) -> str:
    """Capitalise the text, unless its first word already contains a capital, as `cSDR` does."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


def _sentence(text: str) -> str:
    return f"{_capitalised(text).removesuffix('.')}."


def track_count(run: Run, tracks: Sequence[str]) -> str:
    synthetic = sum(bool(run.about("tracks", track).get("synthetic")) for track in tracks)
    return count(len(tracks), "track") + (f" ({synthetic} synthetic)" if synthetic else "")


def treatment(run: Run, grids: Sequence[Grid]) -> str:
    """Describe how the tracks were cut or remixed, as in `, cut to 7 s from 30 s`. Return "" if they were not."""
    firsts = (row for grid in grids for name in grid.groups[0].systems for row in islice(grid.rows[name].values(), 1))
    said = []
    for options in (run.origin(row.key)[0].record.get("options", {}) for row in firsts):
        if excerpt := options.get("excerpt"):
            said.append(f", cut to {excerpt[1]:g} s from {excerpt[0]:g} s")
        if (gain := options.get("vocal_gain")) is not None:
            said.append(f", remixed with the vocals at {gain:+g} dB")
    return "".join(dict.fromkeys(said))
