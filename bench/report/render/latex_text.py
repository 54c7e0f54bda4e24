"""This module turns any text into LaTeX that pdflatex accepts, prints literally, and can break across lines."""

import functools
import math
import re
import unicodedata

from bench.system.names import printable

_SPECIAL = {
    **{char: "\\" + char for char in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    "[": "{[}",
    "]": "{]}",
    "“": "``",
    "”": "''",
    "‘": "`{}",
    "’": "'{}",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "…": r"\dots{}",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
    "¶": r"\P{}",
    "−": "$-$",
    "×": r"$\times$",
    "±": r"$\pm$",
    "↑": r"$^\uparrow$",
    "↓": r"$^\downarrow$",
}
_LETTERS = set("ßæÆœŒøØłŁðÐþÞđĐı¡¿«»°£€")
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327\u0328")
# In ems, at 10 points: the widest of Computer Modern, Latin Modern and Times, as pdflatex measures them.
_WIDTHS = {
    char: ems
    for ems, chars in {
        0.28: "il.,:;'",
        0.34: "fj[]-!",
        0.4: " Irst()",
        0.45: "cez",
        0.5: "ago0123456789/*?†‡§¶–“”↑↓",
        0.56: "JSbdhknpquvxy",
        0.69: "ZLFEP",
        0.75: "BCTRAHNUVXYw_",
        0.79: "DGKOQ=+&±−",
        0.93: "mM@%#",
        1.06: "WÆŒæœ—…",
    }.items()
    for char in chars
}


@functools.lru_cache(maxsize=4096)
def escape(text: str, *, limit: float = 24) -> str:
    """Return text as LaTeX. A line may break within any word wider than `limit` ems, by preference at punctuation.

    A character that the standard fonts lack is written as its code, such as [U+6B4C].
    """
    out = []
    for word in re.split("( )", _shown(text)):
        pieces = re.split(r"(?<=[_/,=-])|(?=\[)", word) if width(word) > limit else [word]
        pieces = [part for piece in pieces if piece for part in (piece if width(piece) > limit else [piece])]
        escaped = ("".join(_SPECIAL.get(char, char) for char in piece) for piece in pieces)
        out.append(r"\allowbreak{}".join(re.sub(r"([-,])(?=\1)", r"\1{}", piece) for piece in escaped))
    return "".join(out)


def numeric(text: str) -> str:
    return re.sub(r"\binf\b", r"$\\infty$", re.sub(r"(?<![\w}])-(?=\d|inf)", "$-$", escape(text, limit=math.inf)))


@functools.lru_cache(maxsize=4096)
def width(text: str) -> float:
    """Return an upper estimate of the text's width in ems."""
    return sum(_WIDTHS.get(char, 0.82 if char.isupper() or not char.isalpha() else 0.58) for char in _shown(text))


def needs_t1(text: str) -> bool:
    """Return whether the text has a character that LaTeX's default font encoding would refuse or misprint."""
    return bool(re.search('["«»ðÐþÞđĐ\u0328]', unicodedata.normalize("NFD", _shown(text))))


def _shown(text: str) -> str:
    return "".join(char if _has_glyph(char) else f"[U+{ord(char):04X}]" for char in printable(text))


def _has_glyph(char: str) -> bool:
    if char.isascii() or char in _SPECIAL or char in _LETTERS:
        return True
    base, *marks = list(unicodedata.normalize("NFD", char))
    return char < "\u0180" and base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS
