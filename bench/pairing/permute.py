"""`--permute`: the best assignment of outputs to references, for sources that have no fixed names."""

from collections.abc import Sequence

import numpy as np

from bench.arrays import decibels
from bench.pairing.listener import Listener, of_outputs, of_stems
from bench.pairing.planner import Planner
from bench.pairing.terms import Pair
from bench.stems import tree

_LIMIT_DB = 100  # a perfect or a silent estimate must not make every assignment equal


def reassign(planner: Planner, listener: Listener) -> None:
    """Replace its pairs by those with the highest sum of SI-SDRs. Stated pairs stand."""
    from scipy.optimize import linear_sum_assignment

    fixed = {target: each for target, each in planner.pairs.items() if each.basis == "stated" or each.subtracted}
    outputs = [name for name in planner.outputs.names if not any(name in each.outputs for each in fixed.values())]
    slots = {target: each.stems for target, each in planner.pairs.items() if target not in fixed}
    if len(slots) != len(outputs) or all(len(stems) == 1 for stems in slots.values()):  # then each stem is a reference
        slots = {stem: (stem,) for stem in planner.stems.all_but({s for each in fixed.values() for s in each.stems})}
    if len(real := [name for name in outputs if name in planner.outputs.parts or tree.left_out(name)]) >= len(slots):
        outputs = real  # without copies and submixes

    def si_sdr(output: str, stems: Sequence[str]) -> float:
        if output not in listener.outputs:
            return -2 * _LIMIT_DB
        error = listener.gram.fit(of_outputs([output]), [of_stems(stems)]).unexplained
        return float(np.clip(decibels(1 - error, error), -_LIMIT_DB, _LIMIT_DB))

    scores = [si_sdr(name, stems) for name in outputs for stems in slots.values()]
    rows, columns = linear_sum_assignment(np.reshape(scores, (len(outputs), len(slots))), maximize=True)
    best = {list(slots)[column]: outputs[row] for row, column in zip(rows, columns, strict=True)}
    planner.pairs = fixed | {target: Pair((name,), slots[target], basis="permuted") for target, name in best.items()}
    planner.doubts = {name: doubt for name, doubt in planner.doubts.items() if name not in outputs}
    planner.unsettled = {}
