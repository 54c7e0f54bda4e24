"""A run's warnings, guesses and failures, grouped so that each is said once.

`bench.system._wording` has the kinds of notice and their words.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from bench.system._wording import FREE_TEXT, KINDS
from bench.system.names import first_few

Notice = Mapping[str, Any]  # as in run.json: a track, an algorithm and a text, with a kind, a target and figures

_NAMED_TRACKS = 3
_NAMED_SYSTEMS = 6


class _Line(str):
    """What is said of a group of notices. `gist` is the same for lines that differ only in tracks and figures."""

    gist: str


def kind(notice: Notice, text: str) -> tuple[str, str]:
    """Return what like notices share: their system, and their kind and target."""
    return notice.get("algorithm", ""), f"{_gist(notice, text)}\n{notice.get('target', '')}"


def _gist(notice: Notice, text: str) -> str:
    """Return a notice's kind, with any figure that tells two of that kind apart.

    Free text, such as a model's exception, has no such fields. It is taken without its track's name and its numbers.
    """
    if not (known := KINDS.get(notice.get("kind", ""))):
        return _masked(notice.get(text, ""), notice.get("track", ""))
    figures = (str(notice.get("figures", {}).get(name)) for name in known.told_apart_by)
    return "\n".join([notice["kind"], *(_masked(figure, notice.get("track", "")) for figure in figures)])


def _masked(text: str, track: str) -> str:
    nameless = re.sub(rf"(?<![^\W_]){re.escape(track)}(?![^\W_])", "#", text) if track else text
    return re.sub(r"[-+]?\d[\d.]*", "#", nameless)


def alike(notices: Iterable[Notice], text: str) -> list[list[Notice]]:
    """Group each system's like notices. `text` is the field that holds their words."""
    same: dict[tuple[str, str], list[Notice]] = defaultdict(list)
    for notice in notices:
        same[notice.get("algorithm", ""), notice.get(text, "")].append(notice)
    groups: dict[tuple[str, str], list[Notice]] = defaultdict(list)
    for equal in same.values():  # words that several tracks share do not name any of them
        groups[kind(equal[0] if len(equal) == 1 else {**equal[0], "track": ""}, text)] += equal
    return list(groups.values())


def line(group: list[Notice], text: str, verb: str = "", tracks: int = 0) -> str:
    """Say a group as `NNM on a, b, c and 10 more tracks: ...`, with the first notice's figures.

    Given the number of `tracks` in the run, it says `on all 13 tracks` where that is so.
    """
    systems = first_few(_each(group, "algorithm"), _NAMED_SYSTEMS)
    where = " on ".join(filter(None, [f"{systems} {verb}".strip(), _places(group, tracks)]))
    if tracks > 1 and not (systems or verb) and len(_each(group, "track")) == tracks:
        where = f"on {where}"
    said = _Line(": ".join(filter(None, [where, group[0].get(text, "") + _others(group, text)])))
    said.gist = "\n".join([_gist(group[0], text), *_each(group, "target")])
    return said


def lines(notices: Iterable[Notice], tracks: int = 0) -> list[str]:
    """Return a line for each group of like warnings or guesses.

    Targets share a line if they have that kind of notice on the same tracks, and systems if theirs are the very same.
    """
    over_targets: dict[object, list[Notice]] = defaultdict(list)
    for group in alike(notices, "message"):
        over_targets[group[0].get("algorithm"), _gist(group[0], "message"), frozenset(_each(group, "track"))] += group
    over_systems: dict[object, list[Notice]] = defaultdict(list)
    for group in over_targets.values():
        said = frozenset((each.get("track"), each.get("message")) for each in group)
        over_systems[bool(group[0].get("algorithm")), said] += group
    return [line(group, "message", tracks=tracks) for group in over_systems.values()]


def _each(group: Iterable[Notice], field: str) -> list[str]:
    return list(dict.fromkeys(notice[field] for notice in group if notice.get(field)))


def _places(group: list[Notice], tracks: int) -> str:
    """Name the tracks of a group, in a run that has so many."""
    names = _each(group, "track")
    if len(names) == tracks > 1:
        return "both tracks" if tracks == 2 else f"all {tracks} tracks"
    more = len(names) - _NAMED_TRACKS
    return ", ".join(names[:_NAMED_TRACKS]) + (f" and {more} more track{'s' if more > 1 else ''}" if more > 0 else "")


def _others(group: list[Notice], text: str) -> str:
    """Say how the group's other notices differ from its first, if they do."""
    wordings, other_targets = len(_each(group, text)), _each(group, "target")[1:]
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
    """Give a kind and a target to a warning that was stored without them, by the words that those releases used."""
    if "kind" in warning:
        return warning
    message = warning.get("message", "")
    subject = re.match(r"the (\S+) estimate\b", message)
    found = {**warning, "kind": FREE_TEXT, "target": subject[1] if subject else ""}
    if message.startswith("its audio was not saved"):
        return {**found, "kind": "audio not saved", "figures": {"reason": message}}
    kinds = (kind for kind in ("rescaled", "silent") if kind in message)
    return {**found, "kind": next(kinds, FREE_TEXT)}
