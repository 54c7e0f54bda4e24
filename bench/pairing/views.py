"""This module chooses each target's view: the set of references against which its SIR and SAR are computed."""

from collections.abc import Mapping, Sequence

from bench.pairing.terms import Pair
from bench.stems import tree
from bench.stems.references import References
from bench.track import View

_Groups = dict[str, tuple[str, ...]]  # a regrouping under way: each new stem, with those that it sums


def views(pairs: Mapping[str, Pair], references: References, own: Sequence[str]) -> dict[View, list[str]]:
    """Group the targets by the set of references that their SIR and SAR are computed against.

    Overlapping targets, such as `drums` and `no_bass`, need different sets. `own` lists the track's original stems.
    """
    shared: list[tuple[_Groups, list[str]]] = []
    apart: dict[View, list[str]] = {}
    for target in sorted(pairs, key=lambda target: tree.left_out(target) is not None):
        if not set(stems := pairs[target].stems) <= set(references.parts):  # a redundant stem, beside all the rest
            apart[(target, stems), (f"no_{target}", ())] = [target]
            continue
        needed = _needed(target, stems, references)
        if not any(_fits(needed, groups) for groups, _ in shared):
            shared.append(({}, []))
        groups, targets = next(view for view in shared if _fits(needed, view[0]))
        groups |= needed
        targets.append(target)
    result: dict[View, list[str]] = {}
    for groups, targets in shared:
        result.setdefault(_completed(groups, references, own), []).extend(targets)
    return result | apart


def _needed(target: str, stems: tuple[str, ...], references: References) -> _Groups:
    """Return the references needed to score a target, as a map from each one's name to the stems that it sums.

    `no_drums` also needs `drums`. The accompaniment usually needs only `vocals`, as a track derives it from the rest.
    """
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


def _completed(groups: _Groups, references: References, track_stems: Sequence[str]) -> View:
    """Return the references in `groups`, plus one for each stem they omit. Return () if that is just `track_stems`."""
    if set(references.parts) == set(track_stems) and all(stems == (name,) for name, stems in groups.items()):
        return ()
    left = references.all_but({stem for stems in groups.values() for stem in stems})
    return (*groups.items(), *((f"{stem} (rest)" if stem in groups else stem, (stem,)) for stem in left))
