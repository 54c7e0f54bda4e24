"""Spreads a batch over threads. Each piece is scored alone, so the scores do not depend on how many there are."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from bench.arrays import Array
from bench.dsp._blas import one_blas_thread
from bench.functional.batch import _whole_number
from bench.metrics import ratios

T = TypeVar("T")
R = TypeVar("R")

_SAMPLES_WORTH_A_THREAD = 1 << 20  # fewer are summed in the time that a thread takes to start


def score_each(score: Callable[[T], R], pieces: Iterable[T], threads: Any) -> list[R]:
    """Return the score of each piece, with BLAS held to one thread."""
    with one_blas_thread():  # here for the whole batch, and again in each thread for the libraries that need that
        return _mapped(one_blas_thread()(score), list(pieces), _whole_number(threads, "threads"))


def shared_sums(references: Array, estimates: Array, pairs: Array, threads: Any) -> ratios.Sums:
    """Return the function that `ratios.of_rows` returns, but with each thread summing some of the pairs."""
    worthwhile = len(pairs) * references.shape[1] * references.shape[2] // _SAMPLES_WORTH_A_THREAD
    count = min(_whole_number(threads, "threads"), worthwhile, len(pairs))
    if count < 2:
        return ratios.of_rows(references, estimates, pairs)
    references, estimates = ratios._for_the_kernel(references, estimates)
    shares = np.array_split(np.arange(len(pairs)), count)

    def shared(scales: Array) -> Array:
        found = _mapped(lambda share: ratios.of_rows(references, estimates, pairs[share])(scales[share]), shares, count)
        return np.concatenate(found, axis=1)

    return shared


def _mapped(function: Callable[[T], R], pieces: Sequence[T], threads: int) -> list[R]:
    if min(threads, len(pieces)) < 2:
        return [function(piece) for piece in pieces]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, pieces))
