"""This module reads the words that people use for stems, and gives their usual spelling. stems.toml lists them."""

import functools
import re
import tomllib
import unicodedata
from collections.abc import Collection, Sequence
from pathlib import Path

from bench.system.names import clean_name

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
