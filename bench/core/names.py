"""Making users' names for things safe to compare, to print and to use in a path."""

import itertools
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from bench.core.checksums import digest


def clean_name(name: str) -> str:
    """Return a file's name as NFC text, with any bytes that are not UTF-8 written as escapes."""
    return unicodedata.normalize("NFC", _bytes(name).decode("utf-8", "backslashreplace"))


def _bytes(name: str) -> bytes:
    try:
        return os.fsencode(name)
    except UnicodeEncodeError:  # it is text already, which this locale cannot spell
        return name.encode("utf-8", "surrogateescape")


def file_name(name: str) -> str:
    """Return `name` as one path component: unchanged if every system allows it, else cleaned and given a hash."""
    safe = re.sub(r'[\x00-\x1f<>:"/\\|?*]|^[. ]|[. ]$', "_", name)
    safe = re.sub(r"(?i)^(con|prn|aux|nul|com[0-9¹²³]|lpt[0-9¹²³])(?= *(\.|$))", r"\1_", safe)  # Windows's devices
    if safe == name and 0 < len(_bytes(name)) <= 240:
        return name
    return f"{safe[:50]}-{digest(name)[:8]}"


def case_twins(*groups: Iterable[str]) -> frozenset[str]:
    """Return the names that differ only in case from another in the same group. As files, they clash on Windows."""
    twins = set[str]()
    for names in groups:
        folded = {name: unicodedata.normalize("NFC", name.upper().casefold()) for name in names}
        counts = Counter(folded.values())
        twins |= {name for name, key in folded.items() if counts[key] > 1}
    return frozenset(twins)


def unlike_its_twins(name: str, twins: Collection[str]) -> str:
    """Return the name, with a hash added if it is in `twins`: the names that differ from another only in case."""
    return f"{name}-{digest(name)[:8]}" if name in twins else name


def as_files(name: str) -> tuple[str, str]:
    """Return the two file names that `name` can get: the usual one, and one with a hash for case clashes."""
    return file_name(name), file_name(unlike_its_twins(name, [name]))


def printable(text: str, keep: str = "") -> str:
    """Return the text with control characters escaped, so that a name cannot move the cursor or reorder a line."""
    pattern = r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
    return re.sub(pattern, lambda match: match[0] if match[0] in keep else ascii(match[0])[1:-1], text)


def slug(name: str) -> str:
    """Return a file name that is safe in LaTeX, a URL and any file system, and that differs for different names."""
    plain = re.sub(r"[^a-z0-9_]+", "-", unicodedata.normalize("NFKD", name).lower()).strip("-")[:60]
    return name if plain == name and name != "average" else f"{plain}-{digest(name)[:6]}".lstrip("-")


def short_names(paths: Collection[Path]) -> dict[Path, str]:
    """Return a short name for each path, with only enough folders to tell them apart, as in `s1/0.wav`, `s2/0.wav`."""
    for depth in itertools.count(1):
        names = {path: Path(*path.parts[-depth:]).as_posix() for path in paths}
        if len(set(names.values())) == len(names):
            break
    return names


def first_few(names: Sequence[str], limit: int = 3) -> str:
    return ", ".join(names[:limit]) + (", ..." if len(names) > limit else "")


def count(amount: int, noun: str) -> str:
    return f"{amount} {noun}{'' if amount == 1 else 's'}"
