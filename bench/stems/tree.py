"""This module is step 1 of pairing: it looks names up in the hierarchy of stems, where `kick` is under `drums`."""

import functools
from collections.abc import Collection, Iterable
from typing import NamedTuple

from bench.stems.words import DATA, PLACES, Place, families, lacks, place_of, places_within, stem_names, target_name

NODES: list[Place] = sorted(dict.fromkeys(PLACES.values()), key=len, reverse=True)  # children before their parents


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
