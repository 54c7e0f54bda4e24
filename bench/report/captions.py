"""What every caption must say: how the scores were measured, and over which tracks."""

from collections.abc import Sequence
from itertools import islice

from bench.report.document import count
from bench.report.grid import Grid
from bench.store.model import Run
from bench.suite import OWN_ENGINE

_LIBERTIES = {
    "aligned": "with constant delays removed{whose} (--align)",
    "permuted": "with the best assignment of outputs to stems on each track{whose} (--permute)",
}


def variant(run: Run, suite: str) -> str:
    """The metric's variant, the engine if it was not ours, and whether estimates were aligned or permuted."""
    about = run.about("suites", suite)
    engine = about.get("engine", OWN_ENGINE)
    parts = [about.get("variant", suite), *([] if engine == OWN_ENGINE else [f"scored by {engine}"])]
    for mark, text in _LIBERTIES.items():
        if labels := [label for label in run.algorithms if run.about("algorithms", label).get(mark)]:
            whose = f" {'from' if mark == 'aligned' else 'for'} {', '.join(labels)}"
            parts.append(text.format(whose=whose * (len(labels) < len(run.algorithms))))
    return ", ".join(parts)


def track_count(run: Run, tracks: Sequence[str]) -> str:
    synthetic = sum(bool(run.about("tracks", track).get("synthetic")) for track in tracks)
    return count(len(tracks), "track") + (f" ({synthetic} synthetic)" if synthetic else "")


def treatment(run: Run, grids: Sequence[Grid]) -> str:
    """`, cut to 7 s from 30 s` and the like, if the compared tracks were not scored as they lie."""
    firsts = (row for grid in grids for name in grid.groups[0].systems for row in islice(grid.rows[name].values(), 1))
    said = []
    for options in (run.origin(row.key)[0].record.get("options", {}) for row in firsts):
        if excerpt := options.get("excerpt"):
            said.append(f", cut to {excerpt[1]:g} s from {excerpt[0]:g} s")
        if (gain := options.get("vocal_gain")) is not None:
            said.append(f", remixed with the vocals at {gain:+g} dB")
    return "".join(dict.fromkeys(said))
