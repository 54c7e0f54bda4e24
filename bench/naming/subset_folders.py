"""A folder of estimates may hold several systems and subsets. Its files are sorted by those, and then matched."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from bench.naming.matching import Matching, parts_of
from bench.naming.patterns import Pattern
from bench.naming.phrases import Vocabulary, subset_called

_NUMBERED = re.compile(r"\D{0,8}\d+")  # such as 0042 or Track00007, which other subsets may use again
_LEVELS_ABOVE = 3  # the folder that was given, and its parents, as in val/htdemucs/


class Listed(NamedTuple):
    """A dataset's track."""

    title: str  # as files have it
    subset: str
    name: str  # in the run: the title, with its subset before it where two tracks have one title
    chosen: bool = True


def by_system(
    root: Path, paths: Sequence[Path], pattern: str, titles: Sequence[str], stems: Collection[str]
) -> dict[str, list[Path]]:
    """Each file under what `{system}` stands for in its name, or under "" if the pattern does not fit it."""
    reader, found = Pattern(pattern, titles, Vocabulary.of_estimates(stems)), defaultdict(list)
    for path in paths:
        readings = reader.readings(parts_of(path, root, with_root=True), path.suffix)
        found[next((system for _, _, system in readings), "")].append(path)
    return dict(found)


def by_subset(
    root: Path, paths: Sequence[Path], tracks: Sequence[Listed], match: Callable[[Sequence[Path]], Matching]
) -> Matching:
    """`match` goes by titles. Where a title is only a number, or is used twice, the file's subset must agree too."""
    twins, shelves, result = defaultdict[str, list[Listed]](list), defaultdict[str, list[Path]](list), Matching()
    for track in tracks:
        twins[track.title].append(track)
    for path in paths:
        shelves[_subset_of(name for name in path.relative_to(root).parts[:-1] if name not in twins)].append(path)
    above = _subset_of(root.parts[-_LEVELS_ABOVE:])
    for shelf, own in shelves.items():
        found = match(own)
        result.left_out |= found.left_out
        for title, files in found.files.items():
            # The folder that was given may be called `test` by chance, so it counts only for what is surely ambiguous.
            subset = shelf or (above if len(twins[title]) > 1 or title.isdigit() else "")
            fitting = _fitting(twins[title], subset)
            if len(fitting) != 1:
                why = f"is of the {subset} subset, and that track is not" if subset else "could be of several subsets"
                result.left_out |= dict.fromkeys(files.values(), why)
                continue
            name = fitting[0].name
            if (earlier := result.files.setdefault(name, files)) is not files:
                both = " and ".join(str(next(iter(each.values()))) for each in (earlier, files))
                result.problems[name] = f"both {both} could be of {name}. Remove one."
            result.problems |= {name: found.problems[title]} if title in found.problems else {}
            result.guesses |= {name: found.guesses[title]} if title in found.guesses else {}
    return result


def _subset_of(folders: Iterable[str]) -> str:
    """By the innermost that is named as one."""
    return next(filter(None, map(subset_called, reversed(list(folders)))), "")


def _fitting(twins: Sequence[Listed], subset: str) -> Sequence[Listed]:
    if len(twins) == 1 and not _NUMBERED.fullmatch(twins[0].title):
        return twins
    if subset:
        return [track for track in twins if track.subset in (subset, "")]
    return [track for track in twins if track.chosen] or twins[:1]
