"""Shortening the labels of a parameter sweep for display: `f[n=10,m=1]` may be shown as `n=10`."""

import itertools
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from bench.core import spec
from bench.core.errors import BenchError
from bench.report.document import Footnote, listed
from bench.store.model import Run, once_per_run


class ShortLabels(NamedTuple):
    short: Mapping[str, str]  # by stored label, for those that are shortened
    notes: list[Footnote]  # what was left out of them, if anything was

    def of(self, label: str) -> str:
        return self.short.get(label, label)


class _Member(NamedTuple):
    label: str
    settings: dict[str, str]
    suffix: str  # its run's name in brackets, where runs were set side by side


@once_per_run
def shortened(run: Run) -> ShortLabels:
    """Return the labels to show for a run's systems. In a sweep, a label keeps only the parameters that vary."""
    families, short, patterns = _families(run), dict[str, str](), []
    for name, members in families.items():
        shown, shared = _differences([member.settings for member in members])
        needs_name = len(members) < len(run.algorithms) or not all(shown)
        labels = {
            member.label: (f"{name}[{text}]" if needs_name and text else text or name) + member.suffix
            for member, text in zip(members, shown, strict=True)
        }
        if any(shown) and any(label != text for label, text in labels.items()):
            short |= labels
            patterns.append(f"{name}[{shared}]")
    is_ambiguous = len({short.get(label, label) for label in run.algorithms}) < len(run.algorithms)
    if is_ambiguous or not short:
        return ShortLabels({}, [])
    return ShortLabels(short, [Footnote(f"The labels show only what differs within {listed(patterns)}.")])


def _families(run: Run) -> dict[str, list[_Member]]:
    families = defaultdict(list)
    for label in run.algorithms:
        about = run.system(label)
        stored_label = (about.also or [label])[0]
        name, settings = stored_label, dict[str, str]()
        if about.given:
            with suppress(BenchError):  # a user's label may have brackets of its own
                name, (settings, *_) = spec.parse(stored_label)
        families[name].append(_Member(label, settings, label.removeprefix(stored_label)))
    return families


def _differences(settings: Sequence[Mapping[str, str]]) -> tuple[list[str], str]:
    """Given each system's parameters, return a short label for each system, and one pattern that fits them all.

    For `n=1,m=5` and `n=2,m=5`, the labels are `["n=1", "n=2"]` and the pattern is `"n=*,m=5"`.
    """
    shown: list[list[str]] = [[] for _ in settings]
    shared = []
    for parameter in dict.fromkeys(parameter for given in settings for parameter in given):
        values = [given.get(parameter) for given in settings]
        if len(set(values)) == 1:
            shared.append(f"{parameter}={spec.show(values[0])}")
            continue
        before, after = common_ends([value or "" for value in values])
        shared.append(f"{parameter}={before}*{after}")
        for parts, value in zip(shown, values, strict=True):
            if value is not None:
                middle = spec.show(value.removeprefix(before).removesuffix(after))
                parts.append(middle if before or after else f"{parameter}={middle}")
    return [",".join(parts) for parts in shown], ",".join(shared)


def common_ends(paths: Sequence[str]) -> tuple[str, str]:
    """Return the start and the end that the paths share: `runs/` and `/best.pt` for paths like `runs/e1/best.pt`."""
    split = [re.split(r"([/\\])", path) for path in paths]  # names and separators, in turn
    most = min(map(len, split)) - 1  # so that a name is left of each
    start = end = 0
    while start < most and len({tuple(parts[: start + 2]) for parts in split}) == 1:
        start += 2
    while start + end < most and len({tuple(parts[-end - 2 :]) for parts in split}) == 1:
        end += 2
    return "".join(split[0][:start]), "".join(split[0][len(split[0]) - end :])


def with_remarks(label: str, oracle: bool = False, imported: bool = False, warning: bool = False) -> str:
    """Return a system's label as a table's heading has it, such as `IRM (oracle, warning)`."""
    remarks = list(itertools.compress(("oracle", "imported", "warning"), (oracle, imported, warning)))
    return f"{label} ({', '.join(remarks)})" if remarks else label
