"""A system's outputs on one track, each set against the reference that holds the same thing."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bench.arrays import Array, Audio, Stems, shares, thinned
from bench.audio.io import fit
from bench.errors import Warn
from bench.estimates import alignment
from bench.pairing.reading import Reading, evidence
from bench.pairing.regroup import Group, Regrouping
from bench.pairing.words import family, lacks
from bench.track import Track, View, add, in_order
from bench.tracks.names import stem_names


@dataclass
class Pairing:
    """`record` is kept with the cell, so that a run can take one reading for all of a system's tracks."""

    estimates: Stems = field(default_factory=dict)
    views: dict[View, list[str]] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)


def pair(outputs: Stems, track: Track, wanted: Sequence[str], reading: Reading, *, derive: bool, warn: Warn) -> Pairing:
    """With `derive`, a system that gives only vocals is scored on what they leave as well."""
    names = sorted({*outputs, *reading.outputs}, key=in_order)
    spare = [name for name in names if name in track.spare]
    inside = [name for name in outputs if name not in track.stems and _is_inside_its_family(name, outputs)]
    plan = Regrouping([name for name in names if name not in (*spare, *inside)], list(track.stems), track.absent)
    jury = _Jury(outputs, track, reading, plan)
    plan.pair(jury.ask)
    for name in wanted or ["accompaniment"] * (derive and names == ["vocals"]):
        plan.derive(name)
    targets = [name for name in sorted(plan.groups, key=in_order) if not wanted or name in wanted]
    result, missing = Pairing(views=plan.views(targets)), {}
    for name in spare:
        if not wanted or name in wanted:
            plan.groups[name] = Group((name,), (name,))
            result.views[((name, (name,)), (f"no_{name}", ()))] = [name]
    for view, own in result.views.items():
        for name in list(own):
            lacking = [output for output in plan.groups[name].outputs if output not in outputs]
            if not lacking:
                result.estimates[name] = _summed(plan.groups[name], outputs, track)
            elif name in track.view(view).silent:
                result.estimates[name] = np.zeros_like(track.mixture)
            else:
                missing[name] = f"it has {' and '.join(lacking)} on other tracks, but not on this one"
                own.remove(name)
    if plan.unsettled and (not wanted or "other" in wanted or "accompaniment" in wanted):
        missing["other"] = f"its 'other' is {plan.unsettled}, and the audio does not tell. Add --other stem or rest"
    used = {output for group in plan.groups.values() for output in group.outputs}
    unmatched = [name for name in outputs if name not in {*used, *missing} and (not wanted or name in wanted)]
    if unmatched and result.estimates and not (unmatched == ["other"] and plan.whole and "accompaniment" in outputs):
        warn(f"the track has no reference for {', '.join(unmatched)}; not scored")
    result.record = {
        "outputs": sorted(outputs),
        "owed": list(reading.outputs),
        "answers": jury.answers,
        "evidence": jury.evidence,
        "missing": missing,
        "groups": {name: group for name in result.estimates if _is_news(name, group := plan.groups[name])},
        "unscorable": "" if result.estimates or missing else _unscorable(outputs, track, wanted),
    }
    return result


def targets_by_name(
    outputs: Sequence[str],
    stems: Sequence[str],
    absent: Sequence[str],
    wanted: Sequence[str],
    reading: Reading,
    *,
    derive: bool,
) -> list[str]:
    """The targets that those outputs would be scored as, where there is no audio to ask."""
    usual = {name if name in stems else own for name, own in zip(outputs, stem_names(outputs), strict=True)}
    plan = Regrouping(names := sorted(usual - {"mixture"}, key=in_order), stems, absent)
    plan.pair(lambda question, *_: reading.answers.get(question, question == "minor" or len(plan.plain) <= 2))
    for name in wanted or ["accompaniment"] * (derive and names == ["vocals"]):
        plan.derive(name)
    return [name for name in sorted(plan.groups, key=in_order) if not wanted or name in wanted]


def describe(target: str, group: Group) -> str:
    """A regrouping in one line."""
    return f"{' + '.join(group.outputs)} is scored as {target}, against {' + '.join(group.stems) or 'silence'}"


@dataclass
class _Jury:
    """Answers from the system's reading if it has one, and else from this track's audio."""

    outputs: Stems
    track: Track
    reading: Reading
    plan: Regrouping
    answers: dict[str, bool | None] = field(default_factory=dict)
    evidence: dict[str, float | None] = field(default_factory=dict)

    def ask(self, question: str, outputs: Sequence[str], own: Sequence[str], asked: Sequence[str]) -> bool | None:
        found = self.evidence[question] = self._listen(outputs, own, asked) if asked else None
        usual = question == "minor" or len(self.plan.plain) <= 2
        answer = self.answers[question] = self.reading.answers.get(question, found > 0 if found else usual)
        return answer

    def _listen(self, outputs: Sequence[str], own: Sequence[str], asked: Sequence[str]) -> float | None:
        if not set(self.plan.plain) <= set(self.outputs):
            return None
        track, every = self.track, [self.outputs[name] for name in self.plan.plain]
        lag = alignment.delay(add(every), track.mixture)

        def heard(names: Sequence[str]) -> Array:
            moved = (fit(alignment.advanced(self.outputs[name], lag), len(track.mixture)) for name in names)
            return np.asarray(np.sum([thinned(audio) for audio in moved], axis=0))

        def true(names: Sequence[str]) -> Array:
            return np.asarray(np.sum([thinned(track.stems[name]) for name in names], axis=0))

        named = [true([name]) for name in track.stems if name not in (*own, *asked)]
        return evidence(heard(outputs), heard(self.plan.plain), true(own) if own else None, true(asked), named)


def _is_inside_its_family(name: str, outputs: Stems) -> bool:
    """A kick beside the drums that it was taken from."""
    whole = family(name)
    if whole in (name, "other") or whole not in outputs:
        return False
    return bool(shares(thinned(outputs[whole]), [thinned(outputs[name])])[0] > 0.7)


def _summed(group: Group, outputs: Stems, track: Track) -> Audio:
    parts = [outputs[name] for name in group.outputs]
    if all(np.array_equal(part, parts[0]) for part in parts[1:]):  # as `Mix` gives one signal for every target
        parts = parts[:1]
    return track.mixture - add(parts) if group.subtracted else add(parts)


def _is_news(target: str, group: Group) -> bool:
    plain = group.outputs == (target,) and (group.stems == (target,) or lacks(target))
    return not (plain or group.subtracted)


def _unscorable(outputs: Stems, track: Track, wanted: Sequence[str]) -> str:
    asked = f", and the run asks for {', '.join(wanted)}" if wanted else ""
    return f"nothing to score: it returned {', '.join(outputs)}, the track has {', '.join(track.targets)}{asked}"
