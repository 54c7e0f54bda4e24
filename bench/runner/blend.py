"""`Blend`, the weighted mean of a run's other systems; and its weights.

The error of a weighted mean is that mean of the errors. So its energy is w'Gw, where G is their Gram matrix, and
weights can be fitted without the audio.
"""

import functools
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.core import spill
from bench.core.arrays import Array, Audio, Stems, chunks, energy, forget
from bench.core.audio import Source
from bench.core.declare import Separation
from bench.core.errors import BenchError
from bench.core.names import file_name
from bench.core.notices import Warn
from bench.core.track import Entry, Track, View, in_order
from bench.pairing.terms import Pair
from bench.runner.adapters import Adapter, Description
from bench.runner.adapters.algorithm import Algorithm, configure
from bench.runner.assemble import Assembly
from bench.runner.executors import Executor
from bench.runner.experiment import Experiment
from bench.runner.job import Scored
from bench.runner.steps import paired
from bench.store.comparability import ENOUGH

NAME = "Blend"
_PERFECT = 1e-12  # of the target's energy: the least that an error counts for

Weights = Mapping[str, float]  # by system


class Errors(NamedTuple):
    """The Gram matrix of some systems' errors for one target on one track, with the target's energy as 1."""

    systems: tuple[str, ...]
    gram: Sequence[Sequence[float]]

    def of(self, systems: Sequence[str]) -> Array:
        places = list(map(self.systems.index, systems))
        return np.asarray(np.array(self.gram)[np.ix_(places, places)] + _PERFECT)

    def sdr(self, weights: Weights) -> float:
        shares = np.array([*weights.values()])
        return float(-10 * np.log10(shares @ self.of([*weights]) @ shares))


def fit(tracks: Sequence[Errors], systems: Sequence[str]) -> dict[str, float]:
    """Return the weights with the best mean uSDR on these tracks. None is negative, and they sum to 1."""
    from scipy.optimize import minimize

    grams = np.array([errors.of(systems) for errors in tracks])

    def loss(weights: Array) -> tuple[float, Array]:
        energies = np.maximum(grams @ weights @ weights, _PERFECT / 2)
        return float(np.log(energies).mean()), 2 * (grams @ weights / energies[:, None]).mean(axis=0)

    ones = np.ones(len(systems))
    starts = [min(np.diag(ones), key=lambda alone: loss(alone)[0]), ones / len(ones)]  # the loss is not convex
    rules = {"bounds": [(0, 1)] * len(ones), "constraints": {"type": "eq", "fun": lambda weights: weights.sum() - 1}}
    found = [minimize(loss, start, jac=True, method="SLSQP", tol=1e-10, **rules).x.clip(0) for start in starts]
    best = min([starts[0], *(weights / weights.sum() for weights in found)], key=lambda weights: loss(weights)[0])
    return dict(zip(systems, best.tolist(), strict=True))


class Member(NamedTuple):
    """One system of a blend on one track."""

    label: str
    views: Mapping[str, View]  # for each target that it contributes to
    source: Path | Algorithm  # the folder in which its estimates were saved, or what reads them from the user's files


@dataclass(frozen=True)
class Blend(Adapter):
    """The weighted mean of each track's `members`. With no `weights` yet, it takes equal ones and measures `Errors`."""

    experiment: Experiment
    members: Mapping[str, Sequence[Member]]  # by track
    weights: Mapping[str, Mapping[str, Weights]] | None = None  # by track, then target
    name: str = NAME
    timed = derives_accompaniment = False

    def describe(self) -> Description:
        return Description()

    def narrowed(self, track: str) -> "Blend":
        weights = None if self.weights is None else {track: self.weights[track]}
        return replace(self, members={track: self.members[track]}, weights=weights)

    def separate(self, track: Track, parameters: Mapping[str, Any], warn: Warn) -> Mapping[str, Any]:
        (members,), estimates = self.members.values(), defaultdict[str, Stems](dict)
        for member in members:
            for target, audio in self._estimates(member, track).items():
                estimates[target][member.label] = audio
        weights = {target: dict.fromkeys(systems, 1 / len(systems)) for target, systems in estimates.items()}
        (fitted,) = (self.weights or {"": weights}).values()
        if not fitted:
            raise BenchError("none of its systems has an estimate of this track")
        result = Separation({target: _weighted(estimates[target], fitted[target]) for target in fitted})
        if self.weights is None:
            true = {target: track.view(view).targets[target] for x in members for target, view in x.views.items()}
            result.grams = {target: gram for target in true if (gram := _gram(estimates[target], true[target]))}
        return result

    def _estimates(self, member: Member, track: Track) -> Stems:
        """Return a member's estimates as they were scored."""
        if isinstance(source := member.source, Path):
            return {target: Source(source / f"{file_name(target)}.wav").read() for target in member.views}
        estimates = paired(
            source.outputs(track, lambda _: None), source, track, self.experiment, lambda _: None
        ).estimates
        return {target: spill.parked(estimates[target]) for target in member.views}


def _weighted(estimates: Stems, weights: Weights) -> Audio:
    total = np.zeros(next(iter(estimates.values())).shape, np.float32)
    for system in filter(weights.get, weights):
        total += weights[system] * estimates[system]
        forget(estimates[system])
    return spill.parked(total)


def _gram(estimates: Stems, true: Audio) -> list[list[float]]:
    """Return the Gram matrix of the errors over the target's energy, or [] if the target is silent."""
    gram = np.zeros((len(estimates),) * 2)
    for reference, *parts in zip(*map(chunks, (true, *estimates.values())), strict=True):
        errors = (np.array(parts, float) - reference).reshape(len(parts), -1)
        gram += errors @ errors.T
    return (gram / signal).tolist() if (signal := energy(true)) else []


def check(algorithms: Sequence[Algorithm], entries: Sequence[Entry], experiment: Experiment) -> None:
    """Raise, before any work, if these systems cannot be blended on these tracks."""
    if any(each.label.casefold() == NAME.casefold() for each in algorithms):
        raise BenchError(f"--blend adds a system called {NAME}, and there is one already. Give yours another label.")
    if sum(map(_may_join, algorithms)) < 2:
        raise BenchError("--blend needs two systems or more, besides oracles and Mix")
    if len(set(map(_song, entries))) < 2:
        raise BenchError("--blend fits each song's weights on the other songs, so it needs two songs or more")
    is_remote = experiment.scheduler not in (None, "inline", "local")
    if is_remote and not experiment.save_audio and any(each.adapter.timed for each in algorithms):
        raise BenchError("on a cluster, --blend needs --save-audio, in a folder that all the workers share")


def fitted(assembly: Assembly, executor: Executor) -> tuple[Algorithm, dict[str, Any]]:
    """Return the blend of the systems that have been scored, and what run.json says of it by target."""
    plan = assembly.plan
    done = {x.label: sum(bool(assembly.cells(entry.name, x)) for entry in plan.entries) for x in plan.algorithms}
    joining = [each for each in plan.algorithms if _may_join(each)]
    joining = [each for each in joining if done[each.label] >= ENOUGH * max(done[x.label] for x in joining)]
    members = {entry.name: _members(assembly, joining, entry.name) for entry in plan.entries}
    trial = configure(Blend(plan.experiment, members), {})
    errors = defaultdict[str, dict[str, Errors]](dict)  # by target, then track
    jobs = [plan.again(name, trial, ()) for name in members if members[name]]
    with closing(executor.execute(jobs)) as cells, executor.console.progress("Fitting", len(jobs), 0) as advance:
        for cell in cells:
            advance(1)
            for target, gram in cell.grams.items() if isinstance(cell, Scored) else ():
                errors[target][cell.track] = Errors(_systems(members[cell.track], target), gram)
    tests = [entry for entry in plan.entries if entry.subset == "test"]
    songs = {entry.name: _song(entry) for entry in (tests if len(set(map(_song, tests))) > 1 else plan.entries)}

    @functools.cache
    def without(song: str | None, target: str, systems: tuple[str, ...]) -> Weights:
        found = (errors[target].get(track) for track in songs if songs[track] != song)
        others = [each for each in found if each and set(systems) <= set(each.systems)]
        return fit(others, systems) if others else dict.fromkeys(systems, 1 / len(systems))

    weights: dict[str, dict[str, Weights]] = {}
    for entry in plan.entries:
        targets = dict.fromkeys(target for member in members[entry.name] for target in member.views)
        weights[entry.name] = {x: without(_song(entry), x, _systems(members[entry.name], x)) for x in targets}
    record = {}
    for target in sorted(errors, key=in_order):
        if tracks := {t: errors[target][t] for t in songs if t in errors[target]}:
            ((systems, _),) = Counter(each.systems for each in tracks.values()).most_common(1)
            alone = {name: {t: x.sdr({name: 1}) for t, x in tracks.items() if name in x.systems} for name in systems}
            best = max(alone, key=lambda name: (len(alone[name]), sum(alone[name].values())))
            gains = {t: round(tracks[t].sdr(weights[t][target]) - sdr, 6) for t, sdr in alone[best].items()}
            to_use = {system: round(weight, 6) for system, weight in without(None, target, systems).items()}
            record[target] = {"weights": to_use, "best": best, "gains": gains}
    return configure(Blend(plan.experiment, members, weights), {}), record


def _may_join(algorithm: Algorithm) -> bool:
    return not (algorithm.traits.oracle or algorithm.is_unseparated)


def _song(entry: Entry) -> str:
    return " ".join(entry.song.casefold().split()) or f"the track {entry.name}"


def _systems(members: Sequence[Member], target: str) -> tuple[str, ...]:
    return tuple(member.label for member in members if target in member.views)


def _members(assembly: Assembly, joining: Sequence[Algorithm], track: str) -> list[Member]:
    """Return the systems to blend on a track. Each target takes those that were scored against the usual stems."""
    plan, members = assembly.plan, []
    found = ((each, assembly.cells(track, each)) for each in joining)
    cells = [(each, cells[0]) for each, cells in found if cells and (track, each.label) not in assembly.unsaved]
    stems = [{t: frozenset(Pair(*pair).stems) for t, pair in cell.pairing["pairs"].items()} for _, cell in cells]
    for (algorithm, cell), own in zip(cells, stems, strict=True):
        usual = (t for t in own if own[t] == Counter(each[t] for each in stems if t in each).most_common(1)[0][0])
        if views := {target: tuple((name, tuple(parts)) for name, parts in cell.views[target]) for target in usual}:
            if plan.audio and algorithm.adapter.timed:
                members.append(Member(algorithm.label, views, plan.audio.folders(track, algorithm.label).estimates))
            else:
                reader = replace(algorithm, adapter=algorithm.adapter.narrowed(track))
                members.append(Member(algorithm.label, views, replace(reader, decisions=assembly.decisions(algorithm))))
    return members
