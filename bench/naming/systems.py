"""Which file is which system's estimate of which track, from the rows that names, a pattern or a manifest give."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from bench.errors import BenchError
from bench.naming._manifest import TrackFiles
from bench.naming.matching import Matching, match
from bench.naming.phrases import _innermost_subset, letters
from bench.system.names import _as_files

_NUMBERED = re.compile(r"\D{0,8}\d+")  # such as 0042 or Track00007, which other subsets may use again
_LEVELS_ABOVE = 3  # the folder that was given, and its parents, as in val/htdemucs/


class Listed(NamedTuple):
    """One track of a dataset, with the names by which estimates may refer to it."""

    title: str  # as files have it
    subset: str
    name: str  # in the run: the title, with its subset before it where two tracks have one title
    chosen: bool = True  # the run scores it


class TrackIndex:
    """A dataset's tracks, by title or by `subset/title`, in any spelling."""

    def __init__(self, tracks: Sequence[Listed]) -> None:
        self.tracks, self.titles = tracks, list(dict.fromkeys(track.title for track in tracks))
        self._exact, self._spelt = defaultdict[str, list[Listed]](list), defaultdict[str, list[Listed]](list)
        for track in tracks:
            self._spelt[letters(track.title)].append(track)
            for name in {track.title, *_as_files(track.title), f"{track.subset}/{track.title}"}:
                self._exact[name].append(track)

    def called(self, name: str) -> Sequence[Listed]:
        if not name and len(self.titles) == 1:  # a pattern then needs no {track}
            return self.tracks
        return self._exact.get(name) or self._spelt.get(letters(name.removesuffix(".stem")), [])

    def meant_by(self, row: TrackFiles, root: Path) -> tuple[Sequence[Listed], str]:
        """Return the tracks that a row may be of, and its subset. That counts for a shared or a numbered title only."""
        namesakes = self.called(row.track)
        if len(namesakes) < 2 and not _NUMBERED.fullmatch(row.track):
            return namesakes, ""
        # The folder that was given may be called `test` by chance, so it counts only for what is surely ambiguous.
        above = _innermost_subset(root.parts[-_LEVELS_ABOVE:]) if namesakes[1:] or row.track.isdigit() else ""
        if subset := row.subset or above:
            return [track for track in namesakes if track.subset in (subset, "")], subset
        return [track for track in namesakes if track.chosen] or namesakes[:1], ""


def rows_by_name(
    root: Path, paths: Sequence[Path], index: TrackIndex, stems: Collection[str], only: str
) -> tuple[list[TrackFiles], dict[Path, str]]:
    """Read files by their names, one subset's folder at a time. Also return those of no row, with the reason."""
    groups, rows, left_out, titles = defaultdict[str, list[Path]](list), [], dict[Path, str](), set(index.titles)
    for path in paths:
        groups[_innermost_subset(name for name in path.relative_to(root).parts[:-1] if name not in titles)].append(path)
    for subset, group in groups.items():
        rows += [row._replace(subset=subset) for row in match(root, group, index.titles, stems, only, left_out)]
    return rows, left_out


def assigned(rows: Sequence[TrackFiles], root: Path, index: TrackIndex, stems: Collection[str]) -> dict[str, Matching]:
    """Return each system's files by track and stem."""
    systems = defaultdict[str, Matching](Matching)
    for row in rows:
        if silent := [stem for stem, paths in row.files.items() if not paths]:
            raise BenchError(f"{row.place}: the {silent[0]} estimate needs a file, even if it is silent")
        result, (tracks, subset) = systems[row.system], index.meant_by(row, root)
        outputs = row.outputs(stems)
        if len(tracks) != 1:
            why = f"is of the {subset} subset, and that track is not" if subset else "is of no track in the dataset"
            result.left_out |= {path: "could be of several subsets" if tracks else why for _, path in outputs}
        elif outputs:
            result.add(tracks[0].name, outputs)
            result.guesses |= {tracks[0].name: row.guess} if row.guess else {}
    return dict(systems)
