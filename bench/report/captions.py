"""What every caption must say: how the scores were measured, and over which tracks."""

from collections.abc import Sequence

from bench.report.document import count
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
