"""A system's outputs on one track, each set against the reference that holds the same thing. The steps meet here."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bench.arrays import Audio, Stems, decibels
from bench.pairing import check, overlap, tree
from bench.pairing.listener import Listener, of_outputs, of_stems
from bench.pairing.planner import Planner
from bench.pairing.reading import Reading, Record
from bench.pairing.references import References
from bench.pairing.terms import Ask, Doubt, Pair, Question, Side
from bench.pairing.views import views
from bench.pairing.words import stem_names
from bench.track import Track, View, add, in_order

_OUTPUT_SLACK = 0.1  # a model's own instrumental is only near the sum of its other outputs
_PIECES_SLACK = 0.003


@dataclass
class Pairing:
    """`record` is kept with the cell, so that a run can take one reading for all of a system's tracks."""

    estimates: Stems = field(default_factory=dict)
    views: dict[View, list[str]] = field(default_factory=dict)
    record: Record = field(default_factory=dict)  # type: ignore[assignment]


def pair(
    outputs: Stems, track: Track, wanted: Sequence[str], reading: Reading, *, derive: bool, checked: bool = True
) -> Pairing:
    """With `derive`, a system that gives only vocals is scored on what they leave as well.

    Without `checked`, step 5 is left out: what a built-in means by its names is known.
    """
    listener, names = Listener(outputs, track), sorted({*outputs, *reading.outputs}, key=in_order)
    answers, evidence = dict[str, bool | None](), dict[str, float | None]()

    def answer(key: str, found: float | None, usual: bool) -> bool | None:
        evidence[key], answers[key] = found, reading.answers.get(key, found > 0 if found else usual)
        return answers[key]

    def ask(question: Question) -> bool | None:
        return answer(question.key, listener.evidence(question, side.parts, references.parts), question.usual)

    plain = [name for name in names if not tree.left_out(name)]
    heard = {name: listener.outputs[name] for name in plain if name in outputs and listener.outputs[name].any()}
    why = overlap.spare(heard, listener.mixture, _OUTPUT_SLACK) if len(heard) > 1 and not reading.permute else {}
    parts = [n for n in plain if not answer(f"spare {n}", (1 if n in why else -1) if n in heard else None, False)]
    side = Side(parts, [name for name in names if name not in parts])
    references = _at_level(track, parts, listener)
    planner = _plan(side, references, ask, wanted, reading, derive=derive)
    pairs = _permuted(planner, listener) if reading.permute else planner.pairs
    pairs = {target: pairs[target] for target in _chosen(pairs, wanted)}

    result, missing = Pairing(), {t: doubt for t, doubt in planner.unsettled.items() if _wants_other(wanted)}
    for target, each in pairs.items():
        if not (lacking := [output for output in each.outputs if output not in outputs]):
            result.estimates[target] = _summed(each, outputs, track)
        elif not listener.gram.energy(of_stems(each.stems)):  # no file is owed for a silent stem
            result.estimates[target] = np.zeros_like(track.mixture)
        elif set(lacking) <= set(reading.outputs):
            missing[target] = Doubt(f"it has {' and '.join(lacking)} on other tracks, but not on this one")
        else:
            missing[target] = Doubt(f"--pair names {' and '.join(lacking)}, but its outputs are {', '.join(outputs)}")
    scored = {target: pairs[target] for target in result.estimates}
    result.views = views(scored, references, list(track.stems))
    used = {output for each in (*planner.pairs.values(), *pairs.values()) for output in each.outputs}
    unused = [name for name in outputs if name not in used and name not in planner.unsettled]
    to_check = {t: p for t, p in scored.items() if checked and _needs_check(p) and set(p.outputs) <= set(outputs)}
    result.record = Record(
        outputs=sorted(outputs),
        owed=list(reading.outputs),
        answers=answers,
        evidence=evidence,
        pairs=scored,
        groups={target: each for target, each in scored.items() if _is_news(target, each)},
        equal=[target for target, each in scored.items() if _are_equal(each, outputs) and each.outputs[1:]],
        heard={t: found for t, p in to_check.items() if (found := check.hear(p, references.parts, listener))},
        missing=missing,
        doubts=doubts(planner, [name for name in unused if name not in why], wanted),
        guesses=[f"{name} is not scored: {why[name]}" for name in unused if name in why],
        unscorable="" if scored or missing else _unscorable(outputs, track, wanted),
    )
    return result


def by_name(
    outputs: Sequence[str], references: References, wanted: Sequence[str], reading: Reading, *, derive: bool
) -> Planner:
    """The pairs that names propose, with no audio to ask. A question gets the system's answer, or its usual one."""
    usual = zip(outputs, stem_names(outputs, references.names), strict=True)
    names = sorted({name if name in references.names else own for name, own in usual} - {"mixture"}, key=in_order)

    def is_spare(name: str) -> bool:
        inside = any(tree.is_piece_of(name, other) for other in names)
        return bool(tree.left_out(name) or reading.answers.get(f"spare {name}", inside))

    side = Side([name for name in names if not is_spare(name)], list(filter(is_spare, names)))
    planner = _plan(side, references, lambda q: reading.answers.get(q.key, q.usual), wanted, reading, derive=derive)
    planner.pairs = {target: planner.pairs[target] for target in _chosen(planner.pairs, wanted)}
    return planner


def _plan(
    outputs: Side, references: References, ask: Ask, wanted: Sequence[str], reading: Reading, *, derive: bool
) -> Planner:
    planner = Planner(outputs, references, ask)
    planner.propose(reading.stated)
    for name in wanted or ["accompaniment"] * (derive and outputs.names == ["vocals"]):
        planner.derive(name)
    return planner


def _at_level(track: Track, outputs: Sequence[str], listener: Listener) -> References:
    """Where a track has a stem and also all its pieces, the references are whichever of the two the system gives."""
    parts, spare = list(track.stems), list(track.spare)
    for node in reversed(tree.NODES):
        whole = tree.find(node[-1], parts)
        if whole is None or tree.find(whole, outputs) or not tree.under(node, outputs):
            continue
        inside = [name for name in spare if tree.is_piece_of(name, whole)]
        pieces = [name for name in inside if not any(tree.is_piece_of(name, other) for other in inside)]
        if pieces and listener.gram.error(of_stems([whole]), of_stems(pieces)) < _PIECES_SLACK:
            parts = [*(name for name in parts if name != whole), *pieces]
            spare = [whole, *(name for name in spare if name not in pieces)]
    return References(parts, spare, track.absent)


def _permuted(planner: Planner, listener: Listener) -> dict[str, Pair]:
    """The assignment of outputs to references with the highest sum of SI-SDRs. Stated pairs stand."""
    from scipy.optimize import linear_sum_assignment

    fixed = {target: each for target, each in planner.pairs.items() if each.basis == "stated" or each.subtracted}
    outputs = [n for n in planner.outputs.names if not any(n in each.outputs for each in fixed.values())]
    slots = {target: each.stems for target, each in planner.pairs.items() if target not in fixed}
    if len(slots) != len(outputs):  # names do not say which references there are, so each stem is one
        taken = {stem for each in fixed.values() for stem in each.stems}
        slots = {stem: (stem,) for stem in planner.stems.all_but(taken)}

    def si_sdr(output: str, stems: Sequence[str]) -> float:
        is_there = output in listener.outputs
        error = listener.gram.fit(of_outputs([output]), [of_stems(stems)]).unexplained if is_there else 1.0
        return float(np.clip(decibels(1 - error, error), -100 if is_there else -200, 100))

    scores = np.reshape(
        [si_sdr(name, stems) for name in outputs for stems in slots.values()], (len(outputs), len(slots))
    )
    best, targets = zip(*linear_sum_assignment(scores, maximize=True), strict=True), list(slots)
    planner.doubts = {name: doubt for name, doubt in planner.doubts.items() if name not in outputs}
    planner.unsettled = {}
    planner.pairs = fixed | {targets[j]: Pair((outputs[i],), slots[targets[j]], basis="permuted") for i, j in best}
    return planner.pairs


def _chosen(targets: Any, wanted: Sequence[str]) -> list[str]:
    return sorted((name for name in targets if not wanted or tree.find(name, wanted)), key=in_order)


def _wants_other(wanted: Sequence[str]) -> bool:
    return not wanted or any(map(tree.is_rest, wanted))


def _summed(each: Pair, outputs: Stems, track: Track) -> Audio:
    parts = [outputs[name] for name in each.outputs]
    if len(parts) > 1 and _are_equal(each, outputs) and np.array_equal(parts[0], track.mixture):
        parts = parts[:1]  # `Mix` gives the mixture for any target, and so for a sum of them too
    return track.mixture - add(parts) if each.subtracted else add(parts)


def _are_equal(each: Pair, outputs: Stems) -> bool:
    first, *others = (outputs.get(name, np.empty(0)) for name in each.outputs)
    return all(np.array_equal(first[::997], other[::997]) and np.array_equal(first, other) for other in others)


def _needs_check(each: Pair) -> bool:
    return each.basis != "stated" and not each.subtracted


def _is_news(target: str, each: Pair) -> bool:
    is_plain = tuple(each.outputs) == (target,) and (tuple(each.stems) == (target,) or tree.left_out(target))
    return each.basis == "stated" or not (is_plain or each.subtracted)


def doubts(planner: Planner, unused: Sequence[str], wanted: Sequence[str]) -> list[Doubt]:
    """The planner's own, and one for each output that simply has no reference."""
    is_whole_without_it = any(map(tree.left_out, planner.pairs)) and planner.outputs.spare
    unpaired = planner.stems.all_but({stem for each in planner.pairs.values() for stem in each.stems})
    found = dict(planner.doubts)
    for name in unused:
        if name not in found and not (name == "other" and is_whole_without_it):
            likely = [stem for stem in unpaired if not tree.meaning(name).place or not tree.meaning(stem).place][:1]
            found[name] = Doubt(f"the track has no reference for {name}, so it is not scored", [name], likely)
    concern = (
        doubt
        for name, doubt in found.items()
        if not wanted
        or name not in planner.outputs.names
        or any(tree.same(name, t) or tree.may_overlap(name, t) for t in wanted)
    )
    return list({doubt.message: doubt for doubt in concern}.values())


def _unscorable(outputs: Stems, track: Track, wanted: Sequence[str]) -> str:
    asked = f", and the run asks for {', '.join(wanted)}" if wanted else ""
    return f"nothing to score: it returned {', '.join(outputs)}, the track has {', '.join(track.targets)}{asked}"
