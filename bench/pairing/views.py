"""The set of references that each target is scored among. SIR and SAR depend on it."""

from collections.abc import Mapping, Sequence

from bench.pairing.terms import Pair
from bench.stems import tree
from bench.stems.references import References
from bench.track import View

_Groups = dict[str, tuple[str, ...]]  # a regrouping under way: each new stem, with those that it sums


def views(pairs: Mapping[str, Pair], references: References, own: Sequence[str]) -> dict[View, list[str]]:
    """Targets share a view wherever their stems do not overlap. The empty view is the track with its `own` stems."""
    found: list[tuple[_Groups, list[str]]] = []
    apart: dict[View, list[str]] = {}
    for target in sorted(pairs, key=lambda target: tree.left_out(target) is not None):
        if not set(stems := pairs[target].stems) <= set(references.parts):  # a spare stem, against all that it leaves
            apart[(target, stems), (f"no_{target}", ())] = [target]
            continue
        needed = _needed(target, stems, references)
        if not any(_fits(needed, groups) for groups, _ in found):
            found.append(({}, []))
        groups, targets = next(each for each in found if _fits(needed, each[0]))
        groups |= needed
        targets.append(target)
    result: dict[View, list[str]] = {}
    for groups, targets in found:
        result.setdefault(_completed(groups, references, own), []).extend(targets)
    return result | apart


def _needed(target: str, stems: tuple[str, ...], references: References) -> _Groups:
    """A complement is scored beside the stem that it lacks. A track makes its accompaniment from its other stems."""
    if not (lacking := tree.left_out(target)):
        return {target: stems}
    others = tuple(references.all_but(stems))
    beside = {lacking if target == "accompaniment" or len(others) != 1 else others[0]: others}
    return beside if target == "accompaniment" and target not in references.parts else beside | {target: stems}


def _fits(needed: _Groups, groups: _Groups) -> bool:
    taken = {stem for stems in groups.values() for stem in stems}
    return all(
        set(groups[name]) == set(stems) if name in groups else taken.isdisjoint(stems) for name, stems in needed.items()
    )


def _completed(groups: _Groups, references: References, own: Sequence[str]) -> View:
    """With the stems that are in no group, each on its own."""
    if set(references.parts) == set(own) and all(stems == (name,) for name, stems in groups.items()):
        return ()
    left = references.all_but({stem for stems in groups.values() for stem in stems})
    return (*groups.items(), *((f"{stem} (rest)" if stem in groups else stem, (stem,)) for stem in left))
