"""The scores that understate a resynthesised estimate, since they compare waveforms and it keeps only the spectrum."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from bench.report.document import listed
from bench.report.grid import Grid
from bench.store.model import Run
from bench.system._wording import RESYNTHESISED

MARK = "¶"

_SUITES = ("bss", "bss4", "bss-sources", "sdr", "si-sdr", "si-bss", "peass", "peass-ratios")
_METRICS = (("mvsep", "log_wmse"),)
BY_EAR = ("2f", "zimtohrli")  # the suites that are fair to it


def understates(run: Run, grid: Grid, system: str) -> bool:
    """Tell whether the grid has a score of that system's resynthesised estimates, by a metric of the waveform."""
    if grid.suite not in _SUITES and (grid.suite, grid.metric) not in _METRICS:
        return False
    return not _resynthesised(run).get((system, grid.target), set()).isdisjoint(grid.tracks)


def notes(run: Run, grids: Iterable[Grid]) -> list[str]:
    """Return the note that explains the mark, if any of those grids has one."""
    if not _resynthesised(run):
        return []
    marked = [(system, grid) for grid in grids for system in grid.rows if understates(run, grid, system)]
    if not marked:
        return []
    systems = list(dict.fromkeys(system for system, _ in marked))
    return [f"{MARK} {why_understated(systems, 'this score')}."]


def why_understated(systems: Sequence[str], score: str, named: Callable[[Sequence[str]], str] = listed) -> str:
    """Say that those systems do not keep the waveform, and what that does to a score. `named` lists them."""
    verb, pronoun = ("does", "it") if len(systems) == 1 else ("do", "them")
    return f"{named(systems)} {verb} not keep the waveform, so {score} understates {pronoun}"


def _resynthesised(run: Run) -> dict[tuple[str, str], set[str]]:
    """Return the tracks, by system and target."""
    if _resynthesised not in run.memo:
        run.memo[_resynthesised] = tracks = defaultdict(set)
        for warning in run.record.get("warnings", ()):
            if warning.get("kind") == RESYNTHESISED:
                tracks[warning["algorithm"], warning["target"]].add(warning["track"])
    found: dict[tuple[str, str], set[str]] = run.memo[_resynthesised]
    return found
