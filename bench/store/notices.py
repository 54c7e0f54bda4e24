"""Warnings and failures that repeat from track to track, said once."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

Notice = Mapping[str, Any]  # as in run.json: a track, an algorithm and a text


def kind(notice: Notice, text: str) -> tuple[str, str]:
    """What like notices share: all but their track's name and their figures."""
    track, said = notice.get("track", ""), notice.get(text, "")
    nameless = re.sub(rf"(?<![^\W_]){re.escape(track)}(?![^\W_])", "#", said) if track else said
    return notice.get("algorithm", ""), re.sub(r"[-+]?\d[\d.]*", "#", nameless)


def alike(notices: Iterable[Notice], text: str) -> list[list[Notice]]:
    """In groups, by the field that holds their text."""
    same: dict[tuple[str, str], list[Notice]] = defaultdict(list)
    for notice in notices:
        same[notice.get("algorithm", ""), notice.get(text, "")].append(notice)
    groups: dict[tuple[str, str], list[Notice]] = defaultdict(list)
    for own in same.values():
        groups[kind(own[0] if len(own) == 1 else {**own[0], "track": ""}, text)] += own
    return list(groups.values())


def line(group: list[Notice], text: str, verb: str = "") -> str:
    """`NNM on a, b, c and 10 more tracks: ...`. Where the figures differ, they are the first track's."""
    first, names = group[0], list(dict.fromkeys(filter(None, (notice.get("track") for notice in group))))
    more = f" and {len(names) - 3} more track{'s' * (len(names) > 4)}" if len(names) > 3 else ""
    who = " ".join(filter(None, [first.get("algorithm"), verb]))
    where = " on ".join(filter(None, [who, ", ".join(names[:3]) + more]))
    said = list(dict.fromkeys(notice.get(text, "") for notice in group))
    example = "" if len(said) == 1 else f" (and {len(said) - 1} more like it; run.json has each)"
    return ": ".join(filter(None, [where, said[0] + example]))


def lines(notices: Iterable[Notice]) -> list[str]:
    """A line for each group of like warnings or guesses."""
    return [line(group, "message") for group in alike(notices, "message")]
