"""This module works out from names which of a track's stems add up to a target, and how to name a sum of stems."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from bench.stems import tree
from bench.stems.words import Place, place_of, without


class References(NamedTuple):
    parts: Sequence[str]  # the stems that add up to the mixture
    spare: Sequence[str] = ()  # redundant stems: submixes, copies and sub-stems of the parts
    absent: Collection[str] = ()  # stems that the track is known to lack

    @classmethod
    def by_name(cls, stems: Sequence[str], absent: Collection[str] = ()) -> "References":
        """Sort a track's stems into parts of the mixture and submixes, such as `accompaniment` beside `drums`."""
        rhythm = {"drums", "bass"} & set(stems)
        spare = [name for name in stems if tree.left_out(name) and rhythm - {tree.left_out(name)}]
        return cls([name for name in stems if name not in spare], spare, absent)

    @property
    def names(self) -> list[str]:
        return [*self.parts, *self.spare]

    def called(self, name: str) -> list[str] | None:
        """Return the stems that sum to the target `name`. Return [] if it is known to be absent, None if unknown."""
        if stem_name := tree.find(name, self.parts):
            return [stem_name]
        if stem := tree.left_out(name):
            lacking = self.called(stem)
            return None if lacking is None or not set(lacking) <= set(self.parts) else self.all_but(lacking)
        pieces = tree.under(node := place_of(name), self.parts)
        if pieces and self.cover(node):
            return pieces
        if stem_name := tree.find(name, self.spare):
            return [stem_name]
        return [] if name in self.absent else None

    def all_but(self, stems: Collection[str]) -> list[str]:
        return [stem for stem in self.parts if stem not in stems]

    def cover(self, node: Place) -> bool:
        """Tell whether the track's stems under `node`, such as kick and snare under drums, hold all of its sound.

        They do if the track has every sub-stem. They also do if no broader stem, such as `other`, could hold the rest.
        """
        above = [stem for stem in self.parts if tree.is_under(node[:-1], tree.meaning(stem).place)]
        return tree.covers(self.parts, node) or not (above or any(map(tree.is_rest, self.parts)))

    def name_for(self, stems: Sequence[str]) -> str:
        """Return the name for the sum of `stems`, such as `bass`, `drums`, `no_bass`, `other` or `drums+other`."""
        return self._one_name(stems) or self.name_as_complement(stems) or self.name_as_other(stems)

    def name_as_complement(self, stems: Sequence[str]) -> str | None:
        lacking = self._one_name(self.all_but(stems))
        return lacking and without(lacking)

    def name_as_other(self, stems: Sequence[str]) -> str:
        """Join the stems' names with +. Minor stems may merge into `other`: drums and piano give `drums+other`."""
        if any(map(tree.is_rest, self.all_but(stems))) and not any(map(tree.is_rest, stems)):
            return "+".join(stems)  # the track's own `other` is not among them
        main = [stem for stem in stems if tree.is_main(stem) and not tree.is_rest(stem)]
        rest = [next(filter(tree.is_rest, stems), "other")] if len(main) < len(stems) else []
        return "+".join([*main, *rest])

    def _one_name(self, stems: Sequence[str]) -> str | None:
        if len(stems) < 2:
            return stems[0] if stems else None
        wholes = (node for node in tree.NODES if set(tree.under(node, self.parts)) == set(stems) and self.cover(node))
        return next((node[-1] for node in wholes), None)
