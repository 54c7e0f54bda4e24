"""What a report says of `--blend`: the weights to use, and whether the blend beats the best system alone."""

import math
from collections.abc import Iterator
from typing import Any

from bench.core.names import count
from bench.report import statistics
from bench.report.document import Line, Table, TableCell, number
from bench.report.tables import NOT_RUN
from bench.report.wording import shortened
from bench.store.model import Run


def tables(run: Run) -> Iterator[Table]:
    targets, short = {row.target for row in run.rows}, shortened(run).of
    for label in run.algorithms:
        if fitted := {target: fit for target, fit in run.system(label).blend.items() if target in targets}:
            systems = list(dict.fromkeys(name for fit in fitted.values() for name in fit["weights"]))
            lines = [Line((target,), [_weight(fit, name) for name in systems]) for target, fit in fitted.items()]
            caption = f"The weights to use, fitted on the whole run. In {label}, each song's were fitted without it."
            shown = {x: {t: fit["gains"][t] for t in run.tracks if t in fit["gains"]} for x, fit in fitted.items()}
            gains = [f"For {x}, {label} {_gain(run, shown[x], short(fitted[x]['best']))}." for x in shown if shown[x]]
            yield Table(
                f"blend-{run.algorithms.index(label)}", caption, ("Target",), [*map(short, systems)], lines, gains
            )


def _weight(fit: dict[str, Any], system: str) -> TableCell:
    return TableCell(number(weight), weight) if (weight := fit["weights"].get(system)) is not None else NOT_RUN


def _gain(run: Run, by_track: dict[str, float], best: str) -> str:
    gains = statistics.song_means(by_track, run.songs)
    mean, test = float(gains.mean()), statistics.signed_rank_test(gains)
    if not round(mean, 2):
        return f"gains nothing in uSDR over {best} alone"
    said = f"{'gains' if mean > 0 else 'loses'} {number(abs(mean))} dB of uSDR against {best} alone"
    if test.p < statistics.ALPHA and test.sign * mean > 0:
        return f"{said}, which is significant ({statistics.p_in_words(test.p)})"
    p = "" if math.isnan(test.p) else f" ({statistics.p_in_words(test.p)})"
    return f"{said}, which {count(len(gains), 'song')} cannot tell from chance{p}"
