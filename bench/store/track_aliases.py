"""This module gives each track one name where tools spell it in several ways, as `I_m Alright` for `I'm Alright`."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from bench.naming.phrases import letters
from bench.store._record import Item, with_items
from bench.store.model import Run


def unified(runs: Sequence[Run]) -> list[Run]:
    """Return the runs with each track renamed to the first spelling of its name that any of them uses.

    Two spellings are kept as different tracks if one run scored the same system on both.
    """
    common = {track: letters(track) for run in runs for track in run.tracks}
    distinct = set()
    for run in runs:
        counts = Counter((name, common[track]) for name, track in {(row.algorithm, row.track) for row in run.rows})
        distinct |= {shared for (_, shared), count in counts.items() if count > 1}
    spellings = defaultdict(list)
    for track, shared in common.items():
        spellings[shared].append(track)
    names = {track: group[0] for shared, group in spellings.items() if shared not in distinct for track in group[1:]}
    return [_renamed(run, names) if names.keys() & run.tracks else run for run in runs]


def _renamed(run: Run, names: Mapping[str, str]) -> Run:
    def renamed(items: list[Item]) -> list[Item]:
        return [{**item, "track": names[item["track"]]} if item.get("track") in names else item for item in items]

    record = with_items(run.record, renamed)
    record["tracks"] = {names.get(track, track): about for track, about in run.record.get("tracks", {}).items()}
    rows = [row._replace(track=names.get(row.track, row.track)) for row in run.rows]
    frames = {key._replace(track=names.get(key.track, key.track)): values for key, values in run.frames.items()}
    origins = {new.key: run.origin(old.key) for old, new in zip(run.rows, rows, strict=True)}
    return replace(run, rows=rows, record=record, frames=frames, origins=origins)
