"""A whole run, from its settings to its scores. Read `perform`, and then `_Pass.take`."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

from bench.core import notices, plugins
from bench.core.console import Console
from bench.core.errors import BenchError, brief
from bench.core.files import locked
from bench.core.machine import cache_dir, can_write_cache
from bench.core.names import file_name
from bench.core.notices import Stored
from bench.runner import blend, cost, resolving, saved_audio, scoring, stress, survey
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.adapters.finished import Arrays
from bench.runner.assemble import Assembly
from bench.runner.cache import Present
from bench.runner.executors import Executor, Inline, Local
from bench.runner.experiment import Experiment
from bench.runner.job import Cell, Failed, Scored
from bench.runner.plan import Plan
from bench.runner.rechecks import MidRun
from bench.runner.worker import LONGEST_LOG
from bench.store import folder as store
from bench.store import ratings
from bench.store.model import COST, Run, git_state, provenance


def perform(
    experiment: Experiment,
    console: Console,
    stack: ExitStack | None = None,
    meanwhile: Callable[[], None] | None = None,
) -> Run:
    """Run the experiment, and return its scores.

    Given a `stack`, it saves the run under results/, and that folder stays locked until the stack closes. `meanwhile`
    is work to do while waiting for the last jobs. It may never be called.
    """
    experiment = replace(experiment, targets=survey.targets(experiment.targets))
    suites = scoring.choose(experiment)
    if any(suite.name == "sdr" and suite.plugin.builtin for suite in suites) and "SDR" in experiment.metrics:
        console.note(plugins.PLAIN_SDR)
    costs = [suite for suite in suites if suite.name == COST]
    suites, conditions = [suite for suite in suites if suite not in costs], stress.chosen(experiment)
    if costs:
        cost.check(experiment, costs[0], suites)
    if experiment.name is not None:
        store.run_folders(experiment.name)
    git = git_state() if stack else None  # now, since the user may commit while the run goes on
    with closing(executor_for(experiment, console)) as executor:
        algorithms = resolving.resolve(experiment, executor.host)
        found, entries = survey.tracks(experiment, [each.adapter for each in algorithms], console)
        guesses = [*survey.of_the_dataset(found, algorithms), *(g for entry in entries for g in survey.guesses(entry))]
        console.tell("note", guesses, len(entries))
        predicted: list[Stored] = []
        algorithms = survey.algorithms(algorithms, found, entries, experiment, console.warn, predicted)
        algorithms, failures = resolving.apply(algorithms, entries, experiment), _Failures(console, predicted)

        if experiment.blend:
            blend.check(algorithms, entries, experiment)

        name = experiment.name or file_name(found.name)
        (results, reports), audio = store.run_folders(name), None
        if stack:
            store.check_ours(results)
            store.report_files(reports).check(store.REPORT_FILES)
            stack.enter_context(locked(results, console.warn))
        if experiment.save_audio:
            audio = saved_audio.Store(results.absolute(), survey.name_twins(algorithms, entries))
            survey.check_inputs_are_safe(audio, algorithms, found, entries)
            store.keep(results)  # before its audio is replaced
        elif experiment.blend:
            audio = saved_audio.Store(executor.host.scratch / "blend", survey.name_twins(algorithms, entries), True)
        stressed, present = list(stress.entries(entries, conditions, executor.host)), Present(executor.environments)
        plan = Plan(experiment.for_workers(), [*entries, *stressed], algorithms, suites, audio, present)
        executor.meanwhile = meanwhile
        assembly, passes = Assembly(plan), resolving.passes(algorithms)
        for number, pending in enumerate(passes, 1):
            loaded = {each.label: resolving.load(each, experiment, executor.host) for each in pending}
            plan.algorithms = [loaded.get(each.label, each) for each in plan.algorithms]
            caption = f"Scoring {number} of {len(passes)}" if len(passes) > 1 else "Scoring"
            _Pass(list(loaded.values()), assembly, executor, failures).take(caption)
            executor.unload_model()
        plan.entries = entries
        if experiment.blend:
            blended, weights = blend.fitted(assembly, executor)
            plan.algorithms = [*plan.algorithms, blended]
            _Pass([blended], assembly, executor, failures).take("Scoring the blend")

    assembly.check_usable()
    run = assembly.run(
        {
            **provenance(name, experiment.command),
            "config": experiment.as_tables(each.adapter for each in algorithms),
            "paper": experiment.paper,
            "dataset": {"name": found.name, "layout": found.layout, "note": found.note},
            "options": experiment.recorded,
            "guesses": guesses,
            "git": git,
        },
        entries,
    )
    run.stressed = {condition.label: assembly.under(condition, stressed, run) for condition in conditions}
    if experiment.blend:
        run.stored_systems[blend.NAME]["blend"] = weights
    console.tell("note", run.record["guesses"][len(guesses) :], len(entries))
    console.tell("warning", run.record["warnings"], len(entries))
    for suite in costs:
        cost.add(run, suite, plan, console)
    failures.sum_up(run.record["failures"], len(entries))
    if not run.rows:
        raise BenchError("these suites score none of the targets that were estimated; name them with --targets")
    if stack:
        run = ratings.kept_from_before(run, results, console.warn)
        store.replace(run, results, console.note)
        if stale := ", ".join(saved_audio.stale(results, assembly.is_of_this_run)):
            console.warn(f"{results / 'audio'} still has estimates from an earlier run, not this one: {stale}")
    return run


def executor_for(experiment: Experiment, console: Console) -> Executor:
    """Return the executor that `scheduler` names. The default is `Local`, or `Inline` for arrays with no timeout."""
    only_arrays = all(isinstance(each, Arrays) for each in experiment.algos) and not experiment.timeout
    scheduler = experiment.scheduler or ("inline" if only_arrays else "local")
    if not only_arrays and not can_write_cache():
        console.note(
            f"cannot write to {cache_dir()}, so nothing is cached. Set BENCH_CACHE to a folder that you can write to."
        )
    if scheduler in ("inline", "local"):
        return (Inline if scheduler == "inline" else Local)(experiment, console)
    from bench.runner.cluster import Cluster

    return Cluster(experiment, console)


class _Failures:
    """The failures that the user has been told of, so that each reason is given only once.

    Those that `survey` has `predicted` from files' names and headers were shown before any work.
    """

    def __init__(self, console: Console, predicted: Sequence[Stored]) -> None:
        self._console = console
        self._reasons = {(x["track"], x["algorithm"], x["reason"]) for x in predicted if "reason" in x}
        self._missing = {(x["track"], x["algorithm"], x["target"]) for x in predicted if x["kind"] == "file missing"}
        self._firsts: dict[tuple[str, str], Failed] = {}  # by kind of failure

    def tell(self, cell: Failed) -> None:
        """Print the first failure of each kind at once, in case the user wants to stop."""
        failure = {"track": cell.track, "algorithm": cell.algorithm, "reason": cell.reason}
        is_of_track = cell.status == "unusable"  # which is the same failure for every system
        kind = notices.kind({**failure, "algorithm": ""} if is_of_track else failure, "reason")
        if kind not in self._firsts and not self._was_predicted(failure):
            self._firsts[kind] = cell
            what = f"{cell.track} cannot be used" if is_of_track else f"{cell.algorithm} {cell.status} on {cell.track}"
            self._console.warn(f"{what}: {cell.reason}")

    def sum_up(self, failures: Sequence[Stored], tracks: int) -> None:
        """Print the failures that the user has not yet seen, and say which earlier ones recurred on other tracks."""
        for group in notices.alike((failure for failure in failures if not self._was_predicted(failure)), "reason"):
            system, where = group[0]["algorithm"], notices.places_of(group, tracks)
            alike = (cell for cell in self._firsts.values() if cell.algorithm == system or cell.status == "unusable")
            reasons = {failure["reason"] for failure in group}
            if not (first := next((cell for cell in alike if cell.reason in reasons), None)):
                self._console.warn(notices.line(group, "reason", "failed", tracks))
            elif len({failure["track"] for failure in group}) > 1:
                differences = " (the details differ; run.json has each)" if len(reasons) > 1 else ""
                self._console.warn(f"{system} failed on {where}, as on {first.track}{differences}")

    def _was_predicted(self, failure: Stored) -> bool:
        place = failure["track"], failure["algorithm"]
        return (*place, failure["reason"]) in self._reasons or (*place, failure.get("target")) in self._missing


class _Pass:
    """The separating and scoring of every track by some algorithms, of which at most one is a user's function."""

    def __init__(
        self, algorithms: list[Algorithm], assembly: Assembly, executor: Executor, failures: _Failures
    ) -> None:
        self.algorithms, self.assembly, self.executor, self.failures = algorithms, assembly, executor, failures
        self.plan, self.console = assembly.plan, executor.console
        self.stressed = {entry.name for entry in self.plan.entries if isinstance(entry, stress.Stressed)}
        self.mid_run = MidRun(algorithms, self.plan.users_suites, self.plan.checks, self._again)

    def take(self, caption: str) -> None:
        """Score every track, using cached scores where they are still valid.

        A track is redone if its cached scores prove stale, or if its outputs were paired unlike most tracks'.
        """
        plan, algorithms = self.plan, self.algorithms
        for entry in self.console.track(plan.entries, "Checking"):
            plan.inspect(entry)
        if not plan.suites:  # costs alone
            return
        for algorithm in algorithms:
            if jobs := plan.spot_check(algorithm):
                if any(plan.lacks_cells(entry, algorithm) for entry in plan.entries):
                    self.mid_run.look_around()
                (check := plan.checks[algorithm.label]).judge(self.executor.execute(jobs))
                if check.changed:  # a new process tells a model that was retrained from one that is random
                    self.executor.unload_model()
        work = [(entry, algorithms) for entry in plan.entries]
        while work or plan.add_missing_audio():
            for entry, to_run in work:
                self._keep(plan.add(entry, to_run))
            self._compute(caption)
            work = self.assembly.outdated(algorithms) or self.assembly.oddly_paired(algorithms)
        self._keep(self.mid_run.failures(self.assembly.scored.values()))
        self.mid_run.remember(plan.entries)
        self.console.notes(plan.checks[each.label].finish() for each in algorithms if each.label in plan.checks)

    def _compute(self, caption: str) -> None:
        plan = self.plan
        jobs, plan.jobs = plan.jobs, []
        if not jobs:
            return
        self.mid_run.look_around()
        self.mid_run.remember(plan.entries)  # now, in case the run is killed, and again without its outputs
        total = len(plan.entries) * len(self.algorithms) * len(plan.suites)
        left = sum(len(task.suites) for job in jobs for task in job.tasks)
        progress = self.console.progress(caption, total, total - left)
        with ExitStack() as stack, closing(self.executor.execute(jobs)) as cells, progress as advance:
            stack.callback(self.mid_run.remember, plan.entries)
            for cell in cells:
                if isinstance(cell, Scored) and (check := plan.checks.get(cell.algorithm)):
                    check.compare(cell)
                self._keep([cell])
                advance(bool(cell.suite))

    def _keep(self, cells: Iterable[Cell]) -> None:
        for cell in cells:
            if isinstance(cell, Failed):
                cell = replace(cell, reason=brief(cell.reason), log=cell.log[-LONGEST_LOG:])
                if cell.track not in self.stressed:  # those are findings, which their table gives
                    self.failures.tell(cell)
            else:
                self.mid_run.add(cell)
            self.assembly.add(cell)

    def _again(self, track: str, algorithm: Algorithm, suite: str) -> Cell:
        return self.executor.execute_alone(self.plan.again(track, algorithm, [suite]))[0]
