"""Quoting commands for the user's shell, so that the commands we print or record can be pasted."""

import functools
import re
import shlex
import sys
from collections.abc import Iterable

_NEEDS_NO_QUOTES = re.compile(r"[\w./:=+-]+")  # in cmd, PowerShell and Git Bash alike
_EXPANDED_IN_DOUBLE_QUOTES = re.compile('[$`"\u201c-\u201e]')  # by PowerShell, which takes curly quotes for straight


def command(words: Iterable[str]) -> str:
    return " ".join(map(quoted, words))


def quoted(word: str) -> str:
    """Quote one argument for the user's shell, if needed. On Windows, prefer double quotes, which cmd requires."""
    if sys.platform != "win32":
        return shlex.quote(word)  # noqa: TID251
    if _NEEDS_NO_QUOTES.fullmatch(word):
        return word
    if _EXPANDED_IN_DOUBLE_QUOTES.search(word):
        if _windows_shell() in ("powershell", "pwsh"):
            return "'" + re.sub("(['\u2018-\u201b])", r"\1\1", word) + "'"
        if _windows_shell() == "bash":
            return shlex.quote(word)  # noqa: TID251
    return in_double_quotes(word)


def pattern(text: str) -> str:
    """Quote a path pattern for the user's shell. Use double quotes, as the docs do, unless they would be unsafe."""
    return quoted(text) if re.search(r'[$`"!\\]', text) else f'"{text}"'


def in_double_quotes(word: str) -> str:
    """Return the word quoted for cmd. Windows programs read doubled backslashes before a quote as single ones."""
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'


@functools.cache
def _windows_shell() -> str:
    """Return the name of the nearest shell among this process's ancestors, or "cmd" if there is none."""
    import psutil

    try:
        names = (parent.name().lower().removesuffix(".exe") for parent in psutil.Process().parents())
        return next((name for name in names if name in ("cmd", "powershell", "pwsh", "bash")), "cmd")
    except (psutil.Error, OSError):
        return "cmd"
