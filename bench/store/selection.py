"""The part of a run that `--algos`, `--targets`, `--metrics` and `--tracks` name; and one name for each track."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bench.core.errors import BenchError, unknown
from bench.core.plugins import PAPERS_NAMES, installed
from bench.core.track import FOUR_STEMS
from bench.core.tree import target_name
from bench.inputs.phrases import chosen_by, chosen_tracks, letters, names_like, subset_called
from bench.store.model import Item, Row, Run, with_items

MEAN = "mean"  # as a target: the mean of the four stems

Metric = tuple[str, str]  # a suite, and the metric's name in that suite
Labels = Mapping[str, Collection[str]]  # from a system's label to the other names that select it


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

    def of(self, *runs: Run) -> list[Run]:
        """Return each run with only the chosen scores. A name that none of the runs has is an error."""
        if not self:
            return list(runs)
        rows = [row for run in runs for row in run.rows]
        order: dict[str, Sequence[Any]] = {
            "tracks": chosen_tracks(self.tracks, dict.fromkeys(row.track for row in rows)),
            "algorithms": systems(self.algos, labels(*runs)),
            "targets": targets(self.targets, dict.fromkeys(row.target for row in rows)),
            "metrics": metrics(self.metrics, dict.fromkeys((row.suite, row.metric) for row in rows)),
        }
        if self.subset:
            subsets = {track: run.track(track).subset for run in runs for track in run.tracks}
            wanted = subset_called(self.subset) or self.subset
            order["tracks"] = [track for track in order["tracks"] or subsets if subsets[track] == wanted]
            if not order["tracks"]:
                raise unknown("subset", self.subset, filter(None, subsets.values()))
        chosen = [_narrowed(run, order) for run in runs]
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


def _narrowed(run: Run, order: Mapping[str, Sequence[Any]]) -> Run:
    places = {name: {value: index for index, value in enumerate(values)} for name, values in order.items()}
    if MEAN in places["targets"]:
        places["targets"] = dict.fromkeys(FOUR_STEMS, len(places["targets"])) | places["targets"]

    def place(row: Row) -> Iterator[int]:
        """Yield a sort key: the row's index in each list that the user gave (tracks, systems...), or -1 if absent."""
        fields = (row.track, row.algorithm, row.target, (row.suite, row.metric))
        return (wanted.get(value, -1) for wanted, value in zip(places.values(), fields, strict=True) if wanted)

    rows = [row for row in run.rows if -1 not in place(row)]
    if order["tracks"]:
        rows.sort(key=lambda row: places["tracks"][row.track])
    kept = Run(rows, run.record)
    names = [name for name in order["algorithms"] or kept.algorithms if name in kept.algorithms]
    suites = {suite: run.stored_suites.get(suite, {}) for suite in dict.fromkeys(row.suite for row in rows)}
    shown = {"track": {"", *kept.tracks}, "algorithm": {"", *names}, "suite": {"", *suites}}

    def chosen(items: list[Item]) -> list[Item]:
        return [item for item in items if all(item.get(field, "") in shown[field] for field in shown)]

    record = with_items(run.record, chosen)
    record["algorithms"] = {name: run.stored_systems.get(name, {}) for name in names}
    record["order"], record["paper"], record["suites"] = dict(order), None, suites
    return replace(run, rows=rows, record=record, origins={row.key: run.origin(row.key) for row in rows})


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
    record["tracks"] = {names.get(track, track): about for track, about in run.stored_tracks.items()}
    rows = [row._replace(track=names.get(row.track, row.track)) for row in run.rows]
    frames = {key._replace(track=names.get(key.track, key.track)): values for key, values in run.frames.items()}
    origins = {new.key: run.origin(old.key) for old, new in zip(run.rows, rows, strict=True)}
    return replace(run, rows=rows, record=record, frames=frames, origins=origins)
