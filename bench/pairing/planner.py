"""Step 3 of pairing: names propose which outputs meet which stems.

This file hears no audio. Where names leave something open, it asks a `Question`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bench.pairing import leftovers, stated, tree
from bench.pairing.references import References
from bench.pairing.terms import Ask, Doubt, Pair, Question, Side
from bench.pairing.words import Place, place_of


@dataclass
class Planner:
    """Call `propose`, and read `pairs`, which is by target."""

    outputs: Side
    stems: References
    ask: Ask
    pairs: dict[str, Pair] = field(default_factory=dict)
    doubts: dict[str, Doubt] = field(default_factory=dict)  # by output
    unsettled: dict[str, Doubt] = field(default_factory=dict)  # by target: scores that must fail
    sums_to_mixture: bool = False  # the outputs are meant to

    def __post_init__(self) -> None:
        self._free_outputs, self._free_stems = list(self.outputs.parts), list(self.stems.parts)
        self._stated: list[str] = []

    def propose(self, statements: Sequence[stated.Statement] = ()) -> None:
        for statement in statements:
            self._pair_stated(statement)
        self._pair_same_names()
        for node in tree.NODES:
            self._pair_pieces(node)
        if "other" in self._free_outputs:
            self._pair_leftovers()
        for name in self.outputs.spare:
            if tree.left_out(name) and name not in self._stated:
                self._pair_complement(name)

    def derive(self, name: str) -> None:
        """A target that is no output: an accompaniment or its like, or a stem that both sides have in pieces."""
        if tree.find(name, self.pairs) or (stems := self.stems.called(name)) is None:
            return
        if not (stem := tree.left_out(name)):
            if stems and (node := place_of(name)) and tree.covers(self.outputs.parts, node):
                self.pairs[name] = Pair(tuple(tree.under(node, self.outputs.parts)), tuple(stems))
            return
        inside = [pair for pair in self.pairs.values() if set(pair.outputs) <= set(self.outputs.parts)]
        own = [pair for pair in inside if set(pair.stems).isdisjoint(stems) and set(pair.stems) <= {*self.stems.parts}]
        theirs = [output for pair in own for output in pair.outputs] or tree.under(place_of(stem), self.outputs.parts)
        rest = tuple(output for output in self.outputs.parts if output not in theirs)
        is_told_apart = {*stems, *(each for pair in own for each in pair.stems)} == set(self.stems.parts)
        has_every_stem = set(stems) <= {each for pair in inside for each in pair.stems}
        if rest and is_told_apart and (self.sums_to_mixture or has_every_stem):
            self.pairs[name] = Pair(rest, tuple(stems))
        elif own and is_told_apart:
            self.pairs[name] = Pair(tuple(theirs), tuple(stems), subtracted=True)

    def _pair_stated(self, statement: stated.Statement) -> None:
        outputs, lacking = stated.read(statement.outputs, lambda word: tree.outputs_called(word, self.outputs.names))
        stems, unknown = stated.read(statement.stems, self.stems.called)
        if not outputs:
            self.doubts[str(statement)] = Doubt(f"it has no {statement.outputs}, so --pair {statement} is not used")
            return
        if unknown:
            self.doubts[str(statement)] = Doubt(f"--pair {statement} names {unknown[0]}, which the track does not have")
        self._stated += outputs
        self._take(outputs, stems)
        if stems:
            self.pairs[self.stems.name_for(stems)] = Pair((*outputs, *lacking), tuple(stems), basis="stated")

    def _pair_same_names(self) -> None:
        for output in self.outputs.names:
            stem = tree.find(output, [*self._free_stems, *self.stems.spare])
            if stem is None or stem in self.pairs or output in self._stated or output == "other":
                continue
            are_both_extras = output in self.outputs.spare and stem in self.stems.spare and not tree.meaning(stem).whole
            if are_both_extras and not self.ask(Question("same", f"same {output}", [output], [stem], True)):
                continue
            self.pairs[stem] = Pair((output,), (stem,), basis="name")
            if output in self.outputs.parts and stem in self.stems.parts:
                self._take([output], [stem])

    def _pair_pieces(self, node: Place) -> None:
        """Drums against kick, snare, toms and cymbals, whichever side has the pieces."""
        outputs, stems, name = tree.under(node, self._free_outputs), tree.under(node, self._free_stems), node[-1]
        namesake = tree.find(name, self.pairs)
        if outputs and not stems and namesake and self.pairs[namesake].basis == "name":
            self._add_to_namesake(outputs, namesake)
        if not (outputs and stems):
            return
        sides = ((outputs, tree.covers(self.outputs.parts, node)), (stems, self.stems.cover(node)))
        if short := [names for names, is_whole in sides if not is_whole]:
            is_one_child = any(len(names) == 1 and tree.meaning(names[0]).whole for names in short)
            if is_one_child or not self.ask(Question("same", f"same {name}", outputs, stems, True)):
                why = f"{' + '.join(short[0])} may be only a part of the {name}"
                self.doubts |= dict.fromkeys(
                    outputs, Doubt(f"{' + '.join(outputs)} is not scored: {why}", outputs, stems)
                )
                return
        is_all_of_it = len(stems) == len(tree.under(node, self.stems.parts))
        own = tree.find(name, stems)
        self.pairs[own or (name if is_all_of_it else "+".join(stems))] = Pair(tuple(outputs), tuple(stems))
        self._take(outputs, stems)

    def _add_to_namesake(self, outputs: Sequence[str], target: str) -> None:
        """A model with `cymbals` and `hh`, on a track whose `cymbals` have the hi-hat in them."""
        for output in outputs:
            pair = self.pairs[target]
            is_a_part = pair.outputs[0] in self.outputs.parts and pair.stems[0] in self.stems.parts
            if is_a_part and self.ask(Question("from", f"{output} from {target}", [output], pair.stems, True)):
                self.pairs[target] = Pair((*pair.outputs, output), pair.stems)
                self._take([output], [])

    def _pair_leftovers(self) -> None:
        found = leftovers.pair(self._free_outputs, self._free_stems, self.outputs.parts, self.stems, self.ask)
        self.sums_to_mixture = found.sums_to_mixture
        if found.doubt:
            (self.unsettled if found.is_tie else self.doubts)["other"] = found.doubt
        if found.pair and found.target not in self.pairs:
            self.pairs[found.target] = found.pair

    def _pair_complement(self, output: str) -> None:
        """`accompaniment` or `no_drums`, against all the stems but that one."""
        stem = tree.left_out(output) or ""
        restated = next((p for p in self.pairs.values() if p.basis == "stated" and tree.find(stem, p.outputs)), None)
        if any(output in pair.outputs for pair in self.pairs.values()):
            return
        if restated:
            stems = [each for each in self.stems.parts if each not in restated.stems]
            self.pairs.setdefault(self.stems.name_for(stems), Pair((output,), tuple(stems)))
        elif stems := self.stems.called(output) or []:
            is_plain = tree.find(stem, self.stems.parts) and not any(tree.is_piece_of(each, stem) for each in stems)
            if output not in self.pairs or self.pairs[output].basis != "stated":
                self.pairs[output] = Pair((output,), tuple(stems), basis="name" if is_plain else "guess")

    def _take(self, outputs: Sequence[str], stems: Sequence[str]) -> None:
        self._free_outputs = [name for name in self._free_outputs if name not in outputs]
        self._free_stems = [name for name in self._free_stems if name not in stems]
        self.doubts = {name: doubt for name, doubt in self.doubts.items() if name not in outputs}
