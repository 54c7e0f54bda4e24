"""A system's outputs on one track, each set against the reference that holds the same thing. The steps meet here."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bench.arrays import Audio, Stems, decibels
from bench.estimates import _resynthesis
from bench.pairing import check, leftovers, overlap
from bench.pairing.planner import Planner
from bench.pairing.stem_fit import StemFit, of_outputs, of_stems
from bench.pairing.terms import Ask, Doubt, Pair, Question, Side
from bench.pairing.views import views
from bench.pairing.vote import Decisions, Record
from bench.stems import tree
from bench.stems.references import References
from bench.stems.words import stem_names
from bench.track import Track, View, add, in_order

_OUTPUT_SLACK = 0.1  # a model's own instrumental is only near the sum of its other outputs
_PIECES_SLACK = 0.003


@dataclass
class Pairing:
    """`record` is kept with the cell, so that a run can take one reading for all of a system's tracks."""

    estimates: Stems = field(default_factory=dict)
    views: dict[View, list[str]] = field(default_factory=dict)
    record: Record = field(default_factory=dict)  # type: ignore[assignment]
    resynthesised: dict[str, float] = field(default_factory=dict)  # such targets, with the seconds that each is late


@dataclass
class _Answers:
    """The system's answer to each question if it has one, and else this track's. Both are noted, for the vote."""

    reading: Decisions
    given: dict[str, bool | None] = field(default_factory=dict)
    evidence: dict[str, float | None] = field(default_factory=dict)

    def to(self, key: str, evidence: float | None, usual: bool) -> bool | None:
        self.evidence[key] = evidence
        self.given[key] = self.reading.answers.get(key, evidence > 0 if evidence else usual)
        return self.given[key]


def pair(
    outputs: Stems, track: Track, wanted: Sequence[str], reading: Decisions, *, derive: bool, checked: bool = True
) -> Pairing:
    """With `derive`, a system that gives only vocals is scored on what they leave as well.

    Without `checked`, step 5 is left out: what a built-in means by its names is known.
    """
    verdicts = _resynthesis.judged(outputs, track) if checked else {}
    at_their_word = _at_their_word(verdicts)
    listener, answers = (
        StemFit(outputs, track, may_be_late=checked and at_their_word != set(outputs)),
        _Answers(reading),
    )
    side, why_spare = _parts(sorted({*outputs, *reading.outputs}, key=in_order), listener, answers)
    references = _at_level(track, side.parts, listener)

    def ask(question: Question) -> bool | None:
        if question.kind == "completes" and not checked:
            return False  # a built-in's accompaniment is the accompaniment
        if at_their_word.isdisjoint(question.outputs):
            is_known = question.kind == "same" and not checked
            evidence = None if is_known else listener.evidence(question, side.parts, references.parts)
        else:
            evidence = _by_magnitudes(question, outputs, track)
        return answers.to(question.key, evidence, question.usual)

    planner = _plan(side, references, ask, wanted, reading, derive=derive)
    if reading.permute:
        reassign(planner, listener)
    pairs = {target: planner.pairs[target] for target in _chosen(planner.pairs, wanted)}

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
    used = {output for each in planner.pairs.values() for output in each.outputs}
    unused = [name for name in outputs if name not in used and name not in planner.unsettled]
    heard = {target: each for target, each in scored.items() if set(each.outputs) <= set(outputs)}
    if at_their_word or (reading.permute and checked):
        result.resynthesised = _resynthesised(heard, result.estimates, track)
    heard = {target: each for target, each in heard.items() if target not in result.resynthesised}
    to_check = {t: p for t, p in heard.items() if checked and _needs_check(p)}
    result.record = Record(
        outputs=sorted(outputs),
        owed=list(reading.outputs),
        answers=answers.given,
        evidence=answers.evidence,
        pairs=scored,
        groups={target: each for target, each in scored.items() if _is_news(target, each)},
        equal=[target for target, each in scored.items() if _are_equal(each, outputs) and each.outputs[1:]],
        heard={t: found for t, p in to_check.items() if (found := check.hear(p, references.parts, listener))},
        shares={
            target: listener.shares(_to_sum(each, outputs, track), references.parts, subtracted=each.subtracted)
            for target, each in heard.items()
        },
        sketches={},
        missing=missing,
        doubts=doubts(planner, [name for name in unused if name not in why_spare], wanted, listener.seems_to_be),
        guesses=[f"{name} is not scored: {why_spare[name]}" for name in unused if name in why_spare],
        unscorable="" if scored or missing else _unscorable(outputs, track, wanted),
    )
    return result


def by_name(
    outputs: Sequence[str], references: References, wanted: Sequence[str], reading: Decisions, *, derive: bool
) -> Planner:
    """The pairs that names propose, with no audio to ask. A question gets the system's answer, or its usual one."""
    usual = zip(outputs, stem_names(outputs, references.names), strict=True)
    names = sorted({name if name in references.names else own for name, own in usual} - {"mixture"}, key=in_order)
    residual = leftovers.residual(names)

    def is_spare(name: str) -> bool:
        inside = any(tree.is_piece_of(name, other) for other in names)
        return bool(tree.left_out(name) or name == residual or reading.answers.get(f"spare {name}", inside))

    side = Side([name for name in names if not is_spare(name)], list(filter(is_spare, names)))
    planner = _plan(side, references, lambda q: reading.answers.get(q.key, q.usual), wanted, reading, derive=derive)
    planner.pairs = {target: planner.pairs[target] for target in _chosen(planner.pairs, wanted)}
    return planner


def _plan(
    outputs: Side, references: References, ask: Ask, wanted: Sequence[str], reading: Decisions, *, derive: bool
) -> Planner:
    planner = Planner(outputs, references, ask)
    planner.propose(reading.stated)
    for name in wanted or ["accompaniment"] * (derive and outputs.names == ["vocals"]):
        planner.derive(name)
    return planner


def _at_their_word(verdicts: Mapping[str, _resynthesis.WaveformMatch]) -> set[str]:
    """Return the outputs in which the stems cannot be sought, since their waveforms are made anew.

    Once one is known to be, so are those that could not be judged, such as a guitar that the track has no stem for.
    """
    if not any(verdict.is_resynthesised for verdict in verdicts.values()):
        return set()
    return {name for name, verdict in verdicts.items() if not verdict.keeps_the_waveform}


def _by_magnitudes(question: Question, outputs: Stems, track: Track) -> float | None:
    """Answer for a resynthesised output. Its magnitudes tell whether it is all the rest, and nothing else is asked."""
    asks_if_it_is_the_rest = question.kind == "completes" or (question.kind, question.key) == ("rest", "main")
    word = "other" if "other" in question.outputs else question.outputs[0]
    if not (asks_if_it_is_the_rest and word in outputs):
        return None
    is_the_rest = _resynthesis.is_the_rest(word, outputs, track)
    return None if is_the_rest is None else 1 if is_the_rest else -1


def _resynthesised(pairs: Mapping[str, Pair], estimates: Stems, track: Track) -> dict[str, float]:
    """Return the targets whose estimates are resynthesised, each with the seconds by which it is late."""
    audio = {**track.spare, **track.stems}
    verdicts = {
        target: _resynthesis.judge(estimates[target], add([audio[stem] for stem in each.stems]), track.rate)
        for target, each in pairs.items()
        if each.stems and not each.subtracted
    }
    return {target: verdict.late_seconds for target, verdict in verdicts.items() if verdict.is_resynthesised}


def _parts(names: Sequence[str], listener: StemFit, answers: _Answers) -> tuple[Side, dict[str, str]]:
    """The outputs as parts and spares, with why each one is spare on this track."""
    residual = leftovers.residual(names)
    plain = [name for name in names if not tree.left_out(name) and name != residual]
    heard = {
        name: listener.outputs[name] for name in plain if name in listener.outputs and listener.outputs[name].any()
    }
    why, parts = overlap.spare(heard, listener.mixture, _OUTPUT_SLACK) if len(heard) > 1 else {}, []
    for name in plain:
        evidence = None if name not in heard else 1 if name in why else -1
        if not answers.to(f"spare {name}", evidence, False):
            parts.append(name)
    return Side(parts, [name for name in names if name not in parts]), why


def _at_level(track: Track, outputs: Sequence[str], listener: StemFit) -> References:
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


def _chosen(targets: Iterable[str], wanted: Sequence[str]) -> list[str]:
    return sorted((name for name in targets if not wanted or tree.find(name, wanted)), key=in_order)


def _wants_other(wanted: Sequence[str]) -> bool:
    return not wanted or any(map(tree.is_rest, wanted))


def _summed(each: Pair, outputs: Stems, track: Track) -> Audio:
    total = add([outputs[name] for name in _to_sum(each, outputs, track)])
    return track.mixture - total if each.subtracted else total


def _to_sum(each: Pair, outputs: Stems, track: Track) -> Sequence[str]:
    """A pair's outputs. `Mix` gives the mixture for any target, and so for a sum of them too: that is one output."""
    first, *others = each.outputs
    is_mixture = others and _are_equal(each, outputs) and np.array_equal(outputs[first], track.mixture)
    return [first] if is_mixture else each.outputs


def _are_equal(each: Pair, outputs: Stems) -> bool:
    first, *others = (outputs.get(name, np.empty(0)) for name in each.outputs)
    return all(np.array_equal(first[::997], other[::997]) and np.array_equal(first, other) for other in others)


def _needs_check(each: Pair) -> bool:
    return each.basis != "stated" and not each.subtracted


def _is_news(target: str, each: Pair) -> bool:
    is_plain = tuple(each.outputs) == (target,) and (tuple(each.stems) == (target,) or tree.left_out(target))
    return each.basis == "stated" or not (is_plain or each.subtracted)


def doubts(
    planner: Planner,
    unused: Sequence[str],
    wanted: Sequence[str],
    seems_to_be: Callable[[str, Sequence[str]], list[str]] = lambda output, stems: [],
) -> list[Doubt]:
    """The planner's own, and one for each output that has no reference. With `wanted`, only those that concern it."""
    found = dict(planner.doubts)
    has_accompaniment = any(map(tree.left_out, planner.pairs))
    for name in unused:
        if name not in found and not (name == "other" and has_accompaniment):
            message = f"the track has no reference for {name}, so it is not scored"
            found[name] = Doubt(message, [name], seems_to_be(name, planner.stems.parts))
    for target, each in planner.pairs.items():
        is_passed_over = len(each.outputs) == 1 and each.outputs[0] in wanted and not tree.find(target, wanted)
        if is_passed_over and not each.subtracted and each.outputs[0] not in planner.pairs:
            found[each.outputs[0]] = Doubt(f"{each.outputs[0]} is paired as {target}, which --targets does not ask for")

    def is_of_concern(name: str) -> bool:
        is_an_output = name in planner.outputs.names
        return not (wanted and is_an_output) or any(tree.same(name, t) or tree.may_overlap(name, t) for t in wanted)

    return list({doubt.message: doubt for name, doubt in found.items() if is_of_concern(name)}.values())


def _unscorable(outputs: Stems, track: Track, wanted: Sequence[str]) -> str:
    asked = f", and the run asks for {', '.join(wanted)}" if wanted else ""
    return f"nothing to score: it returned {', '.join(outputs)}, the track has {', '.join(track.targets)}{asked}"


_LIMIT_DB = 100  # a perfect or a silent estimate must not make every assignment equal


def reassign(planner: Planner, listener: StemFit) -> None:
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
