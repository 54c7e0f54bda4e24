"""Earlier versions of a run. When `results/NAME` is replaced, it is kept as `results/.earlier/NAME@1`, and so on."""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.core import owned
from bench.core.files import replacing, write_text
from bench.core.notices import Warn
from bench.store import folder as store
from bench.store.model import Run

_OF_THE_OCCASION = ("created", "command", "cells")  # runs that differ only in these keys of run.json are one version
_PRUNED = ".pruned"  # a file with the highest number of a deleted version
_SUBFOLDERS = ("audio", "references", "regrouped", "listening")


def replace(run: Run, folder: Path, note: Warn) -> None:
    """Store a run in a folder. The run that was there is kept, unless nothing differs."""
    kept = keep(folder)
    store.save(run, folder)
    if kept and _content(kept) == _content(folder):
        _delete(kept)
    elif kept:
        note(f"the run that was in {folder} is kept as {kept.name}. 'bench runs' lists every version.")


def keep(folder: Path) -> Path | None:
    """Copy the run in a folder to its next version, and return that. Audio is linked, so it takes no more room."""
    store.check_ours(folder)
    if not store.is_stored(folder):
        return None
    versions = of(folder)
    if versions and _is_a_copy(versions[-1], folder):  # a run that would have replaced it did not finish
        return versions[-1]
    number = 1 + max([_last_pruned(folder), *map(_number, versions)])
    kept = folder.parent / store.EARLIER / f"{folder.name}@{number}"
    inner = [f"{part}/{name}" for part in _SUBFOLDERS for name in owned.files_in(folder / part)]
    has_audio = bool(_record(folder).get("options", {}).get("save_audio"))
    names = [name for name in inner if has_audio or name.startswith("listening/")]
    names += [name for name in reversed(store.FILES) if (folder / name).exists()]  # the scores last: it is then whole
    with _files(kept).writing(names):
        for name in names:
            with replacing(kept / name) as partial:
                _copy(folder / name, partial)
    return kept


def of(folder: Path) -> list[Path]:
    """Return the folders of a run's earlier versions, oldest first."""
    every = (path.parent for path in (folder.parent / store.EARLIER).glob("*@*/scores.csv"))
    return sorted(
        (path for path in every if path.name.rpartition("@")[0] == folder.name and _number(path)), key=_number
    )


def runs(top: Path) -> list[Path]:
    """Return the folder of each run under `top`, even one of which only earlier versions are left."""
    folders = set[Path]()
    for place, inside, files in os.walk(top):
        if (path := Path(place)).name == store.EARLIER:
            folders |= {path.parent / name.rpartition("@")[0] for name in inside if _number(path / name)}
            inside.clear()
        elif "scores.csv" in files:
            folders.add(path)
            inside[:] = set(inside) - {*_SUBFOLDERS, "player"}
    return sorted(folders)


def prune(folder: Path, spared: int, warn: Warn) -> int:
    """Delete a run's earlier versions but the last `spared`, and return how many went. No name is used again."""
    versions, pruned = of(folder), 0
    if versions and (not store.is_stored(folder) or _is_a_copy(versions[-1], folder)):
        versions.pop()  # it is the newest run, or has that run's audio as it was scored
    for version in versions[: max(len(versions) - spared, 0)]:
        ours, added = _files(version), [f"listening/{name}" for name in owned.files_in(version / "listening")]
        if changed := [name for name in (*ours.names, *added) if (version / name).exists() and not ours.holds(name)]:
            warn(f"{version.name} is not pruned: {version / changed[0]} has been added or changed since it was kept")
            continue
        write_text(folder / _PRUNED, str(max(_number(version), _last_pruned(folder))))
        _delete(version)
        pruned += 1
    return pruned


def _last_pruned(folder: Path) -> int:
    with suppress(OSError, ValueError):
        return int((folder / _PRUNED).read_bytes())
    return 0


def _delete(version: Path) -> None:
    for script in version.glob(store.PLAYER_FILES):
        owned.remove(script, version)
    _files(version).delete()
    with suppress(OSError):
        version.parent.rmdir()


def _files(version: Path) -> owned.Owned:
    return owned.Owned(version, "an earlier run", store.OTHER_NAME)


def _number(version: Path) -> int:
    return int(number) if (number := version.name.rpartition("@")[2]).isdecimal() else 0


def _copy(source: Path, copy: Path) -> None:
    with suppress(OSError):  # some disks have no links
        if source.suffix == ".wav":
            return copy.hardlink_to(source)
    shutil.copy2(source, copy)


def _is_a_copy(version: Path, folder: Path) -> bool:
    return _record(version) == _record(folder) and _content(version) == _content(folder)


def _content(folder: Path) -> list[object]:
    record = {key: value for key, value in _record(folder).items() if key not in _OF_THE_OCCASION}
    record["algorithms"] = {  # files that were written again may hold the same audio
        label: {**about, "source": ""} for label, about in record.get("algorithms", {}).items()
    }
    files = (folder / name for name in ("scores.csv", "frames.jsonl"))
    return [record, *(path.read_bytes() for path in files if path.exists())]


def _record(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):  # a damaged run is kept like any other
        return dict(json.loads((folder / "run.json").read_bytes()))
    return {}
