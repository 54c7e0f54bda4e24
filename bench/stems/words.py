"""The words that people use for stems, and their usual spelling. The words themselves are in stems.toml."""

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
    """The usual name for a stem: `Vocal` is `vocals`, `no_vocals` is `accompaniment`, `No Drum` is `no_drums`."""
    name = clean_name(name).strip().lower()
    joined = re.sub(r"[ -]", "_", name)
    first, _, rest = joined.partition("_")
    if first in NEGATIONS and rest:
        return without(TARGETS.get(rest, rest))
    return TARGETS.get(joined, name)


def spelling(name: str) -> str:
    """As `target_name`, but an unclear word such as `backing` is left for `stem_names` to read."""
    return word if (word := name.strip().lower()) in DATA["unclear"] else target_name(name)


def stem_names(names: Sequence[str], kept: Collection[str] = ("inst", "music")) -> list[str]:
    """The usual name of each of one track's stems, or of one system's outputs.

    An unclear word goes by its neighbours: `backing` is the accompaniment beside `vocals` alone, and backing vocals
    beside `drums` and `bass`. The words in `kept` are left as they are.
    """
    usual = list(map(spelling, names))
    clear = {place[-1] if (place := place_of(name)) else name for name in usual if name not in DATA["unclear"]}

    def keeps_its_meaning(word: str) -> bool:
        sets = (neighbours.split() for neighbours in DATA["unclear"][word])
        return word in kept or any(all((n.lstrip("-") in clear) != n.startswith("-") for n in own) for own in sets)

    return ["accompaniment" if name in DATA["unclear"] and not keeps_its_meaning(name) else name for name in usual]


def estimate_name(name: str, stems: Collection[str] = ()) -> str:
    """In an estimate's name, `inst` and `music` are the accompaniment, unless the dataset has such a stem."""
    return stem_names([name], stems)[0] if name in ("inst", "music") else name


def without(stem: str) -> str:
    """The name of everything but that stem."""
    return "accompaniment" if stem == "vocals" else f"no_{stem}"


def lacks(name: str) -> str | None:
    """The stem that `accompaniment` or `no_drums` leaves out; None for any other name."""
    return "vocals" if name == "accompaniment" else name[3:] if name.startswith("no_") else None


def place_of(name: str) -> Place:
    """The stem that is called exactly that, as `Lead Vox` and `hi-hats` are. Empty if there is none."""
    parts = re.findall(r"[^\W_]+", _spaced(name))
    for key in ("_".join(parts), "_".join(TARGETS[w] if TARGETS.get(w) in MAIN else w for w in parts)):
        for spelling in (key, f"{key}s", key.removesuffix("s")):
            if spelling in PLACES:
                return PLACES[spelling]
    return ()


@functools.lru_cache(maxsize=4096)
def places_within(name: str) -> tuple[Place, ...]:
    """The stems that the words of a free name speak of: `09_LeadVox2` of the vocals, and of the lead vocals."""
    text = " ".join(re.findall(r"[^\W\d_]+", _spaced(name)))
    for pattern, meaning in {**DATA["compounds"], rf"({'|'.join(NEGATIONS)}) \w+": "other"}.items():
        text = re.sub(rf"\b(?:{pattern})\b", meaning, text)
    said = text.split()
    phrases = [" ".join(said[at : at + size]) for size in (1, 2) for at in range(len(said) - size + 1)]
    found = [place_of(phrase) for phrase in phrases if phrase not in DATA["kinds"]["doubtful"]]
    found += [(stem,) for stem, own in DATA["words"].items() if any(re.fullmatch("|".join(own), w) for w in said)]
    return tuple(dict.fromkeys(filter(None, found)))


def families(name: str) -> list[str]:
    """What a freely named stem, such as `09_LeadVox2`, may belong to: of MAIN, or else guitar or piano."""
    found = [stem for stem in _FAMILIES if any(place[0] == stem for place in places_within(name))]
    return [stem for stem in found if stem in MAIN] or found


def family(name: str) -> str:
    """The one family of that name, or `other`."""
    return found[0] if len(found := families(name)) == 1 else "other"


def _spaced(name: str) -> str:
    """In lower case, with the words of CamelCase apart."""
    return re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", unicodedata.normalize("NFKC", name)
    ).casefold()
