"""Opening the runs that a user names, and merging several into one so that they are reported side by side."""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import cast

from bench.core import shell
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.core.names import file_name, first_few
from bench.core.suite import OWN_ENGINE
from bench.dsp.fingerprint import briefs_agree
from bench.store import folder, museval_json, selection
from bench.store.model import Item, Row, Run, RunRecord

_HOW_IT_WAS_MADE = ("command", "config", "versions", "machine", "git")


def together(named: Sequence[Path | Run], console: Console, name: str = "comparison") -> Run:
    """Open the named runs as one. Each path is a stored run, its name under results/, or a folder of museval's JSON."""
    if not named:
        raise BenchError("no run was named")
    sources = [source if isinstance(source, Run) else folder.find(source, console.warn) for source in named]
    distinct = {source if isinstance(source, Run) else source.resolve(): source for source in sources}
    runs = [source if isinstance(source, Run) else _open(source, console) for source in distinct.values()]
    return selection.unified(runs)[0] if len(runs) == 1 else merge(runs, name)


def _open(path: Path, console: Console) -> Run:
    if path.is_dir() and not folder.is_stored(path):
        if inside := [scores.parent for scores in sorted(path.glob("*/scores.csv"))]:
            raise BenchError(f"{path} holds runs, and is not one. Name them, as in {inside[0]}.")
        if museval_json.files(path):
            name = file_name(path.resolve().name)
            command = shell.command(["bench", "import", str(path), "--name", name])
            return museval_json.read_tree(path, name, command, console.warn)
    run = folder.load(path)
    if not run.has_record:
        console.warn(f"{path} has no run.json, so nothing says how its scores were made, or on what audio")
    return run


def merge(runs: Sequence[Run], name: str) -> Run:
    """Merge runs into one. Systems whose names clash get their run's name added, as in `NNM (monday)`."""
    record = RunRecord(name=name, suites={}, algorithms={}, tracks={}, merged=[], listening=[], comments=[])
    record |= RunRecord(cells=[], failures=[], warnings=[], guesses=[])
    rows: list[Row] = []
    origins, runs = {}, selection.unified(runs)
    notes, other_audio = [], dict[str, None]()
    for run, labels in zip(runs, _labels(runs), strict=True):
        for row in run.rows:
            rows.append(row._replace(algorithm=labels[row.algorithm]))
            origins[rows[-1].key] = run.origin(row.key)
        _add_suites(record, run)
        for old, new in labels.items():
            also = [old, run.folder_name]
            record["algorithms"].setdefault(new, {**run.stored_systems.get(old, {}), "also": also})
        for track, about in run.stored_tracks.items():
            known = record["tracks"].get(track, {})
            if len({known.get("checksum"), about.get("checksum")} - {None}) > 1:
                other_audio[track] = None
            record["tracks"][track] = about | {key: x for key, x in known.items() if x}
        record["cells"] += _relabelled(run.cells, labels)
        record["failures"] += _relabelled(run.failures, labels)
        record["warnings"] += _relabelled(run.warnings, labels)
        record["guesses"] += _relabelled(run.guesses, labels)
        if given := run.ratings:  # each test numbers its listeners from 1, so two tests cannot mix
            record["ratings"] = [] if record["listening"] else _relabelled(given, labels)
        record["listening"] += run.listening
        record["comments"] += run.comments
        record["merged"].append(cast(RunRecord, {key: x for key, x in run.record.items() if key in _HOW_IT_WAS_MADE}))
        notes.append(run.dataset.get("note", ""))
    if other_audio:
        notes.insert(0, f"The runs scored different audio under the same name ({first_few(list(other_audio))}).")
    record["dataset"] = {"note": " ".join(filter(None, dict.fromkeys(notes)))}
    first = {key: runs[0].options.get(key) for key in ("excerpt", "vocal_gain")}
    record["options"] = {key: x for key, x in first.items() if all(run.options.get(key) == x for run in runs)}
    return Run(rows, record, origins=origins)


def _relabelled(items: list[Item], labels: dict[str, str]) -> list[Item]:
    return [{**item, "algorithm": labels.get(item.get("algorithm", ""), "")} for item in items]


def _add_suites(record: RunRecord, run: Run) -> None:
    for suite, about in run.stored_suites.items():
        known = record["suites"].setdefault(suite, about.copy())
        if known.get("variant") != about.get("variant"):
            raise BenchError(f"{run.folder}: its {suite} is '{about.get('variant')}', not '{known.get('variant')}'")
        known["metrics"] = {**known.get("metrics", {}), **about.get("metrics", {})}
        known |= {key: x for key, x in about.items() if key in ("lower", "weighted", "rated")}
        engines = [*known.get("engine", OWN_ENGINE).split(" and "), about.get("engine", OWN_ENGINE)]
        known["engine"] = " and ".join(dict.fromkeys(engines))


def _labels(runs: Sequence[Run]) -> list[dict[str, str]]:
    names = [run.name for run in runs]
    if len(set(names)) < len(names):
        names = [run.folder.name if run.folder else "" for run in runs]
    if len(set(names)) < len(names):
        names = [f"run {index + 1}" for index in range(len(runs))]
    cells = [{(row.algorithm, row.track, row.suite) for row in run.rows} for run in runs]
    clashing = {cell[0] for first, second in itertools.combinations(cells, 2) for cell in first & second}
    for label in {label for run in runs for label in run.algorithms}:
        with_label = [run for run in runs if label in run.algorithms]
        setups = {_setup(run, label) for run in with_label}
        if len(setups) > 1 or _tracks_differ(with_label) or not _is_one_model(with_label, label):
            clashing.add(label)
    return [
        {label: f"{label} ({name})" if label in clashing else label for label in run.algorithms}
        for run, name in zip(runs, names, strict=True)
    ]


def _setup(run: Run, label: str) -> str:
    """Return a system's settings as JSON. Two runs' systems of the same name are merged only if these are equal."""
    about, options = run.system(label), run.options
    settings = about.fingerprint, about.aligned, about.permuted, about.imported
    return json.dumps([*settings, options.get("excerpt"), options.get("vocal_gain")])


def _tracks_differ(runs: Sequence[Run]) -> bool:
    checksums = {(track, run.track(track).checksum) for run in runs for track in run.tracks}
    return len(checksums) > len({track for track, _ in checksums})


def _is_one_model(runs: Sequence[Run], label: str) -> bool:
    """Tell whether there is evidence that runs with the same settings scored one model under that label.

    Weights and files can change while settings stay equal. So the audio decides, where two runs share a track.
    Otherwise they must have run a built-in, or read the very same files.
    """
    for first, second in itertools.combinations(runs, 2):
        ours, theirs = _fingerprints(first, label), _fingerprints(second, label)
        both = [(ours[place], theirs[place]) for place in ours.keys() & theirs.keys()]
        if compared := [briefs_agree(*pair) for pair in both if all(pair) and " ".join(pair).strip("-0 ")]:
            if not all(compared):
                return False
            continue
        one, other = first.system(label), second.system(label)
        is_builtin = one.summary is not None or other.summary is not None
        if not (is_builtin or (one.source and one.source == other.source)):
            return False
    return True


def _fingerprints(run: Run, label: str) -> dict[tuple[str, str], str]:
    """Return the fingerprint of each of a system's estimates, by track and target, or "" where none was recorded."""
    scored = (row for row in run.rows if row.algorithm == label and row.was_scored)
    return {(row.track, row.target): run.estimate(row.key).get("sketch", "") for row in scored}
