"""A track's stems, by name alone: which of them make up a target, and what a sum of them is called."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from bench.stems import tree
from bench.stems.words import Place, place_of, without


class References(NamedTuple):
    parts: Sequence[str]  # which add up to the mixture
    spare: Sequence[str] = ()  # submixes, copies and pieces of those
    absent: Collection[str] = ()  # stems that the track is known to lack

    @classmethod
    def by_name(cls, stems: Sequence[str], absent: Collection[str] = ()) -> "References":
        """With no audio to ask, an accompaniment beside drums or bass is taken for their submix."""
        spare = [
            name for name in stems if tree.left_out(name) and {"drums", "bass"} & set(stems) - {tree.left_out(name)}
        ]
        return cls([name for name in stems if name not in spare], spare, absent)

    @property
    def names(self) -> list[str]:
        return [*self.parts, *self.spare]

    def called(self, name: str) -> list[str] | None:
        """The stems that make up exactly that. None if the track does not set it apart."""
        if found := tree.find(name, self.parts):
            return [found]
        if stem := tree.left_out(name):
            own = self.called(stem)
            return None if own is None or not set(own) <= set(self.parts) else self.all_but(own)
        pieces = tree.under(node := place_of(name), self.parts)
        if pieces and self.cover(node):
            return pieces
        if found := tree.find(name, self.spare):
            return [found]
        return [] if name in self.absent else None

    def all_but(self, stems: Collection[str]) -> list[str]:
        return [stem for stem in self.parts if stem not in stems]

    def cover(self, node: Place) -> bool:
        """Whether its pieces of that stem are all of it: by the tree, or since no other stem could hold any."""
        above = [each for each in self.parts if tree.is_under(node[:-1], tree.meaning(each).place)]
        return tree.covers(self.parts, node) or not (above or any(map(tree.is_rest, self.parts)))

    def name_for(self, stems: Sequence[str]) -> str:
        """What the dataset would call that sum: `bass`, `drums`, `no_bass`, `other` or `drums+other`."""
        return self._one_name(stems) or self.name_as_complement(stems) or self.name_as_other(stems)

    def name_as_complement(self, stems: Sequence[str]) -> str | None:
        lacking = self._one_name(self.all_but(stems))
        return lacking and without(lacking)

    def name_as_other(self, stems: Sequence[str]) -> str:
        """Guitar, piano and the like go under the name `other`. Drums and bass are named."""
        if any(map(tree.is_rest, self.all_but(stems))) and not any(map(tree.is_rest, stems)):
            return "+".join(stems)  # the track's own `other` is not among them
        main = [stem for stem in stems if tree.is_main(stem) and not tree.is_rest(stem)]
        rest = [next(filter(tree.is_rest, stems), "other")] if len(main) < len(stems) else []
        return "+".join([*main, *rest])

    def _one_name(self, stems: Sequence[str]) -> str | None:
        """That of a single stem, or of the stem whose pieces those are."""
        if len(stems) < 2:
            return stems[0] if stems else None
        wholes = (node for node in tree.NODES if set(tree.under(node, self.parts)) == set(stems) and self.cover(node))
        return next((node[-1] for node in wholes), None)
