"""One decision for a whole system. Each track gives evidence from its audio, and the most tracks win.

If a model's `other` is the instrumental on 48 of 50 tracks, it is read so on all 50.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np

from bench.pairing.check import Heard
from bench.pairing.stated import Statement
from bench.pairing.terms import Doubt, Pair

_TIE = 0.02  # evidence that weighs less decides nothing


@dataclass(frozen=True)
class Reading:
    """What is settled for a system. An open question is answered by the track in hand; None is a tie."""

    answers: Mapping[str, bool | None] = field(default_factory=dict)  # by a question's key
    outputs: tuple[str, ...] = ()  # that it has on some track, and so owes on every one
    stated: tuple[Statement, ...] = ()
    permute: bool = False


class Record(TypedDict):
    """How one track was paired, as its cells keep it. Through JSON, each Pair and Doubt becomes a list."""

    outputs: list[str]
    owed: list[str]
    answers: dict[str, bool | None]
    evidence: dict[str, float | None]
    pairs: dict[str, Pair]  # by target
    groups: dict[str, Pair]  # those of them that the user should hear of
    equal: list[str]  # the targets that are a sum of equal outputs
    heard: dict[str, Heard]  # by target
    shares: dict[str, dict[str, float]]  # by target, then stem: how much of that stem the estimate holds
    sketches: dict[str, str]  # by target: what the estimate is known by, in `bench.estimates.fingerprint.brief`'s form
    missing: dict[str, Doubt]  # by target: why its score fails
    doubts: list[Doubt]
    guesses: list[str]
    unscorable: str


def decide(stated: Reading, pairings: Iterable[Mapping[str, Any]], *, same_outputs: bool = True) -> Reading:
    """By the most tracks, then by the weight of their evidence. `pairings` are what the cells recorded."""
    pairings = list(pairings)
    answers: dict[str, bool | None] = {}
    for question in {question for pairing in pairings for question in pairing["answers"]}:
        votes = [vote for pairing in pairings if (vote := pairing["evidence"].get(question)) is not None]
        if votes:
            lead = float(np.sign(votes).sum() or sum(votes))
            answers[question] = lead > 0 if abs(lead) > _TIE else None
    outputs = sorted({name for pairing in pairings for name in pairing["outputs"]}) if same_outputs else []
    return Reading({**answers, **stated.answers}, tuple(outputs), stated.stated, stated.permute)


def differs(pairing: Mapping[str, Any], reading: Reading) -> bool:
    """Whether a track was paired otherwise than the system's reading says."""
    other = any(reading.answers.get(question, used) != used for question, used in pairing["answers"].items())
    return other or not set(reading.outputs) <= {*pairing["outputs"], *pairing["owed"]}


def contradicted(records: Iterable[Record]) -> set[tuple[str, str]]:
    """Each target, with a stem that is misplaced on most of the tracks where it matters.

    The stem is "" if the estimate has nothing of the track on most tracks.
    """
    lead = Counter[tuple[str, str]]()
    for record in records:
        for target, heard in record["heard"].items():
            for stem, is_wrong in {**heard["misplaced"], "": heard["unrelated"]}.items():
                lead[target, stem] += 1 if is_wrong else -1
    return {key for key, votes in lead.items() if votes > 0}
