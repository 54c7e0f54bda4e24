"""The tree of stems, where `kick` is under `drums`: what names mean, and which add up to a target. See stems.toml."""

import functools
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bench.core.names import clean_name

DATA = tomllib.loads(Path(__file__).with_name("stems.toml").read_text(encoding="utf-8"))

MAIN = ("vocals", "drums", "bass")  # with `other`, the four stems
NEGATIONS = ("no", "minus", "without")

Place = tuple[str, ...]  # in the tree, such as ("drums", "cymbals", "ride")

# Every name of a stem in the tree.
PLACES: dict[str, Place] = {
    name: tuple(path.split("/")) for path, more in DATA["stems"].items() for name in (path.split("/")[-1], *more)
}
# The names that are always given in their usual spelling. Any other stem keeps the name that its dataset gives it.
TARGETS: dict[str, str] = {
    **{name: place[0] for name, place in PLACES.items() if len(place) == 1 and place[0] in MAIN},
    **{name: usual for usual, more in DATA["others"].items() for name in (usual, *more)},
    **dict.fromkeys(("backing", "karaoke"), "accompaniment"),  # on their own; see `stem_names`
}
_FAMILIES = (*MAIN, "guitar", "piano")

NODES: list[Place] = sorted(dict.fromkeys(PLACES.values()), key=len, reverse=True)  # children before their parents


def target_name(name: str) -> str:
    """Return a stem's usual name: `Vocal` is `vocals`, `no_vocals` is `accompaniment`, `No Drum` is `no_drums`."""
    name = clean_name(name).strip().lower()
    joined = re.sub(r"[ -]", "_", name)
    first, _, rest = joined.partition("_")
    if first in NEGATIONS and rest:
        return without(TARGETS.get(rest, rest))
    return TARGETS.get(joined, name)


def spelling(name: str) -> str:
    """Return a stem's usual name. An ambiguous word such as `backing` is only trimmed and put in lower case."""
    return word if (word := name.strip().lower()) in DATA["unclear"] else target_name(name)


def stem_names(names: Sequence[str], kept: Collection[str] = ("inst", "music")) -> list[str]:
    """Return the usual name of each of one track's stems, or of one system's outputs.

    The meaning of an ambiguous word depends on the other names. `backing` becomes `accompaniment` beside `vocals`
    alone, but stays `backing` beside `drums` and `bass`. An ambiguous word in `kept` never becomes `accompaniment`.
    """
    usual = list(map(spelling, names))
    clear = {place[-1] if (place := place_of(name)) else name for name in usual if name not in DATA["unclear"]}

    def keeps_its_meaning(word: str) -> bool:
        sets = (neighbours.split() for neighbours in DATA["unclear"][word])
        return word in kept or any(all((n.lstrip("-") in clear) != n.startswith("-") for n in group) for group in sets)

    return ["accompaniment" if name in DATA["unclear"] and not keeps_its_meaning(name) else name for name in usual]


def without(stem: str) -> str:
    """Return the name of everything but `stem`, such as `no_drums` or `accompaniment`."""
    return "accompaniment" if stem == "vocals" else f"no_{stem}"


def lacks(name: str) -> str | None:
    """Return the stem that `accompaniment` or `no_drums` leaves out, or None. `name` must have its usual spelling."""
    return "vocals" if name == "accompaniment" else name[3:] if name.startswith("no_") else None


def place_of(name: str) -> Place:
    """Return a stem's path in the stem hierarchy, or () if unknown. `Lead Vox` gives ("vocals", "lead_vocals")."""
    parts = re.findall(r"[^\W_]+", _spaced(name))
    for key in ("_".join(parts), "_".join(TARGETS[w] if TARGETS.get(w) in MAIN else w for w in parts)):
        for spelling in (key, f"{key}s", key.removesuffix("s")):
            if spelling in PLACES:
                return PLACES[spelling]
    return ()


@functools.lru_cache(maxsize=4096)
def places_within(name: str) -> tuple[Place, ...]:
    """Return the stems that a name mentions, as paths in the hierarchy: `09_LeadVox2` gives vocals and lead vocals."""
    text = " ".join(re.findall(r"[^\W\d_]+", _spaced(name)))
    for pattern, meaning in {**DATA["compounds"], rf"({'|'.join(NEGATIONS)}) \w+": "other"}.items():
        text = re.sub(rf"\b(?:{pattern})\b", meaning, text)
    said = text.split()
    phrases = [" ".join(said[at : at + size]) for size in (1, 2) for at in range(len(said) - size + 1)]
    places = [place_of(phrase) for phrase in phrases if phrase not in DATA["kinds"]["doubtful"]]
    places += [(stem,) for stem, forms in DATA["words"].items() if any(re.fullmatch("|".join(forms), w) for w in said)]
    return tuple(dict.fromkeys(filter(None, places)))


def families(name: str) -> list[str]:
    """Return which of vocals, drums and bass a name mentions. If it has none of them, look for guitar and piano."""
    named = [stem for stem in _FAMILIES if any(place[0] == stem for place in places_within(name))]
    return [stem for stem in named if stem in MAIN] or named


def family(name: str) -> str:
    """Return the instrument family that a name mentions, as `drums` for `Kick_02`, or `other` if none or several."""
    return named[0] if len(named := families(name)) == 1 else "other"


def _spaced(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name)
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain).casefold()


class Meaning(NamedTuple):
    place: Place  # empty for a name that the tree does not know
    whole: bool  # it is that stem, as `kick` is, and not just some part of it, as `kick_in` is


@functools.lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning:
    if place := place_of(name):
        return Meaning(place, True)
    places = () if left_out(name) else places_within(name)
    if named_families := families(name):
        places = tuple(place for place in places if place[0] in named_families)
    deepest = [place for place in places if not any(is_under(other, place) and other != place for other in places)]
    common = (node for node in NODES if deepest and all(is_under(place, node) for place in deepest))
    return Meaning(next(common, ()), False)


def left_out(name: str) -> str | None:
    """Return the stem that a name such as `instrumental` or `no_drums` leaves out, or None for any other name."""
    return None if place_of(name) else lacks(target_name(name))


def same(first: str, second: str) -> bool:
    """Tell whether two names mean the same stem, as `dialog` and `speech` do."""
    if (a := left_out(first)) and (b := left_out(second)):
        return same(a, b)
    if meaning(first).whole or meaning(second).whole:
        return meaning(first) == meaning(second)
    return target_name(first) == target_name(second)


def find(name: str, names: Collection[str]) -> str | None:
    """Return the one of `names` that means the same stem as `name`, preferring an exact match, or None."""
    return name if name in names else next((other for other in names if same(name, other)), None)


def outputs_called(word: str, outputs: Collection[str]) -> list[str] | None:
    """Return a one-item list of the output that a user's `word` refers to, or None. Synonyms count."""
    output = find(word, outputs) or find(stem_names([word], ())[0], outputs)
    return [output] if output else None


def is_rest(name: str) -> bool:
    """Tell whether `name` is that of a catch-all stem, such as `other`, `accompaniment` or `no_drums`."""
    return target_name(name) in DATA["kinds"]["rest"] or left_out(name) is not None


def is_main(name: str) -> bool:
    return any(stem in DATA["kinds"]["main"] for stem in meaning(name).place[:1])


def is_under(place: Place, node: Place) -> bool:
    return bool(node) and place[: len(node)] == node


def under(node: Place, names: Iterable[str]) -> list[str]:
    return [name for name in names if is_under(meaning(name).place, node)]


def may_overlap(first: str, second: str) -> bool:
    a, b = meaning(first).place, meaning(second).place
    return is_under(a, b) or is_under(b, a)


def is_piece_of(piece: str, whole: str) -> bool:
    return meaning(whole).whole and meaning(piece) != meaning(whole) and bool(under(meaning(whole).place, [piece]))


def covers(names: Collection[str], node: Place) -> bool:
    """Tell whether `names` include the stem `node`, or else sub-stems that together make up all of it."""
    children = [place for place in NODES if place[:-1] == node]
    return Meaning(node, True) in map(meaning, names) or (bool(children) and all(covers(names, c) for c in children))


@dataclass(frozen=True)
class Side:
    parts: Sequence[str]  # a system's outputs that do not overlap, or a track's stems that add up to the mixture
    spare: Sequence[str] = ()  # the redundant ones: submixes, copies and sub-stems of the parts

    @property
    def names(self) -> list[str]:
        return [*self.parts, *self.spare]


@dataclass(frozen=True)
class References(Side):
    absent: Collection[str] = ()  # stems that the track is known to lack

    @classmethod
    def by_name(cls, stems: Sequence[str], absent: Collection[str] = ()) -> "References":
        """Sort a track's stems into parts of the mixture and submixes, such as `accompaniment` beside `drums`."""
        rhythm = {"drums", "bass"} & set(stems)
        spare = [name for name in stems if left_out(name) and rhythm - {left_out(name)}]
        return cls([name for name in stems if name not in spare], spare, absent)

    def called(self, name: str) -> list[str] | None:
        """Return the stems that sum to the target `name`. Return [] if it is known to be absent, None if unknown."""
        if stem_name := find(name, self.parts):
            return [stem_name]
        if stem := left_out(name):
            lacking = self.called(stem)
            return None if lacking is None or not set(lacking) <= set(self.parts) else self.all_but(lacking)
        pieces = under(node := place_of(name), self.parts)
        if pieces and self.cover(node):
            return pieces
        if stem_name := find(name, self.spare):
            return [stem_name]
        return [] if name in self.absent else None

    def all_but(self, stems: Collection[str]) -> list[str]:
        return [stem for stem in self.parts if stem not in stems]

    def cover(self, node: Place) -> bool:
        """Tell whether the track's stems under `node`, such as kick and snare under drums, hold all of its sound.

        They do if the track has every sub-stem. They also do if no broader stem, such as `other`, could hold the rest.
        """
        above = [stem for stem in self.parts if is_under(node[:-1], meaning(stem).place)]
        return covers(self.parts, node) or not (above or any(map(is_rest, self.parts)))

    def name_for(self, stems: Sequence[str]) -> str:
        """Return the name for the sum of `stems`, such as `bass`, `drums`, `no_bass`, `other` or `drums+other`."""
        return self._one_name(stems) or self.name_as_complement(stems) or self.name_as_other(stems)

    def name_as_complement(self, stems: Sequence[str]) -> str | None:
        lacking = self._one_name(self.all_but(stems))
        return lacking and without(lacking)

    def name_as_other(self, stems: Sequence[str]) -> str:
        """Join the stems' names with +. Minor stems may merge into `other`: drums and piano give `drums+other`."""
        if any(map(is_rest, self.all_but(stems))) and not any(map(is_rest, stems)):
            return "+".join(stems)  # the track's own `other` is not among them
        main = [stem for stem in stems if is_main(stem) and not is_rest(stem)]
        rest = [next(filter(is_rest, stems), "other")] if len(main) < len(stems) else []
        return "+".join([*main, *rest])

    def _one_name(self, stems: Sequence[str]) -> str | None:
        if len(stems) < 2:
            return stems[0] if stems else None
        wholes = (node for node in NODES if set(under(node, self.parts)) == set(stems) and self.cover(node))
        return next((node[-1] for node in wholes), None)
