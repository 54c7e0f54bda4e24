"""This module groups a run's notices (its warnings, guesses and failures), so that like ones are said only once.

`bench.system._wording` has the kinds of notice and their words.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from bench.system._wording import FREE_TEXT, KINDS
from bench.system.names import count, first_few

Notice = Mapping[str, Any]  # as in run.json: a track, an algorithm and a text, with a kind, a target and figures

_NAMED_TRACKS = 3
_NAMED_SYSTEMS = 6


class _Line(str):
    """A _Line is the text for a group of notices. Lines that differ only in tracks and figures have the same `gist`."""

    gist: str


def kind(notice: Notice, text: str) -> tuple[str, str]:
    """Return the key by which notices are grouped: the notice's system, and its kind and target."""
    return notice.get("algorithm", ""), f"{_gist(notice, text)}\n{notice.get('target', '')}"


def _gist(notice: Notice, text: str) -> str:
    """Return a notice's kind, with any figure that makes two notices of that kind different problems.

    Free text, such as a model's exception, has no figures. Its gist is the text without the track's name or numbers.
    """
    if not (known := KINDS.get(notice.get("kind", ""))):
        return _masked(notice.get(text, ""), notice.get("track", ""))
    figures = (str(notice.get("figures", {}).get(name)) for name in known.told_apart_by)
    return "\n".join([notice["kind"], *(_masked(figure, notice.get("track", "")) for figure in figures)])


def _masked(text: str, track: str) -> str:
    nameless = re.sub(rf"(?<![^\W_]){re.escape(track)}(?![^\W_])", "#", text) if track else text
    return re.sub(r"[-+]?\d[\d.]*", "#", nameless)


def alike(notices: Iterable[Notice], text: str) -> list[list[Notice]]:
    """Group the notices that have the same system, kind and target. `text` names the field that holds their words."""
    same: dict[tuple[str, str], list[Notice]] = defaultdict(list)
    for notice in notices:
        same[notice.get("algorithm", ""), notice.get(text, "")].append(notice)
    groups: dict[tuple[str, str], list[Notice]] = defaultdict(list)
    for equal in same.values():  # words that several tracks share do not name any of them
        groups[kind(equal[0] if len(equal) == 1 else {**equal[0], "track": ""}, text)] += equal
    return list(groups.values())


def line(group: list[Notice], text: str, verb: str = "", tracks: int = 0) -> str:
    """Return one line for a group, as in `NNM on a, b, c and 10 more tracks: ...`, with the first notice's figures.

    Given the number of `tracks` in the run, the line says `on all 13 tracks` where that is so.
    """
    systems = first_few(_distinct(group, "algorithm"), _NAMED_SYSTEMS)
    where = " on ".join(filter(None, [f"{systems} {verb}".strip(), _places(group, tracks)]))
    if tracks > 1 and not (systems or verb) and len(_distinct(group, "track")) == tracks:
        where = f"on {where}"
    said = _Line(": ".join(filter(None, [where, group[0].get(text, "") + _others(group, text)])))
    said.gist = "\n".join([_gist(group[0], text), *_distinct(group, "target")])
    return said


def lines(notices: Iterable[Notice], tracks: int = 0) -> list[str]:
    """Return a line for each group of like warnings or guesses.

    Targets share a line if they have one kind of notice on the same tracks. Systems share one if their words are equal.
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
    """Return words for the tracks of a group, such as `a, b` or `all 13 tracks`. The run has `tracks` tracks in all."""
    names = _distinct(group, "track")
    if len(names) == tracks > 1:
        return "both tracks" if tracks == 2 else f"all {tracks} tracks"
    more = len(names) - _NAMED_TRACKS
    return ", ".join(names[:_NAMED_TRACKS]) + (f" and {count(more, 'more track')}" if more > 0 else "")


def _others(group: list[Notice], text: str) -> str:
    """Return a remark such as ` (likewise for bass)` if a group's notices are not all worded as its first is."""
    wordings, other_targets = len(_distinct(group, text)), _distinct(group, "target")[1:]
    if wordings < 2:
        return ""
    if wordings == 1 + len(other_targets) and len(set(map(_numbers, group))) == 1:
        return f" (likewise for {', '.join(other_targets)})"
    targets = f", also for {', '.join(other_targets)}" if other_targets else ""
    return f" (and {wordings - 1} more like it{targets}; run.json has each)"


def _numbers(notice: Notice) -> str:
    """Return those of a notice's figures that are not names, as a text to compare."""
    return repr([figure for figure in notice.get("figures", {}).values() if not isinstance(figure, str)])


def _with_fields(warning: Notice) -> Notice:
    """Return a warning with a kind and a target. Earlier releases stored neither, so they are read from its words."""
    if "kind" in warning:
        return warning
    message = warning.get("message", "")
    subject = re.match(r"the (\S+) estimate\b", message)
    filled = {**warning, "kind": FREE_TEXT, "target": subject[1] if subject else ""}
    if message.startswith("its audio was not saved"):
        return {**filled, "kind": "audio not saved", "figures": {"reason": message}}
    kinds = (kind for kind in ("rescaled", "silent") if kind in message)
    return {**filled, "kind": next(kinds, FREE_TEXT)}
