"""The words that people use for stems."""

import re
import unicodedata
from collections.abc import Collection

from bench.system.names import clean_name

_ALIASES = {
    "mixture": ("mix", "full_mix", "mixdown"),
    "vocals": ("vocal", "voice", "voices", "vox", "acapella", "acappella"),
    "accompaniment": (
        *("instrumental", "instrum", "instruments", "backing", "backing_track", "accomp", "karaoke"),
        *("novocals", "non_vocals"),
    ),
    "drums": ("drum",),
    "other": ("others",),
}
TARGETS = {alias: target for target, aliases in _ALIASES.items() for alias in (target, *aliases)}
NEGATIONS = ("no", "minus", "without")
MAIN = ("vocals", "drums", "bass")  # with `other`, the four stems

_FAMILIES = {
    "vocals": r"\w*(vox|vocals?)|(vox|vocal)\w*|voices?|vocs?|bg?vs?|lv|choirs?|singers?|rap|adlibs?|acapp?ella"
    r"|backing",
    "drums": r"\w*drums?|drum\w+|kit|kicks?|kik|snares?|snr|(hi)?hats?|hh|(rack|floor)?toms?|cymbals?|crash(es)?|rides?"
    r"|overheads?|ohs?|percs?|percussion|claps?|rim(shot)?s?|shakers?|tamb(ourine)?s?|congas?|bongos?|cowbell"
    r"|(break)?beats?",
    "bass": r"(sub|synth|contra|double)?bass(es|di|amp|line|gtr|guitar|synth)?|sub",
    "guitar": r"\w*(guitars?|gtrs?)|guit",
    "piano": r"pianos?|pno",
}
# Pairs of words that mean something else than either alone.
_COMPOUNDS = {
    r"bass ?drums?|(sub|bass) ?kick": "drum",
    r"bass (clarinet|trombone|sax\w*|flute)|steel drums?|backing track": "other",
    r"backing (?=[a-z])": "",
}


def target_name(name: str) -> str:
    """The usual name for a stem: `Vocal` is `vocals`, `no_vocals` is `accompaniment`, `No Drum` is `no_drums`."""
    name = clean_name(name).strip().lower()
    joined = re.sub(r"[ -]", "_", name)
    first, _, rest = joined.partition("_")
    if first in NEGATIONS and rest:
        return without(TARGETS.get(rest, rest))
    return TARGETS.get(joined, name)


def estimate_name(name: str, stems: Collection[str] = ()) -> str:
    """In an estimate's name, `inst` and `music` are the accompaniment, unless the dataset has such a stem."""
    return "accompaniment" if name in ("inst", "music") and name not in stems else name


def without(stem: str) -> str:
    """The name of everything but that stem."""
    return "accompaniment" if stem == "vocals" else f"no_{stem}"


def lacks(name: str) -> str | None:
    """The stem that `accompaniment` or `no_drums` leaves out; None for any other name."""
    return "vocals" if name == "accompaniment" else name[3:] if name.startswith("no_") else None


def families(name: str) -> list[str]:
    """What a freely named stem, such as `09_LeadVox2`, may belong to: of MAIN, or else guitar or piano."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", unicodedata.normalize("NFKC", name))
    text = " ".join(re.findall(r"[^\W\d_]+", spaced.casefold()))
    for pattern, meaning in {**_COMPOUNDS, rf"({'|'.join(NEGATIONS)}) \w+": "other"}.items():
        text = re.sub(rf"\b(?:{pattern})\b", meaning, text)
    found = [family for family, words in _FAMILIES.items() if any(re.fullmatch(words, word) for word in text.split())]
    return [family for family in found if family in MAIN] or found


def family(name: str) -> str:
    """The one family of that name, or `other`."""
    return found[0] if len(found := families(name)) == 1 else "other"
