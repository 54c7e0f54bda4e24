"""This module groups a folder's estimates by system and by subset (train, valid, test) to match them to tracks."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from bench.naming._patterns import Pattern
from bench.naming.matching import Matching, parts_of
from bench.naming.phrases import Vocabulary, _innermost_subset

_NUMBERED = re.compile(r"\D{0,8}\d+")  # such as 0042 or Track00007, which other subsets may use again
_LEVELS_ABOVE = 3  # the folder that was given, and its parents, as in val/htdemucs/


class Listed(NamedTuple):
    """A Listed is one track of a dataset, with the names by which estimates may refer to it."""

    title: str  # as files have it
    subset: str
    name: str  # in the run: the title, with its subset before it where two tracks have one title
    chosen: bool = True  # the run scores it


def by_system(
    root: Path, paths: Sequence[Path], pattern: str, titles: Sequence[str], stems: Collection[str]
) -> dict[str, list[Path]]:
    """Group the files by what `{system}` stands for in their paths. Those that do not fit the pattern go under ""."""
    reader, groups = Pattern(pattern, titles, Vocabulary.of_estimates(stems)), defaultdict(list)
    for path in paths:
        readings = reader.readings(parts_of(path, root, with_root=True), path.suffix)
        groups[next((system for _, _, system in readings), "")].append(path)
    return dict(groups)


def by_subset(
    root: Path, paths: Sequence[Path], tracks: Sequence[Listed], match: Callable[[Sequence[Path]], Matching]
) -> Matching:
    """Match files to tracks. Group the files by subset folder, such as `train/`, and call `match` on each group.

    Some titles do not identify a track: those that two tracks share, and numbered ones such as `0042` or `Track00007`.
    A file with such a title is not matched to a track of another subset.
    """
    by_title, groups, result = defaultdict[str, list[Listed]](list), defaultdict[str, list[Path]](list), Matching()
    for track in tracks:
        by_title[track.title].append(track)
    for path in paths:
        folders = (name for name in path.relative_to(root).parts[:-1] if name not in by_title)
        groups[_innermost_subset(folders)].append(path)
    above = _innermost_subset(root.parts[-_LEVELS_ABOVE:])
    for folder_subset, group in groups.items():
        matched = match(group)
        result.left_out |= matched.left_out
        for title, files in matched.files.items():
            # The folder that was given may be called `test` by chance, so it counts only for what is surely ambiguous.
            subset = folder_subset or (above if len(by_title[title]) > 1 or title.isdigit() else "")
            fitting = _fitting(by_title[title], subset)
            if len(fitting) != 1:
                why = f"is of the {subset} subset, and that track is not" if subset else "could be of several subsets"
                result.left_out |= dict.fromkeys(files.values(), why)
                continue
            name = fitting[0].name
            if (earlier := result.files.setdefault(name, files)) is not files:
                both = " and ".join(str(next(iter(stems.values()))) for stems in (earlier, files))
                result.problems[name] = f"both {both} could be of {name}. Remove one."
            result.problems |= {name: matched.problems[title]} if title in matched.problems else {}
            result.guesses |= {name: matched.guesses[title]} if title in matched.guesses else {}
    return result


def _fitting(namesakes: Sequence[Listed], subset: str) -> Sequence[Listed]:
    """Given tracks with the same title, return those that a file in `subset` ("" if unknown) may belong to."""
    if len(namesakes) == 1 and not _NUMBERED.fullmatch(namesakes[0].title):
        return namesakes
    if subset:
        return [track for track in namesakes if track.subset in (subset, "")]
    return [track for track in namesakes if track.chosen] or namesakes[:1]
