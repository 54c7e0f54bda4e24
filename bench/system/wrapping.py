"""This module breaks lines between words. A terminal would split a word, and `textwrap` would split --save-audio."""

import os
import re
import unicodedata
from typing import TextIO

# A word with the spaces before it. Quoted text, such as 'bench list', and a help's [default: x] count as one word.
_PHRASE = re.compile(r""" *(?:(?<!\S)\[default: [^]]*]|(?<!\w)'[^']*'(?!\w)|(?<!\w)"[^"]*"(?!\w)|[^ ])+""")
_WORD = re.compile(r" *[^ ]+")
_COMMAND = re.compile(r" +bench ")  # on an indented line of its own, to be pasted


def wrap(line: str, width: int, indent: str = "") -> list[str]:
    """Break a line into lines of up to `width` columns, with `indent` before all but the first. No word is split."""
    words = []
    for phrase in _PHRASE.findall(line):
        words += [phrase] if _columns(indent + phrase.lstrip()) <= width else _WORD.findall(phrase)
    return _filled(words, width, indent)


def fitted(text: str, stream: TextIO, indent: int = 0) -> str:
    """Return the text wrapped for the stream's terminal. For a file or a pipe it is unchanged, to stay searchable."""
    width = _terminal_width(stream)
    return "\n".join(_fitted_line(line, width, indent) for line in text.split("\n")) if width else text


def _fitted_line(line: str, width: int, indent: int) -> str:
    if _columns(line) <= width:
        return line
    margin = " " * (indent or len(line) - len(line.lstrip(" -")))
    if not _COMMAND.match(line):
        return "\n".join(wrap(line, width, margin))
    # A command must still run: it breaks only outside quotes, and only where a backslash continues a line.
    arguments = re.findall(r""" *(?:'[^']*'|"[^"]*"|[^ ])+""", line)
    return " \\\n".join(_filled(arguments, width - len(" \\"), margin + "  ")) if os.name == "posix" else line


def _filled(words: list[str], width: int, indent: str) -> list[str]:
    lines = words[:1] or [""]
    for word in words[1:]:
        if _columns(lines[-1] + word) <= width:
            lines[-1] += word
        else:
            word = word.lstrip(" ")
            lines.append(indent + word if _columns(indent + word) <= width else word)
    return lines


def _columns(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else not unicodedata.combining(char) for char in text)


def _terminal_width(stream: TextIO) -> int:
    stream = getattr(stream, "rich_proxied_file", stream)  # a progress bar stands in for the stream
    try:
        width = os.get_terminal_size(stream.fileno()).columns
    except (AttributeError, OSError, ValueError):
        return 0
    stated = os.environ.get("COLUMNS", "")
    return int(stated) if stated.isdecimal() else width
