"""One track's arrays, scored in the caller's process: no worker, no file, no cache and no shared state."""

import time
import traceback
from collections.abc import Iterator

from bench.errors import Skip, explain
from bench.runner import scoring, separation, steps
from bench.runner.job import Cell, Job, Task
from bench.runner.plan import Plan
from bench.track import Entry
from bench.tracks import loading


def cells(plan: Plan, entry: Entry) -> Iterator[Cell]:
    (algorithm,) = plan.algorithms
    job, task, notes, warnings = Job(entry, []), Task(algorithm, list(plan.suites), None), list[str](), list[str]()
    status = "unusable"
    try:
        track = loading.load(entry, notes.append)
        status = "failed"
        returned = separation.call(algorithm, track, warnings.append)
        pairing = separation.paired(returned, algorithm, track, warnings.append, plan.targets)
    except Exception as error:
        yield from job.without_scores(task, status, explain(error))
        return
    shared = {"track": steps.facts(track, notes), "warnings": warnings, "pairing": pairing.record}
    for suite in plan.suites:
        place, start = (entry.name, algorithm.label, suite.name), time.perf_counter()
        try:
            (scores,) = scoring.score_views(suite, track, [(pairing.estimates, pairing.views)])
        except Exception as error:
            status = "skipped" if isinstance(error, Skip) else "failed"
            yield Cell(*place, {}, status, f"{suite.name}: {explain(error)}", traceback.format_exc())
        else:
            seconds = {"separation_seconds": 0.0, "scoring_seconds": round(time.perf_counter() - start, 4)}
            yield Cell(*place, {**shared, **seconds, "scores": scores})
