"""One decision for a whole system. Each track gives evidence from its audio, and the most tracks win.

If a model's `other` is the instrumental on 48 of 50 tracks, it is read so on all 50.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypedDict

import numpy as np

from bench.pairing import stated
from bench.pairing.check import Heard
from bench.pairing.stated import Statement
from bench.pairing.terms import Doubt, Pair
from bench.stems import tree
from bench.system._wording import fields, notice

_TIE = 0.02  # evidence that weighs less decides nothing


@dataclass(frozen=True)
class Decisions:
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


def decide(stated: Decisions, pairings: Iterable[Mapping[str, Any]], *, same_outputs: bool = True) -> Decisions:
    """By the most tracks, then by the weight of their evidence. `pairings` are what the cells recorded."""
    pairings = list(pairings)
    answers: dict[str, bool | None] = {}
    for question in {question for pairing in pairings for question in pairing["answers"]}:
        votes = [vote for pairing in pairings if (vote := pairing["evidence"].get(question)) is not None]
        if votes:
            lead = float(np.sign(votes).sum() or sum(votes))
            answers[question] = lead > 0 if abs(lead) > _TIE else None
    outputs = sorted({name for pairing in pairings for name in pairing["outputs"]}) if same_outputs else []
    return Decisions({**answers, **stated.answers}, tuple(outputs), stated.stated, stated.permute)


def differs(pairing: Mapping[str, Any], reading: Decisions) -> bool:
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


class TrackProblems(NamedTuple):
    """On one track."""

    failed: dict[str, str]  # by target, with the reason
    warnings: list[str]
    is_doubtful: bool = False  # an output was refused a pair, or its pair was contradicted


def verdicts(records: Mapping[str, Record], label: str = "") -> dict[str, TrackProblems]:
    """By track. Contradicting a guess fails that score. Contradicting a name is a warning: a model may just be bad.

    `label` goes into each suggested --pair.
    """
    wrong, seems = contradicted(records.values()), dict[tuple[str, str], list[str]]()
    for record in records.values():  # a track on which the stem was too faint to judge is told what the others heard
        for target, heard in record["heard"].items():
            seems |= {(target, stem): heard["holds"] for stem, is_wrong in heard["misplaced"].items() if is_wrong}
    found = {}
    for track, record in records.items():
        failed = {target: told(Doubt(*doubt), label) for target, doubt in record["missing"].items()}
        warnings: list[str] = [notice("unpaired", reason=told(Doubt(*doubt), label)) for doubt in record["doubts"]]
        pairs = {target: Pair(*pair) for target, pair in record["pairs"].items()}
        for target, pair in pairs.items():
            heard = record["heard"].get(target) or Heard(misplaced={}, holds=[], unrelated=False)
            stems = sorted(stem for own, stem in wrong if own == target and stem)
            stems = [stem for stem in stems if pair.basis == "guess" or heard["misplaced"].get(stem)]
            if stems:
                message = _contradiction(target, pair, stems, seems[target, stems[0]], label)
            elif heard["unrelated"]:
                message = _unrelated(target, pair, label)
            else:
                continue
            if pair.basis == "guess" and (stems or (target, "") in wrong):
                failed[target] = message
            else:
                warnings.append(notice("contradicted" if stems else "unrelated", target, reason=message))
        for target, pair in pairs.items():  # the mixture less a doubtful estimate is as doubtful
            sources = (own for own in list(failed) if own in pairs and list(pairs[own].outputs) == list(pair.outputs))
            if pair.subtracted and (source := next(sources, None)):
                failed[target] = failed[source]
        found[track] = TrackProblems(failed, warnings, bool(warnings or failed.keys() - record["missing"].keys()))
    return found


def regroupings(record: Record) -> Iterator[dict[str, Any]]:
    """For run.json: each target that is not simply one output against its namesake."""
    for target, listed in record["groups"].items():
        pair = Pair(*listed)
        about = fields(notice("regrouped", target, pair=describe(target, pair)))
        about |= {"outputs": list(pair.outputs), "stems": list(pair.stems)}
        yield about | ({"equal": True} if target in record["equal"] else {})


def describe(target: str, group: Pair) -> str:
    """A pair in one line."""
    source = {"stated": " (--pair)", "permuted": " (--permute)"}.get(group.basis, "")
    estimate = f"the mixture less {' + '.join(group.outputs)}" if group.subtracted else " + ".join(group.outputs)
    return f"{estimate} is scored as {target}, against {' + '.join(group.stems) or 'silence'}{source}"


def _contradiction(target: str, pair: Pair, stems: list[str], holds: list[str], label: str) -> str:
    extra, lacking = ([stem for stem in stems if (stem in pair.stems) == inside] for inside in (False, True))
    facts = [f"{verb} {', '.join(own)}" for verb, own in (("holds", extra), ("lacks", lacking)) if own]
    unnamed = all(not tree.meaning(stem).place and not tree.is_rest(stem) for stem in pair.stems)
    return (
        f"the audio contradicts the names: on most tracks the {target} estimate {' and '.join(facts)}. "
        f"If so, add {stated.option(pair.outputs, holds, label)}{' or --permute' * unnamed}; "
        f"if not, {stated.option(pair.outputs, pair.stems, label)}"
    )


def _unrelated(target: str, pair: Pair, label: str) -> str:
    return (
        f"the {target} estimate has nothing of this track: is it of another song, or shifted in time? "
        f"If it is right, add {stated.option(pair.outputs, pair.stems, label)}"
    )


def told(doubt: Doubt, label: str = "") -> str:
    """With the option that would settle it."""
    if not (doubt.outputs and doubt.stems):
        return doubt.message
    are_numbered = all(stem[-1:].isdigit() and not tree.meaning(stem).place for stem in doubt.stems)
    permute = "; or --permute, if the outputs come in any order" if are_numbered else ""
    return f"{doubt.message}. If it is the same thing, add {stated.option(doubt.outputs, doubt.stems, label)}{permute}"
