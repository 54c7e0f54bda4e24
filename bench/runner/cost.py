"""`--metrics cost`: each system in new processes, one call at a time, once all else in the run has stopped.

Nothing here is cached. `RTF` is measured on every track, and the rest once, with the longest.
"""

import math
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from bench.core.console import Console
from bench.core.errors import BenchError, Skip, brief
from bench.core.track import Entry
from bench.runner import meters, steps, watch
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.experiment import Experiment
from bench.runner.meters import Reading
from bench.runner.plan import Plan
from bench.runner.scoring import Scoring
from bench.runner.worker import Failure, Worker
from bench.store.model import COST, COSTS_OF_A_RUN, Row, Run

R = TypeVar("R")

_REPEATS, _REPEAT_SECONDS = 5, 2  # the fastest of so many calls counts, or of those that fit in this time
_PROBES = 30  # calls of a system, at most, to find its look-ahead
_LISTING_SECONDS = 0.01  # between looks for child processes, which are slow


def check(experiment: Experiment, suite: Scoring, others: Sequence[Scoring]) -> None:
    """Raise if costs cannot be measured in this run. `others` are its other suites."""
    if not suite.plugin.builtin:
        raise BenchError(f"the name {COST} is kept for the built-in suite. Rename yours.")
    if not experiment.separates:
        raise BenchError("finished audio does not show what it cost. Give the separator itself to 'bench run'.")
    if experiment.scheduler not in (None, "inline", "local"):
        raise BenchError("cost is measured with a machine to itself. Run it on one node, without --scheduler.")
    if not others and (experiment.stress or experiment.blend or experiment.save_audio):
        raise BenchError("--stress, --blend and --save-audio need scores too, as with --metrics sdr,cost")


def add(run: Run, suite: Scoring, plan: Plan, console: Console) -> None:
    """Measure every system that separates, and add its costs to the run."""
    algorithms = [each for each in plan.algorithms if not run.system(each.label).blend]
    run.record["suites"] = run.stored_suites | {COST: suite.record}
    if console.show_progress:
        console.say(f"To measure its cost, each system first separates about ten probes of {meters.PROBE_SECONDS} s.")
    with closing(Worker()) as reader:
        for algorithm in algorithms:
            with console.progress(f"Measuring {algorithm.label}", len(plan.entries), unit="tracks") as advance:
                _Meter(run, plan, algorithm, reader).measure(advance)


@dataclass
class _Meter:
    """The measuring of one system. `reader` decodes each track, and is idle while the system runs."""

    run: Run
    plan: Plan
    algorithm: Algorithm
    reader: Worker
    _once: dict[str, Reading] = field(default_factory=dict)

    def measure(self, advance: Callable[[int], None]) -> None:
        """Take the tracks from the longest. The first that the system can separate gets `COSTS_OF_A_RUN`."""
        rows, label = dict[str, list[Row]](), self.algorithm.label
        with self._process() as timed:
            for entry in sorted(self.plan.entries, key=lambda entry: (-self._seconds(entry), entry.name)):
                place, status = (entry.name, label, COST, COST), "ok"
                about = {"track": entry.name, "algorithm": label, "suite": COST}
                try:
                    rows[entry.name] = [
                        Row(*place, metric, value, "undefined" if math.isnan(value) else "ok", why)
                        for metric, (value, why) in self._readings(entry, timed).items()
                    ]
                except Failure as failure:
                    status, reason = "skipped" if failure.kind is Skip else "failed", brief(str(failure))
                    rows[entry.name] = [Row(*place, "RTF", math.nan, status, reason)]
                    if status == "failed":
                        self.run.record["failures"].append(about | {"reason": reason, "log": failure.log})
                self.run.record["cells"].append(about | {"status": status, "cached": False})
                advance(1)
        self.run.rows += [row for entry in self.plan.entries for row in rows[entry.name]]

    def _seconds(self, entry: Entry) -> float:
        """Return a track's length. With no other suite in the run, nothing has read the track yet."""
        if "seconds" not in (facts := self.run.stored_tracks[entry.name]):
            with suppress(Failure), self._held(entry) as read:
                facts |= {name: value for name, value in read.items() if name != "warnings"}
        return float(facts.get("seconds", 0))

    def _readings(self, entry: Entry, timed: Worker) -> dict[str, Reading]:
        if self.algorithm.problem:
            raise Failure(self.algorithm.problem)
        with self._held(entry) as facts:
            sent = self.reader.call(steps.take, COST, 1, steps.Held.send, self.algorithm, self.reader.scratch / COST)
            self.reader.call(steps.release, COST)
            once = dict[str, Reading]()
            if not self._once:
                timed.rest()  # in case a longer track failed in it
                once = self._probed(sent) | self._peaks(sent)
            cold = 0 if timed.running else self._cold_seconds(timed, sent)
            times = [self._call(timed, sent)]
            while len(times) < _REPEATS and sum(times) < _REPEAT_SECONDS:
                times.append(self._call(timed, sent))
            self._ask(timed, meters.check, None)
        readings = {"RTF": (min(times) / facts["seconds"], "")}
        if once:
            self._once = once | {"load": (max(cold - min(times), 0), "")}
            readings |= {metric: self._once[metric] for metric in COSTS_OF_A_RUN}
        return readings

    def _probed(self, sent: watch.TrackFiles) -> dict[str, Reading]:
        """Find the look-ahead and the parameters. This comes first, so that no download or compiling is measured."""
        readings, timeout = {}, self.plan.experiment.timeout
        with self._process() as process:
            for metric, meter in (("lookahead", meters.lookahead), ("parameters", meters.parameters)):
                process.call(meters.hold, sent)
                self._ask(process, meters.prepare, self.plan.experiment.import_timeout)
                try:
                    readings[metric] = self._ask(process, meter, timeout and _PROBES * timeout)
                except Failure:
                    readings[metric] = math.nan, f"it failed on a probe of {meters.PROBE_SECONDS} s"
        return readings

    def _peaks(self, sent: watch.TrackFiles) -> dict[str, Reading]:
        """Watch the memory of a first call. Watching slows it down, so its time is not used."""
        import psutil

        with ThreadPoolExecutor(1) as pool, self._process() as process:
            root = psutil.Process(process.call(meters.hold, sent))
            is_a_program = self.algorithm.adapter.is_users_model and not self.algorithm.process
            own = [] if is_a_program else [root]
            ours, peak, children, found, listed = _bytes(own), 0, list[Any](), list[Any](), 0.0
            work = pool.submit(self._cold_seconds, process, None)
            while not work.done():
                # A child counts from its second look: just after it starts, it has all of its parent's memory.
                if time.monotonic() - listed > _LISTING_SECONDS:
                    with suppress(psutil.Error):
                        children, found, listed = found, root.children(recursive=True), time.monotonic()
                peak = max(peak, _bytes([*own, *children]))
                time.sleep(0.001)
            work.result()
            peak = max(peak, _bytes([*own, *found]))
            vram, device = process.call(meters.gpu)
        if device:
            self.run.stored_systems[self.algorithm.label]["device"] = device
        return {"memory": (max(peak - ours, 0) / 1e6, ""), "VRAM": vram}

    def _cold_seconds(self, process: Worker, sent: watch.TrackFiles | None) -> float:
        return self._ask(process, meters.prepare, self.plan.experiment.import_timeout) + self._call(process, sent)

    def _call(self, process: Worker, sent: watch.TrackFiles | None) -> float:
        if sent:  # anew for each call, since a model may change its input
            process.call(meters.hold, sent)
        return self._ask(process, meters.call, self.plan.experiment.timeout)

    def _ask(self, process: Worker, meter: Callable[[Algorithm], R], timeout: float | None) -> R:
        return process.call(meter, self.algorithm, timeout=timeout)

    def _process(self) -> closing[Worker]:
        return closing(Worker(self.plan.experiment.threads))

    @contextmanager
    def _held(self, entry: Entry) -> Iterator[steps.Facts]:
        try:
            yield self.reader.call(steps.hold, COST, entry, self.plan.experiment, self.reader.scratch / COST, False)
        finally:
            self.reader.call(steps.release, COST)
            shutil.rmtree(self.reader.scratch / COST, ignore_errors=True)


def _bytes(processes: Sequence[Any]) -> int:
    """Return the memory that processes hold together. On Linux, pages that forked ones share count once."""
    import psutil

    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_full_info().pss if sys.platform == "linux" else process.memory_info().rss
    return total
