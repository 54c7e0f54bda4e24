"""A run on disk: scores.csv, run.json and, for framewise suites, frames.jsonl.

When `results/NAME` is replaced, it is kept as an earlier version: `results/.earlier/NAME@1`, and so on.
"""

import json
import math
import os
import shutil
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from bench.core import owned, sheet
from bench.core.errors import BenchError
from bench.core.files import parsed, read_json, read_text, replacing, write_text
from bench.core.names import file_name
from bench.core.notices import Warn
from bench.store.migrate import upgraded
from bench.store.model import BY_TRACK, CLEAN, FORMAT, STATUSES, Key, Row, Run, RunRecord, decode, encode

AUDIO_MARK = ".key"  # a file in each folder of saved audio, which says what that audio was made from
EARLIER = ".earlier"  # the folder, beside a run, of the versions that it replaced
OTHER_NAME = "give the run another --name"
REPORT_FILES = ("report.md", "report.tex", "report.html", "references.bib")
PLAYER_FILES = f"player/*/{'[0-9a-f]' * 16}-*.js"
# A run's files, each with words that tell it from a stranger's file of that name.
FILES = {
    "scores.csv": (b"track", b"algorithm", b"target", b"suite", b"metric", b"value"),
    "run.json": (b'"format": 1', b'"name":'),
    "frames.jsonl": (b'"suite":', b'"values":'),
}

_SHAPES = {
    **dict.fromkeys(("tracks", "algorithms", "suites", "conditions"), dict),
    **dict.fromkeys(BY_TRACK, list),
}
_REQUIRED_COLUMNS = Row._fields[:6]

# Runs with equal scores that differ only in these keys of run.json are one version.
_OF_THE_OCCASION = ("created", "command", "cells", "conditions")
_PRUNED = ".pruned"  # a file with the highest number of a deleted version
_SUBFOLDERS = ("audio", "references", "regrouped", "listening")


def run_folders(name: str) -> tuple[Path, Path]:
    """Return `results/NAME` and `reports/NAME`. The name may have subfolders, but no `..` or other unsafe part."""
    parts = name.split("/")
    if any(part != file_name(part) for part in parts):
        raise BenchError(f"{name!r} cannot name a run: it must be a folder name, such as {file_name(parts[-1])!r}")
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        raise BenchError(f"this locale cannot name a folder {name!r}. Set PYTHONUTF8=1, or use another name.") from None
    return Path("results", *parts), Path("reports", *parts)


def report_files(folder: Path, known: Iterable[str] = ()) -> owned.Owned:
    return owned.Owned(folder, "a report", "choose another --name", known)


def is_stored(path: Path) -> bool:
    return path.is_file() or (path / "scores.csv").exists()


def find(path: Path, note: Warn) -> Path:
    """Return `path` if a run is stored there. Otherwise try it as a name under results/, and as an earlier version."""
    named = Path("results", path)
    if "@" in path.name and not (is_stored(path) or is_stored(named)):
        return next(filter(is_stored, (place.parent / EARLIER / path.name for place in (path, named))), path)
    if not path.name or not is_stored(named) or named.resolve() == path.resolve():
        return path
    chosen, other = (path, named) if is_stored(path) else (named, path)
    if other.exists():
        note(f"reading the run in {chosen}, and not {other}")
    return chosen


def audio_folder(run: Path, track: str, algorithm: str | None) -> Path:
    """Return the folder for an algorithm's saved estimates of a track. With no algorithm, it is for the references."""
    kind = Path("references") if algorithm is None else Path("audio", file_name(algorithm))
    return run / kind / file_name(track)


def regrouped_folder(run: Path, track: str, algorithm: str) -> Path:
    """Return where `--save-audio` puts references that were made for one algorithm, such as guitar + piano."""
    return run / "regrouped" / file_name(algorithm) / file_name(track)


def check_ours(path: Path, advice: str = OTHER_NAME) -> None:
    """Raise if storing a run at `path`, which is a folder or a scores file, would replace a stranger's file."""
    scores = scores_file(path)
    files = [scores, _record_named_after(scores), *([scores.with_name("frames.jsonl")] * (scores.name == "scores.csv"))]
    for file, signs in zip(files, FILES.values(), strict=False):
        if not _is_a_record(file):
            owned.check_by_content(file, signs, advice)


def _is_a_record(path: Path) -> bool:
    with suppress(BenchError):
        return path.suffix == ".json" and "suites" in _read_record(path)
    return False


def save(run: Run, folder: Path) -> None:
    """Write a run to a folder, replacing any run there. The old files stay until all the new ones are written."""
    check_ours(folder)
    with ExitStack() as stack:
        _write_when_closed(stack, run, folder / "scores.csv")
        if run.frames:
            with stack.enter_context(replacing(folder / "frames.jsonl")).open(
                "w", encoding="utf-8", newline="\n"
            ) as file:
                for condition, part in run.by_condition.items():
                    under = {} if part is run else {"condition": condition}
                    for key, values in part.frames.items():
                        print(json.dumps({**key._asdict(), **under, "values": list(map(encode, values))}), file=file)
        for name in ("scores.csv", "frames.jsonl"):
            (folder / name).unlink(missing_ok=True)
    run.folder = folder


def save_as(run: Run, path: Path) -> None:
    """Store the run so that `load(path)` reads it. `path` is a folder, or a scores file such as `nightly.csv`."""
    scores = scores_file(path)
    if scores.name == "scores.csv":
        save(run, scores.parent)
    elif run.has_record or record_beside(scores).exists():
        with ExitStack() as stack:
            _write_when_closed(stack, run, scores)
    else:
        write_text(scores, scores_as_csv(run))


def _write_when_closed(stack: ExitStack, run: Run, scores: Path) -> None:
    """Write a run's CSV and JSON files under temporary names. They get their real names when `stack` closes."""
    record = json.dumps({"format": FORMAT, **run.whole_record}, indent=1, ensure_ascii=False, allow_nan=False)
    for file, text in ((scores, scores_as_csv(run)), (_record_named_after(scores), record + "\n")):
        stack.enter_context(replacing(file)).write_bytes(text.encode("utf-8", "backslashreplace"))


def scores_file(path: Path) -> Path:
    if path.is_dir() or not (path.is_file() or path.suffix.lower() == ".csv"):
        return path / "scores.csv"
    if path.name.endswith(".run.json"):
        return path.with_name(path.name.removesuffix("run.json") + "csv")
    return path.with_name("scores.csv") if path.name == "run.json" else path


def _record_named_after(scores: Path) -> Path:
    return scores.with_name("run.json" if scores.name == "scores.csv" else f"{scores.stem}.run.json")


def record_beside(scores: Path) -> Path:
    """Return the JSON file that describes a scores file: `X.run.json` for `X.csv` if it exists, else `run.json`."""
    return record if (record := _record_named_after(scores)).exists() else scores.with_name("run.json")


def load(path: Path, *, frames: bool = False) -> Run:
    """Read a run from its folder or from its CSV file of scores. With `frames`, also read the framewise scores."""
    scores = scores_file(path)
    if not scores.is_file():
        raise BenchError(f"{path} is not a stored run: there is no {scores if scores != path else 'such file'}")
    folder, record_file = scores.parent, record_beside(scores)
    record = _read_record(record_file) if record_file.exists() else {}
    run = upgraded(Run.of(read_scores(scores), {"name": folder.resolve().name} | record))
    run.folder = folder
    if not run.rows:
        raise BenchError(f"{scores}: there are no {CLEAN} scores under the header")
    for row in run.rows:
        if 1e4 < abs(row.value) < float("inf") and run.unit(row.suite, row.metric) in ("dB", "points"):
            raise BenchError(f"{scores}: {row.value:g} is no {row.metric}. Did a spreadsheet drop the decimal point?")
    if frames and record_file.name == "run.json" and (file := folder / "frames.jsonl").exists():
        for number, line in enumerate(filter(str.strip, read_text(file).split("\n")), 1):
            try:
                item = parsed(json.loads, line, file)
                key, values = Key(*(item[name] for name in Key._fields)), array("d", map(decode, item["values"]))
                if part := run.by_condition.get(item.get("condition", CLEAN)):
                    part.frames[key] = values
            except (ValueError, KeyError, TypeError) as error:
                raise BenchError(f"{file}, line {number}: not a record of frames ({error})") from None
    return run


def frames_of(run: Run, key: Key) -> Sequence[float]:
    """Return a score's value in each frame, or () if those were not kept. A stored run's are read when first needed."""
    if not run.frames and run.folder and (run.folder / "frames.jsonl").exists():
        with suppress(BenchError):
            run.frames = load(run.folder, frames=True).frames
    return run.frames.get(key, ())


def _read_record(path: Path) -> RunRecord:
    record = read_json(path)
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        raise BenchError(f"{path}: not the record of a run (it has no format version)")
    if record["format"] > FORMAT:
        raise BenchError(f"{path} has format {record['format']}, and this release reads up to {FORMAT}. Upgrade.")
    for name, kind in _SHAPES.items():
        section = record.get(name, kind())
        items = section.values() if isinstance(section, dict) else section
        if not isinstance(section, kind) or not all(isinstance(item, dict) for item in items):
            raise BenchError(f"{path}: '{name}' is damaged")
    return record


def table_of(run: Run) -> tuple[tuple[str, ...], list[Sequence[object]]]:
    """Return the headings and the rows of scores.csv. Only a run with conditions has a column for them."""
    if not run.stressed:
        return Row._fields, [*run.rows]
    return (*Row._fields, "condition"), [(*row, name) for name, part in run.by_condition.items() for row in part.rows]


def scores_as_csv(run: Run) -> str:
    headings, rows = table_of(run)
    return sheet.lines([headings, *rows])


def read_scores(path: Path) -> dict[str, list[Row]]:
    """Return a file's rows by condition."""
    rows = defaultdict[str, dict[Key, Row]](dict)
    for line, cells in sheet.records(path, _REQUIRED_COLUMNS, (*Row._fields, "condition"), filled=["status"]):
        with sheet.at_line(path, line):
            row = _row(texts := {name: sheet.text(cell) for name, cell in cells.items()})
            if rows[texts.get("condition") or CLEAN].setdefault(row.key, row) is not row:
                raise ValueError(f"a second row for {', '.join(row.key)}")
    if not rows:
        raise BenchError(f"{path}: there are no scores under the header")
    return {condition: list(by_key.values()) for condition, by_key in rows.items()}


def _row(cells: dict[str, str]) -> Row:
    if empty := [name for name in Key._fields if not cells[name]]:
        raise ValueError(f"the {empty[0]} is empty")
    value = sheet.number(cells["value"])
    status = cells.get("status", "").lower() or "ok"
    if status not in STATUSES:
        raise ValueError(f"the status {status!r} is none of {', '.join(STATUSES)}")
    if math.isnan(value) and status in ("ok", "unstable"):
        status = "undefined"
    if not math.isnan(value) and status not in ("ok", "unstable"):
        raise ValueError(f"the row has a value, but its status is {status}")
    frames, dropped = (int(sheet.number(cells[name])) if cells.get(name) else None for name in Row._fields[-2:])
    track, algorithm, target, suite, metric = (cells[name] for name in Key._fields)
    reason, references = cells.get("reason", ""), cells.get("references", "")
    return Row(track, algorithm, target, suite, metric, value, status, reason, references, frames, dropped)


def replace(run: Run, folder: Path, note: Warn) -> None:
    """Store a run in a folder. The run that was there is kept, unless nothing differs."""
    kept = keep(folder)
    save(run, folder)
    if kept and _content(kept) == _content(folder):
        _delete(kept)
    elif kept:
        note(f"the run that was in {folder} is kept as {kept.name}. 'bench runs' lists every version.")


def keep(folder: Path) -> Path | None:
    """Copy the run in a folder to its next version, and return that. Audio is linked, so it takes no more room."""
    check_ours(folder)
    if not is_stored(folder):
        return None
    versions = earlier_versions(folder)
    if versions and _is_a_copy(versions[-1], folder):  # a run that would have replaced it did not finish
        return versions[-1]
    number = 1 + max([_last_pruned(folder), *map(_version_number, versions)])
    kept = folder.parent / EARLIER / f"{folder.name}@{number}"
    inner = [f"{part}/{name}" for part in _SUBFOLDERS for name in owned.files_in(folder / part)]
    has_audio = bool(_record_or_nothing(folder).get("options", {}).get("save_audio"))
    names = [name for name in inner if has_audio or name.startswith("listening/")]
    names += [name for name in reversed(FILES) if (folder / name).exists()]  # the scores last: it is then whole
    with _version_files(kept).writing(names):
        for name in names:
            with replacing(kept / name) as partial:
                _copy(folder / name, partial)
    return kept


def earlier_versions(folder: Path) -> list[Path]:
    """Return the folders of a run's earlier versions, oldest first."""
    every = (path.parent for path in (folder.parent / EARLIER).glob("*@*/scores.csv"))
    return sorted(
        (path for path in every if path.name.rpartition("@")[0] == folder.name and _version_number(path)),
        key=_version_number,
    )


def runs_under(top: Path) -> list[Path]:
    """Return the folder of each run under `top`, even one of which only earlier versions are left."""
    folders = set[Path]()
    for place, inside, files in os.walk(top):
        if (path := Path(place)).name == EARLIER:
            folders |= {path.parent / name.rpartition("@")[0] for name in inside if _version_number(path / name)}
            inside.clear()
        elif "scores.csv" in files:
            folders.add(path)
            inside[:] = set(inside) - {*_SUBFOLDERS, "player"}
    return sorted(folders)


def prune(folder: Path, spared: int, warn: Warn) -> int:
    """Delete a run's earlier versions but the last `spared`, and return how many went. No name is used again."""
    versions, pruned = earlier_versions(folder), 0
    if versions and (not is_stored(folder) or _is_a_copy(versions[-1], folder)):
        versions.pop()  # it is the newest run, or has that run's audio as it was scored
    for version in versions[: max(len(versions) - spared, 0)]:
        ours, added = _version_files(version), [f"listening/{name}" for name in owned.files_in(version / "listening")]
        if changed := [name for name in (*ours.names, *added) if (version / name).exists() and not ours.holds(name)]:
            warn(f"{version.name} is not pruned: {version / changed[0]} has been added or changed since it was kept")
            continue
        write_text(folder / _PRUNED, str(max(_version_number(version), _last_pruned(folder))))
        _delete(version)
        pruned += 1
    return pruned


def _last_pruned(folder: Path) -> int:
    with suppress(OSError, ValueError):
        return int((folder / _PRUNED).read_bytes())
    return 0


def _delete(version: Path) -> None:
    for script in version.glob(PLAYER_FILES):
        owned.remove(script, version)
    _version_files(version).delete()
    with suppress(OSError):
        version.parent.rmdir()


def _version_files(version: Path) -> owned.Owned:
    return owned.Owned(version, "an earlier run", OTHER_NAME)


def _version_number(version: Path) -> int:
    return int(number) if (number := version.name.rpartition("@")[2]).isdecimal() else 0


def _copy(source: Path, copy: Path) -> None:
    with suppress(OSError):  # some disks have no links
        if source.suffix == ".wav":
            return copy.hardlink_to(source)
    shutil.copy2(source, copy)


def _is_a_copy(version: Path, folder: Path) -> bool:
    return _record_or_nothing(version) == _record_or_nothing(folder) and _content(version) == _content(folder)


def _content(folder: Path) -> list[object]:
    record = {key: value for key, value in _record_or_nothing(folder).items() if key not in _OF_THE_OCCASION}
    record["algorithms"] = {  # files that were written again may hold the same audio
        label: {**about, "source": ""} for label, about in record.get("algorithms", {}).items()
    }
    files = (folder / name for name in ("scores.csv", "frames.jsonl"))
    return [record, *(path.read_bytes() for path in files if path.exists())]


def _record_or_nothing(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):  # a damaged run is kept like any other
        return dict(json.loads((folder / "run.json").read_bytes()))
    return {}
