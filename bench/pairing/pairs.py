"""The steps of pairing, which match a system's outputs on one track with their references and views."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bench.core import tree
from bench.core.arrays import Array, Stems, decibels
from bench.core.track import Track, View, add, in_order
from bench.core.tree import References, Side, stem_names
from bench.dsp import resynthesis
from bench.inputs import overlap, sounds
from bench.inputs.overlap import FAINT
from bench.pairing import leftovers
from bench.pairing.planner import Planner
from bench.pairing.stem_fit import MIXTURE, UNRELATED, StemFit, hear, of_outputs, of_stems
from bench.pairing.terms import Ask, Doubt, Pair, Question
from bench.pairing.vote import Decisions, Record

_OUTPUT_SLACK = 0.1  # a model's own instrumental is only near the sum of its other outputs
_PIECES_SLACK = 0.003  # the share of its energy by which a stem may differ from the sum of its sub-stems
_LIMIT_DB = 100  # for --permute: a perfect or a silent estimate must not make every assignment equal

_Groups = dict[str, tuple[str, ...]]  # a regrouping under way: each new stem, with those that it sums


@dataclass
class Pairing:
    """One system's estimates on one track, by target, and a `record` of how they were matched."""

    estimates: Stems = field(default_factory=dict)
    views: dict[View, list[str]] = field(default_factory=dict)
    record: Record = field(default_factory=dict)  # type: ignore[assignment]
    resynthesised: dict[str, float] = field(default_factory=dict)  # by target: the seconds by which it is late


@dataclass
class _Answers:
    """The answers to yes/no questions about what a system's outputs hold, with their evidence.

    It prefers an answer already decided for all tracks. Failing that, it uses this track's evidence, then the default.
    """

    decisions: Decisions
    given: dict[str, bool | None] = field(default_factory=dict)
    evidence: dict[str, float | None] = field(default_factory=dict)

    def to(self, key: str, evidence: float | None, usual: bool) -> bool | None:
        self.evidence[key] = evidence
        self.given[key] = self.decisions.answers.get(key, evidence > 0 if evidence else usual)
        return self.given[key]


def pair(
    outputs: Stems, track: Track, wanted: Sequence[str], reading: Decisions, *, derive: bool, checked: bool = True
) -> Pairing:
    """Pair a system's outputs with a track's stems, for the `wanted` targets or, if none is given, for all.

    With `derive` and no `wanted` targets, a vocals-only system is also scored on the mixture minus its vocals.
    `checked=False` skips checking the pairs against the audio. That suits the built-ins, whose names are reliable.
    """
    matches = resynthesis.judged(outputs, track) if checked else {}
    unfittable = _unfittable(matches)
    stem_fit = StemFit(outputs, track, may_be_late=checked and unfittable != set(outputs))
    answers = _Answers(reading)
    side, why_redundant = _split_outputs(sorted({*outputs, *reading.outputs}, key=in_order), stem_fit, answers)
    references = _references_for(track, side.parts, stem_fit)

    def ask(question: Question) -> bool | None:
        if question.kind in ("completes", "splits") and not checked:
            return False  # a built-in's accompaniment is the accompaniment
        if unfittable.isdisjoint(question.outputs):
            is_known = question.kind == "same" and not checked
            evidence = None if is_known else stem_fit.evidence(question, side.parts, references.parts)
        else:
            evidence = _by_magnitudes(question, outputs, track)
        return answers.to(question.key, evidence, question.usual)

    planner = _plan(side, references, ask, wanted, reading, derive=derive)
    if reading.permute:
        reassign(planner, stem_fit)
    pairs = _chosen(planner.pairs, wanted)

    wants_other = not wanted or any(map(tree.is_rest, wanted))
    result, missing = Pairing(), dict(planner.unsettled) if wants_other else {}
    # Finished estimates may be of a mixture that the dataset lacks. Other systems were given the sum of the stems.
    withheld = _with_a_lost_source(pairs, outputs, stem_fit) if track.unseen and not (derive or unfittable) else {}
    for target, group in pairs.items():
        rests_on = [target] if tree.left_out(target) else group.stems
        if why := next((track.withheld[stem] for stem in rests_on if stem in track.withheld), withheld.get(target)):
            withheld[target] = why
        elif not (lacking := [output for output in group.outputs if output not in outputs]):
            total = add([outputs[name] for name in _to_sum(group, outputs, track)])
            result.estimates[target] = track.mixture - total if group.subtracted else total
        elif not stem_fit.gram.energy(of_stems(group.stems)):  # no file is owed for a silent stem
            result.estimates[target] = np.zeros_like(track.mixture)
        elif set(lacking) <= set(reading.outputs):
            missing[target] = Doubt(f"it has {' and '.join(lacking)} on other tracks, but not on this one")
        else:
            missing[target] = Doubt(f"--pair names {' and '.join(lacking)}, but its outputs are {', '.join(outputs)}")
    scored = {target: pairs[target] for target in result.estimates}
    result.views = views(scored, references, list(track.stems))
    used = {output for group in planner.pairs.values() for output in group.outputs}
    unused = [name for name in outputs if name not in used and name not in planner.unsettled]
    measured = {target: group for target, group in scored.items() if set(group.outputs) <= set(outputs)}
    if unfittable or (reading.permute and checked):
        result.resynthesised = _resynthesised(measured, result.estimates, track)
    measured = {target: group for target, group in measured.items() if target not in result.resynthesised}
    to_check = {t: p for t, p in measured.items() if checked and p.basis != "stated" and not p.subtracted}
    checks = {target: hear(group, references.parts, stem_fit) for target, group in to_check.items()}
    result.record = Record(
        outputs=sorted(outputs),
        owed=list(reading.outputs),
        answers=answers.given,
        evidence=answers.evidence,
        pairs=scored,
        groups={target: group for target, group in scored.items() if _is_regrouped(target, group)},
        equal=[target for target, group in scored.items() if _are_equal(group, outputs) and group.outputs[1:]],
        heard={target: shown for target, shown in checks.items() if shown},
        shares={
            target: stem_fit.shares(_to_sum(group, outputs, track), references.parts, subtracted=group.subtracted)
            for target, group in measured.items()
        },
        sketches={},
        missing=missing,
        withheld=withheld,
        doubts=doubts(planner, [name for name in unused if name not in why_redundant], wanted, stem_fit.seems_to_be),
        guesses=[f"{name} is not scored: {why_redundant[name]}" for name in unused if name in why_redundant],
        unscorable="" if scored or missing or withheld else _unscorable(outputs, track, wanted),
    )
    return result


def by_name(
    outputs: Sequence[str], references: References, wanted: Sequence[str], reading: Decisions, *, derive: bool
) -> Planner:
    """Match outputs to stems by name, with no audio. Settle unclear names from the earlier decisions in `reading`."""
    usual = zip(outputs, stem_names(outputs, references.names), strict=True)
    names = sorted({given if given in references.names else name for given, name in usual} - {"mixture"}, key=in_order)
    residual = leftovers.residual(names)

    def is_redundant(name: str) -> bool:
        inside = any(tree.is_piece_of(name, other) for other in names)
        return bool(tree.left_out(name) or name == residual or reading.answers.get(f"spare {name}", inside))

    side = Side([name for name in names if not is_redundant(name)], list(filter(is_redundant, names)))
    planner = _plan(side, references, lambda q: reading.answers.get(q.key, q.usual), wanted, reading, derive=derive)
    planner.pairs = _chosen(planner.pairs, wanted)
    return planner


def _plan(
    outputs: Side, references: References, ask: Ask, wanted: Sequence[str], decisions: Decisions, *, derive: bool
) -> Planner:
    planner = Planner(outputs, references, ask)
    planner.propose(decisions.stated)
    if not wanted and derive and outputs.names == ["vocals"]:
        wanted = ["accompaniment"]
    for name in wanted:
        planner.derive(name)
    return planner


def _with_a_lost_source(pairs: Mapping[str, Pair], outputs: Stems, stem_fit: StemFit) -> dict[str, str]:
    """Return the targets whose outputs hold a source that no true stem does, each with the reason to withhold it.

    A separator's own errors are a like share of all its outputs, and stay within the mixture's spectrogram.
    """
    lost, mixture = stem_fit.track.unseen, sounds.Sound.sum([*map(sounds.Sound.of, stem_fit.track.stems.values())])

    def foreign(names: Sequence[str]) -> Array:
        sound = sounds.Sound.sum([sounds.Sound.of(outputs[name]) for name in names])
        return np.array([stem_fit.unexplained(names), sounds.excess(sound, mixture)])

    def foreign_energy(names: Sequence[str]) -> float:
        return stem_fit.unexplained(names) * stem_fit.gram.energy(of_outputs(names))

    heard = {t: p.outputs for t, p in pairs.items() if set(p.outputs) <= outputs.keys() and not p.subtracted}
    firm = [names for target, names in heard.items() if target in tree.MAIN]
    usual = np.max([foreign(names) * [5, 2] for names in firm] or [np.array([1, FAINT])], axis=0)
    usual = usual.clip([FAINT, FAINT / 10])
    least = max([FAINT * stem_fit.gram.energy(MIXTURE), *(1.5 * foreign_energy(names) for names in firm)])
    is_named = lost in outputs and stem_fit.unexplained([lost]) > 0.5 and foreign_energy([lost]) > least
    return {
        target: f"it holds a source that no true stem does, and the song has no {lost} file"
        for target, names in heard.items()
        if target not in tree.MAIN and FAINT < stem_fit.unexplained(names) < UNRELATED
        if (is_named and (lost in names or tree.left_out(target))) or (foreign(names) > usual).any()
    }


def _unfittable(matches: Mapping[str, resynthesis.WaveformMatch]) -> set[str]:
    """Return the outputs that are resynthesised, as by a vocoder, and so cannot be fitted as a sum of the stems.

    If there are any, also return the outputs that could not be judged, such as a guitar that the track has no stem for.
    """
    if not any(match.is_resynthesised for match in matches.values()):
        return set()
    return {name for name, match in matches.items() if not match.keeps_the_waveform}


def _by_magnitudes(question: Question, outputs: Stems, track: Track) -> float | None:
    """Answer a question from magnitude spectra alone: 1 is yes, -1 is no, and None means that they cannot tell."""
    asks_if_it_is_the_rest = question.kind == "completes" or (question.kind, question.key) == ("rest", "main")
    word = "other" if "other" in question.outputs else question.outputs[0]
    if not (asks_if_it_is_the_rest and word in outputs):
        return None
    is_the_rest = resynthesis.is_the_rest(word, outputs, track)
    return None if is_the_rest is None else 1 if is_the_rest else -1


def _resynthesised(pairs: Mapping[str, Pair], estimates: Stems, track: Track) -> dict[str, float]:
    """Find the estimates that have new phases, as from a vocoder. Return their delays in seconds, by target."""
    audio = {**track.spare, **track.stems}
    matches = {
        target: resynthesis.judge(estimates[target], add([audio[stem] for stem in group.stems]), track.rate)
        for target, group in pairs.items()
        if group.stems and not group.subtracted
    }
    return {target: match.late_seconds for target, match in matches.items() if match.is_resynthesised}


def _split_outputs(names: Sequence[str], stem_fit: StemFit, answers: _Answers) -> tuple[Side, dict[str, str]]:
    """Split the outputs into distinct ones and redundant ones, such as submixes. Also return reasons, by output."""
    residual = leftovers.residual(names)
    plain = [name for name in names if not tree.left_out(name) and name != residual]
    audible = {name: audio for name in plain if (audio := stem_fit.outputs.get(name)) is not None and audio.any()}
    repeats = overlap.repeats(audible, stem_fit.track.thinned()[""], _OUTPUT_SLACK)
    why = {name: str(repeat) for name, repeat in repeats.items()}
    evidence = {name: 1 if name in why else -1 for name in audible}
    parts = [name for name in plain if not answers.to(f"spare {name}", evidence.get(name), False)]
    return Side(parts, [name for name in names if name not in parts]), why


def _references_for(track: Track, outputs: Sequence[str], stem_fit: StemFit) -> References:
    """Return the stems to score against. Swap a stem for its sub-stems where the system splits it and they add up."""
    parts, redundant = list(track.stems), list(track.spare)
    for node in reversed(tree.NODES):
        whole = tree.find(node[-1], parts)
        if whole is None or tree.find(whole, outputs) or not tree.under(node, outputs):
            continue
        inside = [name for name in redundant if tree.is_piece_of(name, whole)]
        pieces = [name for name in inside if not any(tree.is_piece_of(name, other) for other in inside)]
        if pieces and stem_fit.gram.error(of_stems([whole]), of_stems(pieces)) < _PIECES_SLACK:
            parts = [*(name for name in parts if name != whole), *pieces]
            redundant = [whole, *(name for name in redundant if name not in pieces)]
    return References(parts, redundant, track.absent)


def _chosen(pairs: Mapping[str, Pair], wanted: Sequence[str]) -> dict[str, Pair]:
    return {name: pairs[name] for name in sorted(pairs, key=in_order) if not wanted or tree.find(name, wanted)}


def _to_sum(group: Pair, outputs: Stems, track: Track) -> Sequence[str]:
    """Return the names of a pair's outputs, to be summed. If they are all copies of the mixture, return only one."""
    first, *others = group.outputs
    is_mixture = others and _are_equal(group, outputs) and np.array_equal(outputs[first], track.mixture)
    return [first] if is_mixture else group.outputs


def _are_equal(group: Pair, outputs: Stems) -> bool:
    first, *others = (outputs.get(name, np.empty(0)) for name in group.outputs)
    return all(np.array_equal(first[::997], other[::997]) and np.array_equal(first, other) for other in others)


def _is_regrouped(target: str, group: Pair) -> bool:
    is_plain = tuple(group.outputs) == (target,) and (tuple(group.stems) == (target,) or tree.left_out(target))
    return group.basis == "stated" or not (is_plain or group.subtracted)


def doubts(
    planner: Planner,
    unused: Sequence[str],
    wanted: Sequence[str],
    seems_to_be: Callable[[str, Sequence[str]], list[str]] = lambda output, stems: [],
) -> list[Doubt]:
    """Return warnings about unscored outputs and unusable `--pair` options. Skip outputs unrelated to `wanted`."""
    by_output = dict(planner.doubts)
    has_accompaniment = any(map(tree.left_out, planner.pairs))
    for name in unused:
        if name not in by_output and not (name in ("other", "accompaniment") and has_accompaniment):
            message = f"the track has no reference for {name}, so it is not scored"
            by_output[name] = Doubt(message, [name], seems_to_be(name, planner.stems.parts))
    for target, group in planner.pairs.items():
        is_passed_over = len(group.outputs) == 1 and group.outputs[0] in wanted and not tree.find(target, wanted)
        if is_passed_over and not group.subtracted and (name := group.outputs[0]) not in planner.pairs:
            by_output[name] = Doubt(f"{name} is paired as {target}, which --targets does not ask for")

    def is_of_concern(name: str) -> bool:
        is_an_output = name in planner.outputs.names
        return not (wanted and is_an_output) or any(tree.same(name, t) or tree.may_overlap(name, t) for t in wanted)

    return list({doubt.message: doubt for name, doubt in by_output.items() if is_of_concern(name)}.values())


def _unscorable(outputs: Stems, track: Track, wanted: Sequence[str]) -> str:
    asked = f", and the run asks for {', '.join(wanted)}" if wanted else ""
    return f"nothing to score: it returned {', '.join(outputs)}, the track has {', '.join(track.targets)}{asked}"


def reassign(planner: Planner, listener: StemFit) -> None:
    """Apply `--permute`: match outputs to stems for the highest total SI-SDR. Keep the pairs that `--pair` gave."""
    from scipy.optimize import linear_sum_assignment

    fixed = {target: group for target, group in planner.pairs.items() if group.basis == "stated" or group.subtracted}
    outputs = [name for name in planner.outputs.names if not any(name in group.outputs for group in fixed.values())]
    slots = {target: group.stems for target, group in planner.pairs.items() if target not in fixed}
    if len(slots) != len(outputs) or all(len(stems) == 1 for stems in slots.values()):  # then each stem is a reference
        slots = {stem: (stem,) for stem in planner.stems.all_but({s for group in fixed.values() for s in group.stems})}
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


def views(pairs: Mapping[str, Pair], references: References, own: Sequence[str]) -> dict[View, list[str]]:
    """Group the targets by the set of references that their SIR and SAR are computed against.

    Overlapping targets, such as `drums` and `no_bass`, need different sets. `own` lists the track's original stems.
    """
    shared: list[tuple[_Groups, list[str]]] = []
    apart: dict[View, list[str]] = {}
    for target in sorted(pairs, key=lambda target: tree.left_out(target) is not None):
        if not set(stems := pairs[target].stems) <= set(references.parts):  # a redundant stem, beside all the rest
            apart[(target, stems), (f"no_{target}", ())] = [target]
            continue
        needed = _needed(target, stems, references)
        if not any(_fits(needed, groups) for groups, _ in shared):
            shared.append(({}, []))
        groups, targets = next(view for view in shared if _fits(needed, view[0]))
        groups |= needed
        targets.append(target)
    result: dict[View, list[str]] = {}
    for groups, targets in shared:
        result.setdefault(_completed(groups, references, own), []).extend(targets)
    return result | apart


def _needed(target: str, stems: tuple[str, ...], references: References) -> _Groups:
    """Return the references needed to score a target, as a map from each one's name to the stems that it sums.

    `no_drums` also needs `drums`. The accompaniment usually needs only `vocals`, as a track derives it from the rest.
    """
    if not (lacking := tree.left_out(target)):
        return {target: stems}
    others = tuple(references.all_but(stems))
    beside = {lacking if target == "accompaniment" or len(others) != 1 else others[0]: others}
    return beside if target == "accompaniment" and target not in references.parts else beside | {target: stems}


def _fits(needed: _Groups, groups: _Groups) -> bool:
    taken = {stem for stems in groups.values() for stem in stems}
    return all(
        set(groups[name]) == set(stems) if name in groups else taken.isdisjoint(stems) for name, stems in needed.items()
    )


def _completed(groups: _Groups, references: References, track_stems: Sequence[str]) -> View:
    """Return the references in `groups`, plus one for each stem they omit. Return () if that is just `track_stems`."""
    if set(references.parts) == set(track_stems) and all(stems == (name,) for name, stems in groups.items()):
        return ()
    left = references.all_but({stem for stems in groups.values() for stem in stems})
    return (*groups.items(), *((f"{stem} (rest)" if stem in groups else stem, (stem,)) for stem in left))
