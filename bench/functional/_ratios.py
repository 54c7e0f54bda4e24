"""SDR and SI-SDR on a whole batch at once. Scoring item by item would take longer than the sums themselves."""

from collections.abc import Callable

import numpy as np

from bench.arrays import Array
from bench.functional import _threads
from bench.functional.batch import Batch
from bench.metrics import assignment, ratios


def ratio(
    measure: Callable[[ratios.Sums, int], Array], batch: Batch, permute: bool, threads: int
) -> tuple[Array, Array]:
    """Return the score of each reference, and the index of the estimate that it was given."""
    count, sources = len(batch.lengths), batch.sources
    pairs = np.empty((count, sources, sources if permute else 1, 3), np.int64)
    rows = np.arange(count * sources).reshape(count, sources, 1)
    pairs[..., 0], pairs[..., 1] = rows, rows.transpose(0, 2, 1) if permute else rows
    pairs[..., 2] = batch.lengths[:, None, None]
    true, found = (each.reshape(-1, *each.shape[2:]) for each in (batch.references, batch.estimates))
    sums = _threads.shared_sums(true, found, pairs.reshape(-1, 3), threads)
    scores = measure(sums, pairs.size // 3).reshape(pairs.shape[:3])
    if not permute:
        return scores.reshape(batch.shape), (rows % sources).reshape(batch.shape)
    order = assignment.best(scores)
    return np.take_along_axis(scores, order[:, :, None], 2).reshape(batch.shape), order.reshape(batch.shape)
