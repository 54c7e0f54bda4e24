"""This module groups a run's notices (its warnings, guesses and failures), so that like ones are said only once.

`bench.system._wording` has the kinds of notice and their words.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from bench.errors import brief
from bench.system._wording import FREE_TEXT, KINDS
from bench.system.names import count, first_few

Notice = Mapping[str, Any]  # as in run.json: a track, an algorithm and a text, with a kind, a target and figures

_NAMED_TRACKS = 3
_NAMED_SYSTEMS = 6


class _Line(str):
    """A _Line is a message that sums up similar warnings. `gist` names the problem, without tracks or numbers."""

    gist: str


def kind(notice: Notice, text: str) -> tuple[str, str]:
    """Return the key for grouping similar warnings or failures: their system, then their type and target."""
    return notice.get("algorithm", ""), f"{_gist(notice, text)}\n{notice.get('target', '')}"


def _gist(notice: Notice, text: str) -> str:
    """Return text that is the same for all warnings about one problem: their type, and any details that define it.

    For free text, such as a model's exception, this is the message without the track's name or numbers.
    """
    if not (known := KINDS.get(notice.get("kind", ""))):
        return _masked(notice.get(text, ""), notice.get("track", ""))
    figures = (str(notice.get("figures", {}).get(name)) for name in known.told_apart_by)
    return "\n".join([notice["kind"], *(_masked(figure, notice.get("track", "")) for figure in figures)])


def _masked(text: str, track: str) -> str:
    nameless = re.sub(rf"(?<![^\W_]){re.escape(track)}(?![^\W_])", "#", text) if track else text
    return re.sub(r"[-+]?\d[\d.]*", "#", nameless)


def alike(notices: Iterable[Notice], text: str) -> list[list[Notice]]:
    """Group warnings or failures by system, type and target. `text` is the key under which each has its message."""
    same: dict[tuple[str, str], list[Notice]] = defaultdict(list)
    for notice in notices:
        same[notice.get("algorithm", ""), notice.get(text, "")].append(notice)
    groups: dict[tuple[str, str], list[Notice]] = defaultdict(list)
    for equal in same.values():  # words that several tracks share do not name any of them
        groups[kind(equal[0] if len(equal) == 1 else {**equal[0], "track": ""}, text)] += equal
    return list(groups.values())


def line(group: list[Notice], text: str, verb: str = "", tracks: int = 0) -> str:
    """Sum up similar warnings in one line, as in `NNM on a, b, c and 10 more tracks: <the first one's message>`.

    `text` is the key of each warning's message. `tracks` is the run's track count, for saying `on all 13 tracks`.
    """
    systems = first_few(_distinct(group, "algorithm"), _NAMED_SYSTEMS)
    where = " on ".join(filter(None, [f"{systems} {verb}".strip(), _places(group, tracks)]))
    if tracks > 1 and not (systems or verb) and len(_distinct(group, "track")) == tracks:
        where = f"on {where}"
    said = _Line(": ".join(filter(None, [where, brief(group[0].get(text, "")) + _others(group, text)])))
    said.gist = "\n".join([_gist(group[0], text), *_distinct(group, "target")])
    return said


def lines(notices: Iterable[Notice], tracks: int = 0) -> list[str]:
    """Return one line for each group of similar warnings, or of messages about what was guessed.

    Targets share a line if they have the same problem on the same tracks. Systems share one if their messages match.
    """
    over_targets: dict[object, list[Notice]] = defaultdict(list)
    for group in alike(notices, "message"):
        places = frozenset(_distinct(group, "track"))
        over_targets[group[0].get("algorithm"), _gist(group[0], "message"), places] += group
    over_systems: dict[object, list[Notice]] = defaultdict(list)
    for group in over_targets.values():
        said = frozenset((notice.get("track"), notice.get("message")) for notice in group)
        over_systems[bool(group[0].get("algorithm")), said] += group
    return [line(group, "message", tracks=tracks) for group in over_systems.values()]


def _distinct(group: Iterable[Notice], field: str) -> list[str]:
    return list(dict.fromkeys(notice[field] for notice in group if notice.get(field)))


def _places(group: list[Notice], tracks: int) -> str:
    names = _distinct(group, "track")
    if len(names) == tracks > 1:
        return "both tracks" if tracks == 2 else f"all {tracks} tracks"
    more = len(names) - _NAMED_TRACKS
    return ", ".join(names[:_NAMED_TRACKS]) + (f" and {count(more, 'more track')}" if more > 0 else "")


def _others(group: list[Notice], text: str) -> str:
    """Return a suffix such as ` (likewise for bass)` if a group's warnings are not all worded alike, or else ""."""
    wordings, other_targets = len(_distinct(group, text)), _distinct(group, "target")[1:]
    if wordings < 2:
        return ""
    if wordings == 1 + len(other_targets) and len(set(map(_numbers, group))) == 1:
        return f" (likewise for {', '.join(other_targets)})"
    targets = f", also for {', '.join(other_targets)}" if other_targets else ""
    return f" (and {wordings - 1} more like it{targets}; run.json has each)"


def _numbers(notice: Notice) -> str:
    """Return the numbers that a warning reports, as one string for comparing it with other warnings."""
    return repr([figure for figure in notice.get("figures", {}).values() if not isinstance(figure, str)])


def _with_fields(warning: Notice) -> Notice:
    """Return the warning with `kind` and `target` set. Older runs lack both, so they are inferred from the message."""
    if "kind" in warning:
        return warning
    message = warning.get("message", "")
    subject = re.match(r"the (\S+) estimate\b", message)
    filled = {**warning, "kind": FREE_TEXT, "target": subject[1] if subject else ""}
    if message.startswith("its audio was not saved"):
        return {**filled, "kind": "audio not saved", "figures": {"reason": message}}
    if muted := re.match(r"(\d+) of (\d+) frames were dropped", message):
        return {**filled, "kind": "muted frames", "figures": {"dropped": int(muted[1]), "frames": int(muted[2])}}
    if late := re.search(r"looks (\d+) samples \S+ ms\) (late|early)", message):
        return {**filled, "kind": "delayed", "figures": {"lag": int(late[1]) * (1 if late[2] == "late" else -1)}}
    if subject and "drifts: it is" in message:
        return {**filled, "kind": "drifting"}
    kinds = (kind for kind in ("rescaled", "silent") if kind in message)
    return {**filled, "kind": next(kinds, FREE_TEXT)}
