"""What can go wrong with a name in Excel's plain CSV, whose code page has to be guessed."""

import re
import unicodedata
from collections.abc import Collection

from bench.system.files import _GUESSED_CODE_PAGE

# Those of Windows and of a Mac, and UTF-8 for a file that was joined from several.
_ENCODINGS = (*(f"cp{page}" for page in (874, 932, 936, 949, 950, *range(1250, 1259))), "mac_roman", "utf-8")
_UNSURE = re.compile(r"(?:[^\x00-\x7f]|\?)+")  # Excel writes a question mark for a letter that its code page lacks


def is_in_doubt(name: str, known: Collection[str]) -> bool:
    """Return whether a name might mean another of the known ones, or none, if the code page was guessed wrongly."""
    if not _UNSURE.search(name):
        return False
    return [each for each in known if _UNSURE.sub("?", each) == _UNSURE.sub("?", name)] != [name]


def misreadings(name: str) -> set[str]:
    """Return the other ways in which a name may be read after Excel has saved it. "Jiří" may become "Jiøí"."""
    composed = unicodedata.normalize("NFC", name)
    saved = [composed.encode(encoding, "replace") for encoding in _ENCODINGS]
    saved.append(b"".join(map(_nearest_letter, composed)))
    return {data.decode(_GUESSED_CODE_PAGE, "replace") for data in saved} - {name}


def _nearest_letter(letter: str) -> bytes:
    """Encode a letter as Windows may, which drops an accent that the code page lacks."""
    bare = unicodedata.normalize("NFD", letter)[0]
    return letter.encode(_GUESSED_CODE_PAGE, "ignore") or bare.encode(_GUESSED_CODE_PAGE, "replace")
