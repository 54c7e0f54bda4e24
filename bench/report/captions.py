"""What every caption must say: how the scores were measured, and over which tracks."""

from collections.abc import Sequence

from bench.report.document import count
from bench.store.model import Run
from bench.suite import OWN_ENGINE


def variant(run: Run, suite: str) -> str:
    """The metric's variant, the engine if it was not ours, and whether estimates were aligned."""
    about = run.about("suites", suite)
    engine = about.get("engine", OWN_ENGINE)
    aligned = [label for label in run.algorithms if run.about("algorithms", label).get("aligned")]
    whose = "" if len(aligned) == len(run.algorithms) else f" from {', '.join(aligned)}"
    delays = f", with constant delays removed{whose} (--align)" * bool(aligned)
    return f"{about.get('variant', suite)}{'' if engine == OWN_ENGINE else f', scored by {engine}'}{delays}"


def track_count(run: Run, tracks: Sequence[str]) -> str:
    synthetic = sum(bool(run.about("tracks", track).get("synthetic")) for track in tracks)
    return count(len(tracks), "track") + (f" ({synthetic} synthetic)" if synthetic else "")
