"""Step 3 of pairing: it matches outputs to stems by name, and uses the audio if names are unclear."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bench.core import tree
from bench.core.track import in_order
from bench.core.tree import MAIN, Place, References, Side, place_of, without
from bench.pairing import leftovers, terms
from bench.pairing.terms import Ask, Doubt, Pair, Question

_SLACK_OF_FREE_NAMES, _SLACK_OF_CHILDREN = 0.3, 0.07  # of an estimate, which may be of other stems


@dataclass
class Planner:
    """The matching of a system's outputs to a track's stems. Call `propose`, then read the result from `pairs`."""

    outputs: Side
    stems: References
    ask: Ask
    pairs: dict[str, Pair] = field(default_factory=dict)
    doubts: dict[str, Doubt] = field(default_factory=dict)  # by output
    unsettled: dict[str, Doubt] = field(default_factory=dict)  # by target: scores that must fail
    sums_to_mixture: bool = False  # the outputs are meant to add up to the mixture

    def __post_init__(self) -> None:
        self._free_outputs, self._free_stems = list(self.outputs.parts), list(self.stems.parts)
        self._stated: list[str] = []

    def propose(self, statements: Sequence[terms.Statement] = ()) -> None:
        for statement in statements:
            self._pair_stated(statement)
        self._pair_split_vocals()
        rest = leftovers.output_that_is_the_rest(self.outputs, self.stems.parts, self.ask)
        rest = None if rest in self._stated else rest
        self._pair_same_names(rest)
        for node in tree.NODES:
            self._pair_pieces(node)
        if "other" in self._free_outputs:
            self._pair_leftovers()
        elif not rest:
            self._pair_instruments()
        for name in self.outputs.spare:
            if tree.left_out(name) and name not in (*self._stated, rest):
                self._pair_complement(name)
        self._drop_doubtful_complements()
        if rest:
            self._pair_the_rest(rest)

    def derive(self, name: str) -> None:
        """Try to build a target that the system does not output, such as `accompaniment` from drums + bass + other."""
        if tree.find(name, self.pairs) or (stems := self.stems.called(name)) is None:
            return
        if not (stem := tree.left_out(name)):
            if stems and (node := place_of(name)) and tree.covers(self.outputs.parts, node):
                self.pairs[name] = Pair(tuple(tree.under(node, self.outputs.parts)), tuple(stems))
            return
        pairs = [pair for pair in self.pairs.values() if self._is_of_parts(pair)]
        within = [pair for pair in pairs if set(pair.stems) <= set(stems)]
        beside = [pair for pair in pairs if set(pair.stems) <= set(self.stems.all_but(stems))]
        theirs = _outputs_of(beside) or tuple(tree.under(place_of(stem), self.outputs.parts))
        rest = tuple(output for output in self.outputs.parts if output not in theirs)
        is_told_apart = _stems_of(beside) == set(self.stems.all_but(stems))
        if within and _stems_of(within) == set(stems):
            self.pairs[name] = Pair(_outputs_of(within), tuple(stems))
        elif rest and is_told_apart and self.sums_to_mixture:
            self.pairs[name] = Pair(rest, tuple(stems))
        elif beside and is_told_apart:
            self.pairs[name] = Pair(theirs, tuple(stems), subtracted=True)

    def _is_of_parts(self, pair: Pair) -> bool:
        return set(pair.outputs) <= set(self.outputs.parts) and set(pair.stems) <= set(self.stems.parts)

    def _pair_stated(self, statement: terms.Statement) -> None:
        outputs, lacking = terms.read(statement.outputs, lambda word: tree.outputs_called(word, self.outputs.names))
        stems, unknown = terms.read(statement.stems, self.stems.called)
        if not outputs:
            self.doubts[str(statement)] = Doubt(f"it has no {statement.outputs}, so --pair {statement} is not used")
            return
        if unknown:
            self.doubts[str(statement)] = Doubt(f"--pair {statement} names {unknown[0]}, which the track does not have")
        self._stated += outputs
        self._take(outputs, stems)
        if stems:
            name = self.stems.name_for(stems)
            if name == "other" and all(stem.startswith(outputs[0]) for stem in stems):
                name = outputs[0]  # as in alto=alto_1+alto_2
            target = "+".join(stems) if name in self.pairs else name
            self.pairs[target] = Pair((*outputs, *lacking), tuple(stems), basis="stated")

    def _pair_split_vocals(self) -> None:
        """Pair both outputs of a model that was run on a vocal stem with the vocals. Its "instrumental" is backing."""
        both, voices = ("vocals", "accompaniment"), self.stems.called("vocals")
        is_possible = set(both) <= set(self.outputs.names) - set(self._stated) and "vocals" not in self.pairs
        if is_possible and voices and self.ask(Question("splits", "the vocals were split", both, voices, False)):
            self.pairs["vocals"] = Pair(both, tuple(voices))
            self._stated += both
            self._take(both, voices)

    def _pair_instruments(self) -> None:
        """Pair the instruments of a model that has no `other` with the track's, if they leave none of it out."""
        outputs = [name for name in self._free_outputs if not tree.is_main(name) and name not in self.doubts]
        stems = [stem for stem in self._free_stems if not tree.is_main(stem)]
        has_every_main = all(stem in self.stems.absent or tree.under((stem,), self.outputs.parts) for stem in MAIN)
        has_a_free_rest = any(map(tree.is_rest, stems)) and self.stems.name_for(stems) not in self.pairs
        question = Question("fills", "instruments are the rest", outputs, stems, True)
        if outputs and has_every_main and has_a_free_rest and self.ask(question):
            self.pairs[self.stems.name_as_other(stems)] = Pair(tuple(outputs), tuple(stems))
            self._take(outputs, stems)

    def _pair_same_names(self, rest: str | None) -> None:
        for output in self.outputs.names:
            stem = tree.find(output, [*self._free_stems, *self.stems.spare])
            if stem is None or stem in self.pairs or output in (*self._stated, "other", rest) or self._restated(output):
                continue
            are_both_extras = output in self.outputs.spare and stem in self.stems.spare and not tree.meaning(stem).whole
            if are_both_extras and not self.ask(Question("same", f"same {output}", [output], [stem], True)):
                continue
            self.pairs[stem] = Pair((output,), (stem,), basis="name")
            if output in self.outputs.parts and stem in self.stems.parts:
                self._take([output], [stem])

    def _pair_pieces(self, node: Place) -> None:
        """Pair the outputs and stems that fall under `node`, such as kick + snare + toms with drums, or the reverse."""
        outputs, stems, name = tree.under(node, self._free_outputs), tree.under(node, self._free_stems), node[-1]
        namesake = tree.find(name, self.pairs)
        if outputs and not stems and namesake and self.pairs[namesake].basis == "name":
            self._add_to_namesake(outputs, namesake)
        if not (outputs and stems):
            return
        short_outputs = [] if tree.covers(self.outputs.parts, node) else outputs
        short_stems = [] if self.stems.cover(node) else stems
        if short := short_outputs or short_stems:
            question = Question("same", f"same {name}", outputs, stems, True, slack=_slack(short_outputs, short_stems))
            if _is_one_child(short_outputs) or _is_one_child(short_stems) or not self.ask(question):
                why = f"{' + '.join(outputs)} is not scored: {' + '.join(short)} may be only a part of the {name}"
                self.doubts |= dict.fromkeys(outputs, Doubt(why, outputs, stems))
                return
        is_all_of_it = len(stems) == len(tree.under(node, self.stems.parts))
        namesake_stem = tree.find(name, stems)
        self.pairs[namesake_stem or (name if is_all_of_it else "+".join(stems))] = Pair(tuple(outputs), tuple(stems))
        self._take(outputs, stems)

    def _add_to_namesake(self, outputs: Sequence[str], target: str) -> None:
        """Add to the estimate of `target` each output that is part of that stem, as a hi-hat may be of `cymbals`."""
        for output in outputs:
            pair = self.pairs[target]
            is_a_part = pair.outputs[0] in self.outputs.parts and pair.stems[0] in self.stems.parts
            if is_a_part and self.ask(Question("from", f"{output} from {target}", [output], pair.stems, True)):
                self.pairs[target] = Pair((*pair.outputs, output), pair.stems)
                self._take([output], [])

    def _pair_leftovers(self) -> None:
        leftover = leftovers.pair(self._free_outputs, self._free_stems, self.outputs.parts, self.stems, self.ask)
        self.sums_to_mixture = leftover.sums_to_mixture
        if leftover.doubt:
            (self.unsettled if leftover.is_tie else self.doubts)["other"] = leftover.doubt
        if leftover.pair and leftover.target not in self.pairs:
            self.pairs[leftover.target] = leftover.pair

    def _pair_complement(self, output: str) -> None:
        """Pair an output such as `no_drums` or `accompaniment` with all stems but the one that it leaves out."""
        stem = tree.left_out(output) or ""
        if any(output in pair.outputs for pair in self.pairs.values()):
            return
        if restated := self._restated(output):
            stems = self.stems.all_but(restated.stems)
            self.pairs.setdefault(self.stems.name_for(stems), Pair((output,), tuple(stems)))
        elif (stems := self.stems.called(output) or []) and output not in self.pairs:
            is_plain = tree.find(stem, self.stems.parts) and not any(tree.is_piece_of(name, stem) for name in stems)
            self.pairs[output] = Pair((output,), tuple(stems), basis="name" if is_plain else "guess")

    def _pair_the_rest(self, rest: str) -> None:
        """Score a catch-all output such as `residual`, plus any unpaired outputs, against the sum of unpaired stems."""
        pairs = [pair for pair in self.pairs.values() if self._is_of_parts(pair)]
        beside, stems = self.outputs.parts, self.stems.all_but(_stems_of(pairs))
        absent = [name for stem in self.stems.absent for name in tree.under((stem,), beside)]
        unpaired = [name for name in beside if name not in (*_outputs_of(pairs), *absent)]
        self.outputs = Side([*beside, rest], [name for name in self.outputs.spare if name != rest])
        if rest != "accompaniment" and rest in stems and (unpaired or not self._holds_more(rest, stems)):
            self.pairs[rest] = Pair((rest,), (rest,), basis="name")
        elif pairs and stems:
            self.pairs.setdefault(self.stems.name_for(stems), Pair((rest, *unpaired), tuple(stems)))
            self._take(unpaired, stems)
        elif len(beside) == len(absent) == 1:  # a drums model, on a song without drums
            self.pairs[without(absent[0])] = Pair((rest,), tuple(stems))
        else:
            why = f"it is all but {' + '.join(beside)}, which the track does not set apart"
            self.doubts[rest] = Doubt(f"{rest} is not scored: {why}")

    def _holds_more(self, output: str, stems: Sequence[str]) -> bool:
        """Tell whether `output` contains the other `stems` too, and not only the stem that it is named after."""
        more = [stem for stem in stems if stem != output]
        return bool(more and self.ask(Question("holds", f"{output} is the rest", [output], more, False, [output])))

    def _drop_doubtful_complements(self) -> None:
        """Unpair an output such as `no_drums` if a sub-stem output such as `kick` could not be paired."""
        for target, pair in list(self.pairs.items()):
            stem = tree.left_out(pair.outputs[0])
            pieces = [name for name in self.doubts if stem and tree.is_piece_of(name, stem)]
            if pieces and pair.basis != "stated":
                why = f"{pair.outputs[0]} is not scored: it may hold the {stem} that {pieces[0]} does not"
                self.doubts[pair.outputs[0]] = Doubt(why, pair.outputs, pair.stems)
                del self.pairs[target]

    def _restated(self, output: str) -> Pair | None:
        """Given an output `no_X`, return the pair that the user stated for the output `X` with `--pair`, or None."""
        stem = tree.left_out(output)
        stated_pairs = (pair for pair in self.pairs.values() if pair.basis == "stated")
        return next((pair for pair in stated_pairs if stem and tree.find(stem, pair.outputs)), None)

    def _take(self, outputs: Sequence[str], stems: Sequence[str]) -> None:
        self._free_outputs = [name for name in self._free_outputs if name not in outputs]
        self._free_stems = [name for name in self._free_stems if name not in stems]
        self.doubts = {name: doubt for name, doubt in self.doubts.items() if name not in outputs}


def _outputs_of(pairs: Sequence[Pair]) -> tuple[str, ...]:
    return tuple(sorted({output for pair in pairs for output in pair.outputs}, key=in_order))


def _stems_of(pairs: Sequence[Pair]) -> set[str]:
    return {stem for pair in pairs for stem in pair.stems}


def _is_one_child(names: Sequence[str]) -> bool:
    return len(names) == 1 and tree.meaning(names[0]).whole


def _slack(outputs: Sequence[str], stems: Sequence[str]) -> float:
    """Return the fraction by which a sum of sub-stems may differ from the whole stem and still be paired with it.

    A loose name such as `drum_kit` gets the most slack, since it may be all the drums. Known sub-stems such as `kick`
    get little in `stems`. They get none in `outputs`, where a missing sub-stem looks like the model's own error.
    """
    if any(tree.meaning(name).whole for name in outputs):
        return 0
    return _SLACK_OF_CHILDREN if any(tree.meaning(name).whole for name in stems) else _SLACK_OF_FREE_NAMES
