"""The scores that a user asks for.

`together` merges the named runs into one, so that they are reported side by side. A `Selection` is the part of a run
that `--algos`, `--targets`, `--metrics` and `--tracks` choose.
"""

import itertools
import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bench.core import shell
from bench.core.console import Console
from bench.core.declare import OWN_ENGINE
from bench.core.errors import BenchError, unknown
from bench.core.names import file_name, first_few
from bench.core.notices import Warn
from bench.core.plugins import PAPERS_NAMES, installed
from bench.core.track import FOUR_STEMS
from bench.core.tree import target_name
from bench.dsp.fingerprint import briefs_agree
from bench.inputs.phrases import chosen_by, chosen_tracks, letters, names_like, subset_called
from bench.store import folder, museval_json
from bench.store.model import COST, Item, Row, Run, RunRecord, with_items

_OF_SYSTEMS = ("cells", "failures", "warnings", "guesses")
_HOW_IT_WAS_MADE = ("command", "config", "versions", "machine", "git")

MEAN = "mean"  # as a target: the mean of the four stems

Metric = tuple[str, str]  # a suite, and the metric's name in that suite
Labels = Mapping[str, Collection[str]]  # from a system's label to the other names that select it


def together(named: Sequence[Path | Run], console: Console, name: str = "comparison") -> Run:
    """Open the named runs as one. Each path is a stored run, its name under results/, or a folder of museval's JSON."""
    if not named:
        raise BenchError("no run was named")
    sources = [source if isinstance(source, Run) else folder.find(source, console.warn) for source in named]
    distinct = {source if isinstance(source, Run) else source.resolve(): source for source in sources}
    runs = [source if isinstance(source, Run) else _opened(source, console) for source in distinct.values()]
    return unified(runs)[0] if len(runs) == 1 else merge(runs, name)


def _opened(path: Path, console: Console) -> Run:
    if path.is_dir() and not folder.is_stored(path):
        if inside := [scores.parent for scores in sorted(path.glob("*/scores.csv"))]:
            raise BenchError(f"{path} holds runs, and is not one. Name them, as in {inside[0]}.")
        if museval_json.files(path):
            name = file_name(path.resolve().name)
            command = shell.command(["bench", "import", str(path), "--name", name])
            return imported(path, name, command, console.warn)
    run = folder.load(path)
    if not run.has_record:
        console.warn(f"{path} has no run.json, so nothing says how its scores were made, or on what audio")
    return run


def imported(tree: Path, name: str, command: str, warn: Warn) -> Run:
    """Return the scores in a folder of museval's JSON, with one name for each track."""
    return unified([museval_json.read_tree(tree, name, command, warn)])[0]


def merge(runs: Sequence[Run], name: str) -> Run:
    """Merge runs into one. Systems whose names clash get their run's name added, as in `NNM (monday)`."""
    runs = unified(runs)
    return _merged(list(zip(runs, _merged_labels(runs), strict=True)), name)


def _merged(labelled: Sequence[tuple[Run, dict[str, str]]], name: str) -> Run:
    record = RunRecord(name=name, suites={}, algorithms={}, tracks={}, merged=[], listening=[], comments=[])
    record |= {section: [] for section in _OF_SYSTEMS}
    rows: list[Row] = []
    origins, runs = {}, [run for run, _ in labelled]
    notes, other_audio = [], dict[str, None]()
    for run, labels in labelled:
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
        for section in _OF_SYSTEMS:
            record[section] += _relabelled(getattr(run, section), labels)
        if given := run.ratings:  # each test numbers its listeners from 1, so two tests cannot mix
            record["ratings"] = [] if record["listening"] else _relabelled(given, labels)
        record["listening"] += run.listening
        record["comments"] += run.comments
        record["merged"].append({key: x for key, x in run.record.items() if key in _HOW_IT_WAS_MADE})
        notes.append(run.dataset.get("note", ""))
    if other_audio:
        notes.insert(0, f"The runs scored different audio under the same name ({first_few(list(other_audio))}).")
    record["dataset"] = {"note": " ".join(filter(None, dict.fromkeys(notes)))}
    first = {key: runs[0].options.get(key) for key in ("excerpt", "vocal_gain")}
    record["options"] = {key: x for key, x in first.items() if all(run.options.get(key) == x for run in runs)}
    record["condition"] = runs[0].record.get("condition", {})
    parts = defaultdict[str, list[tuple[Run, dict[str, str]]]](list)
    for run, labels in labelled:
        for condition, part in run.stressed.items():
            codes = {other.stressed.get(condition, part).condition.fingerprint for other in runs}
            parts[f"{condition} ({run.folder_name})" if len(codes) > 1 else condition].append((part, labels))
    return Run(rows, record, origins=origins, stressed={label: _merged(parts[label], name) for label in parts})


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


def _merged_labels(runs: Sequence[Run]) -> list[dict[str, str]]:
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


@dataclass(frozen=True)
class Selection:
    """Names or globs as the user typed them, perhaps with commas. An empty field chooses all."""

    algos: Sequence[str] = ()
    targets: Sequence[str] = ()
    metrics: Sequence[str] = ()
    tracks: Sequence[str] = ()
    subset: str | None = None

    def __bool__(self) -> bool:
        return any((self.algos, self.targets, self.metrics, self.tracks, self.subset))

    def of(self, *runs: Run, every_cost: bool = False) -> list[Run]:
        """Return each run with only the chosen scores. A name that none of the runs has is an error.

        With `every_cost`, no choice of tracks drops a cost that was measured once for the whole run.
        """
        if not self:
            return list(runs)
        rows = [row for run in runs for row in run.rows]
        order: dict[str, Sequence[Any]] = {
            "tracks": chosen_tracks(self.tracks, dict.fromkeys(row.track for row in rows)),
            "algorithms": systems(self.algos, labels(*runs)),
            "targets": targets(self.targets, dict.fromkeys(row.target for row in rows)),
            "metrics": metrics(self.metrics, dict.fromkeys(metric for run in runs for metric in run.metrics)),
        }
        if self.subset:
            subsets = {track: run.track(track).subset for run in runs for track in run.tracks}
            wanted = subset_called(self.subset) or self.subset
            order["tracks"] = [track for track in order["tracks"] or subsets if subsets[track] == wanted]
            if not order["tracks"]:
                raise unknown("subset", self.subset, filter(None, subsets.values()))
        chosen = [_narrowed(run, order, every_cost) for run in runs]
        if not any(run.rows for run in chosen):
            raise BenchError("no score is of the chosen systems, targets, metrics and tracks together")
        return chosen


def labels(*runs: Run) -> Labels:
    """Return a dict from each system's label to its aliases. After a merge, these are its old label and run name."""
    return {name: run.system(name).also for run in runs for name in run.algorithms}


def papers_name(suite: str, metric: str) -> str:
    """Return the name that papers use for a metric, `cSDR` or `uSDR`, or "" if it has none."""
    return next((name for name, meaning in PAPERS_NAMES.items() if meaning == (suite, metric)), "")


def systems(texts: Sequence[str], known: Labels) -> list[str]:
    """Return the labels of the systems that `--algos` selects. Each name or glob may match a label or an alias."""

    def find(name: str) -> list[str]:
        return names_like(name, known) or [label for label, others in known.items() if names_like(name, others)]

    return chosen_by(texts, find, lambda name: unknown("system", name, known))


def targets(texts: Sequence[str], known: Collection[str]) -> list[str]:
    has_stems = set(FOUR_STEMS) <= set(known)
    words = {"stems": list(FOUR_STEMS), MEAN: [MEAN]} if has_stems else {}

    def find(name: str) -> list[str]:
        return names_like(name, known) or names_like(target_name(name), known) or words.get(name.lower(), [])

    return chosen_by(texts, find, lambda name: unknown("target", name, [*known, *words]))


def metrics(texts: Sequence[str], known: Collection[Metric]) -> list[Metric]:
    """Return the metrics that `--metrics` selects. Each name is like `SDR`, `bss4:SDR`, `cSDR` or a suite, `bss4`."""
    names = {f"{suite}:{metric}": (suite, metric) for suite, metric in known}
    papers = {name.lower(): ":".join(metric) for name, metric in PAPERS_NAMES.items()}
    if papers["usdr"] not in names and "errors:SDR" in names:  # which is the same number
        papers["usdr"] = "errors:SDR"

    def find(name: str) -> list[str]:
        if name in {suite for suite, _ in known}:
            return names_like(f"{name}:*", names)
        spelt = papers.get(name.lower(), name)
        return names_like(f"*:{name}", names) or names_like(spelt, names) or names_like(f"{name}:*", names)

    def refusal(name: str) -> BenchError:
        if meant := papers.get(name.lower()):
            return BenchError(f"{name} is {meant}, which was not scored. Score with --metrics {name} first.")
        if any(name.lower() == suite.name for suite in installed("metrics")):
            return BenchError(f"the suite {name} was not scored. Score with --metrics {name} first.")
        return unknown("metric", name, [*dict.fromkeys(metric for _, metric in known), *names])

    return [names[name] for name in chosen_by(texts, find, refusal)]


def _narrowed(run: Run, order: Mapping[str, Sequence[Any]], every_cost: bool = False) -> Run:
    places = {name: {value: index for index, value in enumerate(values)} for name, values in order.items()}
    if MEAN in places["targets"]:
        places["targets"] = dict.fromkeys(FOUR_STEMS, len(places["targets"])) | places["targets"]
    if places["targets"] and any(suite == COST for suite, _ in order["metrics"]):  # a cost is of every target
        places["targets"].setdefault(COST, len(places["targets"]))
        order = {**order, "targets": list(dict.fromkeys([*order["targets"], COST]))}

    def place(row: Row) -> Iterator[int]:
        """Yield a sort key: the row's index in each list that the user gave (tracks, systems...), or -1 if absent."""
        track = next(iter(order["tracks"]), "") if every_cost and row.key.is_of_the_run else row.track
        fields = (track, row.algorithm, row.target, (row.suite, row.metric))
        return (wanted.get(value, -1) for wanted, value in zip(places.values(), fields, strict=True) if wanted)

    rows = [row for row in run.rows if -1 not in place(row)]
    if order["tracks"]:
        rows.sort(key=lambda row: places["tracks"].get(row.track, len(places["tracks"])))
    kept = Run(rows, run.record)
    names = [name for name in order["algorithms"] or kept.algorithms if name in kept.algorithms]
    suites = {suite: run.stored_suites.get(suite, {}) for suite in dict.fromkeys(row.suite for row in rows)}
    shown = {"track": {"", *kept.tracks}, "algorithm": {"", *names}, "suite": {"", *suites}}

    def chosen(items: list[Item]) -> list[Item]:
        return [item for item in items if all(item.get(field, "") in shown[field] for field in shown)]

    record = with_items(run.record, chosen)
    record["algorithms"] = {name: run.stored_systems.get(name, {}) for name in names}
    record["order"], record["paper"], record["suites"] = dict(order), None, suites
    stressed = {name: part for name, each in run.stressed.items() if (part := _narrowed(each, order)).rows}
    origins = {row.key: run.origin(row.key) for row in rows}
    return replace(run, rows=rows, record=record, origins=origins, stressed=stressed)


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
    return [run.renamed(names) if names.keys() & run.tracks else run for run in runs]
