"""What a system's `other` holds. Each track gives evidence from its audio, and one reading is taken for them all.

There are two questions. `main`: does it hold those of vocals, drums and bass that the system has no output for,
as a two-stem model's does? `minor`: does it hold the dataset's further stems, such as guitar and piano?
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bench.arrays import Array, energy, shares

# A model that gives the rest has all of a stem in it, and one that only leaks has well under this.
_HELD = 0.7


@dataclass(frozen=True)
class Reading:
    """What is settled for a system. An open question is answered by the track in hand; None is a tie."""

    answers: Mapping[str, bool | None] = field(default_factory=dict)
    outputs: tuple[str, ...] = ()  # that it has on some track, and so owes on every one


def evidence(other: Array, total: Array, own: Array | None, asked: Array, named: Sequence[Array]) -> float | None:
    """From -1 to 1: whether `other` holds `asked` beside its `own` stem. None if it makes no difference here.

    It counts alike whether `other` itself has that much of it, and whether the sum of all outputs has.
    """
    if not asked.any() or not other.any():
        return None
    basis = [asked, *([] if own is None else [own]), *named]
    held = []
    for signal in (other, total):
        found = np.nan_to_num(shares(signal, basis))
        # Against the level of its own stem, so that a gain on the outputs does not matter.
        level = found[1] if own is not None and energy(own) > 0.01 * energy(asked) else 1.0
        held.append(np.clip(found[0] / level if level else np.sign(found[0]), 0, 1))
    explained = energy(np.nan_to_num(shares(other, basis)) @ np.array(basis)) / energy(other)
    margin = float(np.mean(held)) - _HELD
    return explained * margin / (1 - _HELD if margin > 0 else _HELD) if explained > 0.05 else 0.0


def decide(stated: Reading, pairings: Iterable[Mapping[str, Any]], *, same_outputs: bool = True) -> Reading:
    """By the most tracks, then by the weight of their evidence. `pairings` are what the cells recorded."""
    pairings = list(pairings)
    answers: dict[str, bool | None] = {}
    for question in {question for pairing in pairings for question in pairing["answers"]}:
        votes = [vote for pairing in pairings if (vote := pairing["evidence"].get(question)) is not None]
        if votes:
            lead = float(np.sign(votes).sum() or sum(votes))
            answers[question] = lead > 0 if abs(lead) > 0.02 else None
    outputs = sorted({name for pairing in pairings for name in pairing["outputs"]}) if same_outputs else []
    return Reading({**answers, **stated.answers}, tuple(outputs))


def differs(pairing: Mapping[str, Any], reading: Reading) -> bool:
    """Whether a track was paired otherwise than the system's reading says."""
    other = any(reading.answers.get(question, used) != used for question, used in pairing["answers"].items())
    return other or not set(reading.outputs) <= {*pairing["outputs"], *pairing["owed"]}
