"""The vote of a system's tracks on how its outputs are paired, and on which pairs the audio contradicts.

If a model's `other` is the instrumental on 48 of 50 tracks, it is scored so on all 50.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypedDict

import numpy as np

from bench.core import tree
from bench.core.notices import Said, fields, notice
from bench.pairing import terms
from bench.pairing.stem_fit import Heard
from bench.pairing.terms import Doubt, Pair, Statement

_TIE = 0.02  # evidence that weighs less decides nothing


@dataclass(frozen=True)
class Decisions:
    """The choices that pair a system's outputs on all tracks. They come from a vote or the user."""

    answers: Mapping[str, bool | None] = field(default_factory=dict)  # by a question's key; None is a tie
    outputs: tuple[str, ...] = ()  # those that the system has on some track, and so must have on all
    stated: tuple[Statement, ...] = ()
    permute: bool = False


class Record(TypedDict):
    """How outputs were matched to stems on one track. The JSON cache turns its tuples into lists."""

    outputs: list[str]
    owed: list[str]  # the outputs that this track was required to have
    answers: dict[str, bool | None]
    evidence: dict[str, float | None]
    pairs: dict[str, Pair]  # by target
    groups: dict[str, Pair]  # the pairs that are reported to the user as regrouped
    equal: list[str]  # the targets that are a sum of equal outputs
    heard: dict[str, Heard]  # by target: the result of checking its pair
    shares: dict[str, dict[str, float]]  # by target, then stem: how much of that stem the estimate holds
    sketches: dict[str, str]  # by target: the estimate's fingerprint, from `dsp.fingerprint.brief`
    missing: dict[str, Doubt]  # by target: why its score fails
    withheld: dict[str, str]  # by target: why the track has no truth for it
    doubts: list[Doubt]
    guesses: list[Said]
    unscorable: str


def decide(stated: Decisions, pairings: Collection[Mapping[str, Any]], *, same_outputs: bool = True) -> Decisions:
    """Decide what a system's outputs contain by a vote of its tracks. The user's choices, `stated`, override it."""
    answers: dict[str, bool | None] = {}
    for question in {question for pairing in pairings for question in pairing["answers"]}:
        votes = [vote for pairing in pairings if (vote := pairing["evidence"].get(question)) is not None]
        if votes:
            lead = float(np.sign(votes).sum() or sum(votes))
            answers[question] = lead > 0 if abs(lead) > _TIE else None
    outputs = sorted({name for pairing in pairings for name in pairing["outputs"]}) if same_outputs else []
    return Decisions({**answers, **stated.answers}, tuple(outputs), stated.stated, stated.permute)


def differs(pairing: Mapping[str, Any], reading: Decisions) -> bool:
    """Tell whether a track must be paired again, as its `pairing` conflicts with the decisions for all tracks."""
    other = any(reading.answers.get(question, used) != used for question, used in pairing["answers"].items())
    return other or not set(reading.outputs) <= {*pairing["outputs"], *pairing["owed"]}


def _contradicted(records: Iterable[Record]) -> dict[tuple[str, str], list[str]]:
    """Map each (target, stem) that an estimate wrongly has or lacks, on most tracks that can tell, to what it holds.

    The stem is "" if the estimate is unrelated to the track's audio on most tracks.
    """
    lead, held = Counter[tuple[str, str]](), {}
    for record in records:
        for target, shown in record["heard"].items():
            for stem, is_wrong in {**shown["misplaced"], "": shown["unrelated"]}.items():
                lead[target, stem] += 1 if is_wrong else -1
                if is_wrong:  # a track on which the stem was too faint to judge gets what the others showed
                    held[target, stem] = shown["holds"]
    return {key: held[key] for key, votes in lead.items() if votes > 0}


class TrackProblems(NamedTuple):
    failed: dict[str, str]  # by target, with the reason
    warnings: list[Said]
    is_doubtful: bool = False  # an output was refused a pair, or its pair was contradicted


def verdicts(records: Mapping[str, Record], advice: Mapping[str, str], label: str = "") -> dict[str, TrackProblems]:
    """Return a system's failed targets and warnings, by track. `label` names the system in each suggested --pair.

    A target fails if the audio contradicts a guessed pair. A pair matched by name only warns, as the model may be bad.
    `advice` says, by track, how to state its stems.
    """
    wrong, problems = _contradicted(records.values()), {}
    for track, record in records.items():
        failed = {target: told(Doubt(*doubt), label) for target, doubt in record["missing"].items()}
        failed |= {target: f"{why}. {advice[track]}" for target, why in record["withheld"].items()}
        warnings: list[Said] = [notice("unpaired", reason=told(Doubt(*doubt), label)) for doubt in record["doubts"]]
        pairs = {target: Pair(*pair) for target, pair in record["pairs"].items()}
        for target, pair in pairs.items():
            shown = record["heard"].get(target) or Heard(misplaced={}, holds=[], unrelated=False)
            is_a_guess = pair.basis == "guess"
            stems = sorted(stem for name, stem in wrong if name == target and stem)
            stems = [stem for stem in stems if (is_a_guess and stem != "remainder") or shown["misplaced"].get(stem)]
            if stems:
                message = _contradiction(target, pair, stems, wrong[target, stems[0]], label)
            elif shown["unrelated"]:
                message = _unrelated(target, pair, label)
            else:
                continue
            if is_a_guess and (stems or (target, "") in wrong):
                failed[target] = message
            else:
                warnings.append(notice("contradicted" if stems else "unrelated", target, reason=message))
        for target, pair in pairs.items():  # the mixture less a doubtful estimate is as doubtful
            sources = (t for t in list(failed) if t in pairs and list(pairs[t].outputs) == list(pair.outputs))
            if pair.subtracted and (source := next(sources, None)):
                failed[target] = failed[source]
        problems[track] = TrackProblems(failed, warnings, bool(warnings or failed.keys() - record["missing"].keys()))
    return problems


def regroupings(record: Record) -> Iterator[dict[str, Any]]:
    """Yield a run.json entry for each target that came from --pair, or from summing or renaming signals."""
    for target, listed in record["groups"].items():
        pair = Pair(*listed)
        about = fields(notice("regrouped", target, pair=describe(target, pair)))
        about |= {"outputs": list(pair.outputs), "stems": list(pair.stems)}
        yield about | ({"equal": True} if target in record["equal"] else {})


def describe(target: str, group: Pair) -> str:
    """Describe a pair in one line, as in "other is scored as accompaniment, against drums + bass + other"."""
    source = {"stated": " (--pair)", "permuted": " (--permute)"}.get(group.basis, "")
    estimate = f"the mixture less {' + '.join(group.outputs)}" if group.subtracted else " + ".join(group.outputs)
    return f"{estimate} is scored as {target}, against {' + '.join(group.stems) or 'silence'}{source}"


def _contradiction(target: str, pair: Pair, stems: list[str], holds: list[str], label: str) -> str:
    extra, lacking = ([stem for stem in stems if (stem in pair.stems) == inside] for inside in (False, True))
    facts = [f"{verb} {', '.join(names)}" for verb, names in (("holds", extra), ("lacks", lacking)) if names]
    unnamed = all(not tree.meaning(stem).place and not tree.is_rest(stem) for stem in pair.stems)
    permute = " or --permute" if unnamed else ""
    return (
        f"the audio contradicts the names: on most tracks the {target} estimate {' and '.join(facts)}. "
        f"If so, add {terms.option(pair.outputs, holds, label)}{permute}; "
        f"if not, {terms.option(pair.outputs, pair.stems, label)}"
    )


def _unrelated(target: str, pair: Pair, label: str) -> str:
    return (
        f"the {target} estimate has nothing of this track: is it of another song, or shifted in time? "
        f"If it is right, add {terms.option(pair.outputs, pair.stems, label)}"
    )


def told(doubt: Doubt, label: str = "") -> str:
    """Return a warning's text, followed by the `--pair` option that would resolve it, if there is one."""
    if not (doubt.outputs and doubt.stems) or "remainder" in doubt.stems:  # no file is called that
        return doubt.message
    are_numbered = all(stem[-1:].isdigit() and not tree.meaning(stem).place for stem in doubt.stems)
    permute = "; or --permute, if the outputs come in any order" if are_numbered else ""
    return f"{doubt.message}. If it is the same thing, add {terms.option(doubt.outputs, doubt.stems, label)}{permute}"
