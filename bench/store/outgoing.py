"""What leaves the machine: a run as a baseline, for a check, or for a shared page.

A baseline and a page are built from lists of what may go. So a new key of run.json stays at home until it is listed.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from bench.core import plugins, spec
from bench.core.checksums import digest
from bench.core.errors import BenchError
from bench.core.notices import FREE_TEXT
from bench.store.model import Item, Row, Run, SystemRecord

WITHHELD = "the details were withheld"

_OF_THE_RUN = "format name created versions machine git paper dataset pairing suites"
_OPTIONS = "subset excerpt vocal_gain targets align permute threads"
_OF_A_TRACK = (
    "title artist subset song synthetic excerpt vocal_gain rate seconds channels stems silent mixture checksum"
)
_OF_A_SYSTEM = "oracle unseparated timed imported aligned permuted cite fingerprint source summary device"
_OF_A_TEST = "listeners fewest dropped unscreened controls unlike_panels"
_OF_ITEMS = {  # besides the track and the system
    "cells": "suite status separation_seconds scoring_seconds cached",
    "failures": "suite target",
    "doubtful": "",
    "estimates": "target shares sketch errors",
    "ratings": "target kind by",
}
# The kinds of notice whose words and figures hold only numbers and the names of stems.
_PLAIN_NOTICES = {
    *("delayed", "drifting", "resynthesised", "spectrum delayed", "swapped stems", "swapped channels", "inverted"),
    *("rescaled", "rescaled sum", "silent", "muted frames", "other length", "mono", "stereo", "lost end"),
    *("delay removed", "file missing", "regrouped", "short excerpt", "stems do not add up", "spare stem"),
    *("stem left out", "stem renamed", "remainder", "other level", "level matched", "stems guessed"),
    *("voices in accompaniment", "peak limited", "source lost"),
}
# A number, a word or a relative path, with no run of 20 letters and digits such as a key has
_PLAIN_VALUE = re.compile(r"(?![/~]|.*[^\W_]{20})[\w.+=/* -]*")
_PROSE = re.compile(r"(?!.*[^\W_]{20})[^/\\@=~]+")  # with no path, address, setting or key
_SECRET = re.compile(r"(?i)(^|_|api)(key|token|secret|password|auth|credentials?)$")  # the name of a parameter
_HASHED = re.compile(r"….*#[0-9a-f]{6}")


def as_baseline(run: Run) -> Run:
    """Return what `bench check --update` stores: the scores, and what it takes to compare and report them."""
    labels = {label: baseline_label(label) for label in run.algorithms}
    return _listed(run, labels, {x: _without_texts(run.stored_systems.get(x, {}), labels[x]) for x in labels})


def for_a_check(run: Run) -> Run:
    """Return a run with a baseline's labels and reasons, since CI publishes what `bench check` writes of it."""
    labels = {label: baseline_label(label) for label in run.algorithms}
    stressed = {baseline_label(name): for_a_check(part) for name, part in run.stressed.items()}
    return Run(_with_plain_reasons(run), run.record, run.frames, stressed=stressed).relabelled(labels)


def baseline_label(label: str) -> str:
    """Return a system's label with a hash for each parameter that is not plain. A path keeps its file's name."""

    def shown(name: str, value: str) -> str:
        if _HASHED.fullmatch(value) or (_PLAIN_VALUE.fullmatch(value) and not _SECRET.search(name)):
            return value
        file = re.split(r"[/\\]", value)[-1]
        return f"…{file if file != value and _PLAIN_VALUE.fullmatch(file) else ''}#{digest(value)[:6]}"

    with suppress(BenchError):  # a user's own label may have brackets of any kind
        name, (given, *_) = spec.parse(label)
        if (values := {key: shown(key, value) for key, value in given.items()}) != given:
            return spec.label(name, dict(values))
    return label


def for_a_page(run: Run) -> tuple[Run, dict[str, str]]:
    """Return what `bench share` shows of a run, and each system's label there. Text parameters become `#1`, `#2`."""
    numbers = defaultdict[str, dict[str, str]](dict)
    labels, systems = {}, {}
    has_programs = any("[programs." in part.config for part in run.parts)
    for label in run.algorithms:
        about = run.stored_systems.get(label, {})
        stored, *run_name = about.get("also", [label])
        shown, values = stored, _parameters(about)
        for name, value in values.items() if "summary" not in about else ():
            if isinstance(value, str):
                values[name] = numbers[name].setdefault(value, f"#{len(numbers[name]) + 1}")
        if given := [name for name in about.get("given", ()) if re.search(rf"[\[,]{re.escape(name)}=", stored)]:
            shown = spec.label(about["name"], {name: values[name] for name in given})
        labels[label] = shown + label.removeprefix(stored)
        systems[label] = _without_texts(about, shown) | {
            "given": list(about.get("given", ())),
            "parameters": values,
            "also": [shown, *run_name],
        }
        systems[label] |= _only(about, "packages")
        if _PROSE.fullmatch(about.get("description", "")) and not has_programs:  # a program's is its command
            systems[label]["description"] = about["description"]
    shared = _listed(run, labels, systems)
    conditions = enumerate(zip(run.stressed.values(), shared.stressed.values(), strict=True), 1)
    shared.stressed = {_page_label(whole.condition, number): part for number, (whole, part) in conditions}
    shared.record["merged"] = [_only(part.record, "versions machine git") for part in run.parts]
    if run.chosen:
        shared.record["order"] = _only(run.chosen, "tracks targets metrics")
    origins = {row.key._replace(algorithm=labels[row.algorithm]): run.origin(row.key) for row in run.rows}
    return replace(shared, origins=origins, folder=run.folder), labels


def _page_label(condition: SystemRecord, number: int) -> str:
    """Return a condition's label for a shared page. One that was given any text is known by its number."""
    given = {name: condition.parameters[name] for name in condition.given}
    is_plain = condition.name and not any(isinstance(value, str) for value in given.values())
    return spec.label(condition.name, given) if is_plain else f"{condition.name} #{number}"


def withheld(run: Run, shared: Run) -> list[str]:
    """Name what a page of `shared` lacks, for the user who sends it."""
    warnings = zip(run.warnings, shared.warnings, strict=True)
    kinds = {
        "the command": any(part.command for part in run.parts),
        "bench.toml's programs and settings": any(part.config for part in run.parts),
        "text parameters": any(
            isinstance(value, str)
            for about in run.stored_systems.values()
            for value in ({} if "summary" in about else about.get("parameters", {})).values()
        ),
        "failures' messages and logs": run.failures,
        "messages that name files": len(shared.guesses) < len(run.guesses)
        or any(ours["message"] != theirs["message"] for ours, theirs in warnings),
        "the names of models' files": any(run.system(label).files for label in run.algorithms),
        "listeners' comments": run.comments,
    }
    return [kind for kind, is_there in kinds.items() if is_there]


def _listed(run: Run, labels: Mapping[str, str], systems: Mapping[str, Item]) -> Run:
    """Return the parts of a run that are on the lists above, with its systems under new labels."""

    def items(section: str) -> list[tuple[Item, Item]]:
        stored = run.record.get(section, [])
        return [
            (_only(item, "track") | {"algorithm": labels.get(item.get("algorithm", ""), "")}, item) for item in stored
        ]

    def delays(test: Mapping[str, Any]) -> dict[str, list[int]]:
        stored = {new: run.stored_systems.get(old, {}).get("also", [old])[0] for old, new in labels.items()}
        return {new: test["delays"][old] for new, old in stored.items() if old in test.get("delays", {})}

    record = _only(run.record, _OF_THE_RUN) | {
        "options": _only(run.options, _OPTIONS),
        "algorithms": {labels[label]: about for label, about in systems.items()},
        "tracks": {track: _track(run, track) for track in run.tracks},
        "listening": [_only(test, _OF_A_TEST) | {"delays": delays(test)} for test in run.listening],
        "warnings": [place | _notice(item) for place, item in items("warnings")],
        "guesses": [place | _notice(item) for place, item in items("guesses") if _is_plain(item)],
    }
    for section, keys in _OF_ITEMS.items():
        record[section] = [place | _only(item, keys) for place, item in items(section)]
    for failure in record["failures"]:
        failure["reason"] = WITHHELD
    rows = [row._replace(algorithm=labels[row.algorithm]) for row in _with_plain_reasons(run)]
    frames = {key._replace(algorithm=labels[key.algorithm]): values for key, values in run.frames.items()}
    if about := run.record.get("condition"):
        record["condition"] = _without_texts(about, "")
    stressed = {baseline_label(name): _listed(part, labels, systems) for name, part in run.stressed.items()}
    return Run(rows, record, frames, stressed=stressed)


def _only(stored: Mapping[str, Any], keys: str) -> dict[str, Any]:
    return {key: stored[key] for key in keys.split() if key in stored}


def _track(run: Run, track: str) -> dict[str, Any]:
    about = run.stored_tracks.get(track, {})
    files = {re.sub(r".*/(?=[^/]*/)", "", name): checksum for name, checksum in about.get("files", {}).items()}
    return _only(about, _OF_A_TRACK) | ({"files": files} if files else {})


def _without_texts(about: Item, shown: str) -> Item:
    """Return the record of a system or a condition, without the parameters of a user's that are text."""
    values = _parameters(about)
    kept = {name: value for name, value in values.items() if "summary" in about or not isinstance(value, str)}
    named = {"name": about.get("name", shown), "given": [name for name in about.get("given", ()) if name in kept]}
    named |= {"blend": {"": {}}} if about.get("blend") else {}  # that it is one, and not of which systems
    return named | {"parameters": kept} | _only(about, _OF_A_SYSTEM)


def _parameters(about: Item) -> dict[str, Any]:
    """Return all of a built-in's parameters. Of a user's, only those that tell one run of it from another."""
    values = about.get("parameters", {})
    return {name: value for name, value in values.items() if "summary" in about or name in about.get("given", ())}


def _is_plain(item: Item) -> bool:
    return item.get("kind") in _PLAIN_NOTICES or "stems" in item


def _notice(item: Item) -> Item:
    if _is_plain(item):
        return _only(item, "kind target figures message outputs stems equal")
    numbers = {name: figure for name, figure in item.get("figures", {}).items() if isinstance(figure, int | float)}
    what = "" if item["kind"] == FREE_TEXT else f" ({item['kind']})"
    return {**_only(item, "kind target"), "figures": numbers, "message": f"there was a warning{what}, and {WITHHELD}"}


def _with_plain_reasons(run: Run) -> list[Row]:
    ours = {suite.name for suite in plugins.installed("metrics") if suite.builtin}
    return [row._replace(reason=_reason(run, row, ours)) for row in run.rows]


def _reason(run: Run, row: Row, builtin_suites: Iterable[str]) -> str:
    """Return why a score has no value, if those are our words. A model's exception may hold anything."""
    if row.status in ("failed", "skipped"):
        code = [run.stored_systems.get(row.algorithm, {}), *filter(None, [run.record.get("condition")])]
        is_ours = row.status == "skipped" and all("summary" in about for about in code)
    else:
        is_ours = row.status == "absent" or row.suite in builtin_suites or run.suite(row.suite).rated
    return row.reason if is_ours or not row.reason else WITHHELD
