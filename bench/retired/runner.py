"""This module keeps old functions and classes of `bench.runner` working, for outside programs that import them."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

from bench.adapters.algorithm import Algorithm
from bench.adapters.base import Adapter
from bench.adapters.finished import Folder
from bench.arrays import Array
from bench.dataset import Found
from bench.runner import saved_audio, steps
from bench.runner.assemble import Assembly
from bench.runner.cache import keys, watch
from bench.runner.cache.files import checksum as checksum
from bench.runner.cache.files import get as get
from bench.runner.cache.files import put as put
from bench.runner.cache.keys import harness as harness
from bench.runner.executors.cluster import Cluster
from bench.runner.executors.inline import Inline
from bench.runner.executors.local import Local
from bench.runner.experiment import Passes
from bench.runner.plan import Plan
from bench.runner.preflight import resolving
from bench.runner.preflight.resolving import Named as Named
from bench.runner.process import guard
from bench.runner.process.worker import Worker
from bench.runner.records import Cell, Job
from bench.system import spill
from bench.system.console import Console
from bench.system.names import clean_name, count, first_few
from bench.track import Entry
from bench.tracks.names import walk

JOURNAL = "BENCH_JOURNAL"


@dataclass
class Rounds:
    """This class separates and scores all the tracks of a run. New code uses `experiment.Passes`, with an executor."""

    assembly: Assembly
    console: Console
    workers: list[Worker]
    stack: ExitStack
    jobs: int | None
    threads: int
    scheduler: str | None
    meanwhile: Callable[[], None] | None = None
    said: set[tuple[str, str]] = field(default_factory=set)

    def run(self) -> None:
        threads, console, force = self.threads, self.console, self.assembly.plan.force
        address = self.scheduler
        with Cluster(address, threads, force, console) if address else Local(self.jobs, threads, console) as executor:
            Passes(self.assembly, executor, console, self.said).take_all()

    def keep(self, cells: Sequence[Cell]) -> None:
        with Inline() as executor:
            Passes(self.assembly, executor, self.console, self.said).keep(cells)


def resolve(
    named: Iterable[Named], programs: Mapping[str, Adapter], worker: Worker, timeout: float | None
) -> list[Algorithm]:
    """Return the named algorithms, all imported. New code uses `resolving.resolve`, and then `resolving.load`."""
    return [resolving.load(each, worker, timeout) for each in resolving.resolve(named, programs, worker, timeout)]


def identify(entry: Entry) -> tuple[str | None, dict[str, str]]:
    hashed = {path: checksum(path) for path in entry.files}
    return keys.audio_checksum(entry, hashed), {path.name: value for path, value in hashed.items()}


def start(journal: str = "") -> object:
    """Start to watch the files that this process opens. New code uses `watch.begin`; `journal` is ignored."""
    return watch.begin()


def cells(plan: Plan, entry: Entry) -> Iterator[Cell]:
    """Score a track in this process, and yield a result per algorithm and suite. New code uses `Inline`."""
    copy = replace(plan, jobs=[])
    yield from copy.add(entry)
    with Inline() as executor:
        yield from executor.execute(copy.jobs)


def execute(
    jobs: Sequence[Job], address: str, threads: int, force: bool, console: Console
) -> Generator[Cell, None, None]:
    """Run jobs on a Dask cluster, and yield their results. New code uses the `Cluster` executor."""
    with Cluster(address, threads, force, console) as executor:
        yield from executor.execute(jobs)


def is_active() -> bool:
    return spill.active() is not None


def place(audio: Array, folder: Path, *, own: bool = False) -> spill.ArrayFile:
    """Write an array to a new file in `folder`, and return where it is. New code uses `Scratch.place`."""
    return spill.Scratch(folder).place(audio)


def copied(token: str, separated: steps.Separated, folder: Path) -> steps.Separated:
    return replace(separated, files={target: place(audio, folder) for target, audio in separated.open().items()})


def save_audio(token: str, separated: steps.Separated, folder: Path, key: str, references: Path) -> None:
    """Save estimates in `folder`, and their references in `references`. New code uses `steps.save`."""
    folders = saved_audio.Folders(folder, references, folder / "regrouped")
    steps.save(token, separated, folders, saved_audio.Mark(key), "")


def is_ours(variable: str) -> bool:
    """Tell whether an environment variable is of a kind that the runner sets for workers, such as a thread limit."""
    return variable in ("TMPDIR", guard.MARK) or variable.endswith(("_THREADS", "_THRESHOLD_"))


def strays(root: Path, found: Found) -> Iterator[str]:
    """Yield a line that lists the audio files under `root` which belong to no track, if there are any."""
    used = {path for entry in found.entries for path in (*entry.files, *entry.left_out)}
    rest = [clean_name(str(path.relative_to(root))) for _, files in walk(root) for path in files if path not in used]
    if rest:
        yield f"\nLeft out, as of no usable track: {count(len(rest), 'file')}: {first_few(rest, 10)}"


def unplaced(folder: Folder) -> Iterator[str]:
    """Yield lines that describe a folder of audio files which is not a dataset, for use when no dataset was given."""
    names = [clean_name(str(path.relative_to(folder.root))) for path in folder.paths]
    yield f"{folder.name}: {count(len(names), 'audio file')}, in no dataset's layout: {first_few(names, 10)}"
    yield "If they are estimates, add --dataset to see which track and stem each is of."


def started() -> AbstractContextManager[None]:
    """Do nothing. Workers start when they are first needed."""
    return nullcontext()


def worker(threads: int) -> Worker:
    return Worker(threads)
