"""`--stress`: every track again under each condition, as one more entry of the plan. A worker makes its audio."""

import hashlib
import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bench.core import plugins, spec
from bench.core.checksums import digest
from bench.core.errors import BenchError, Skip, explain
from bench.core.notices import Said, Warn
from bench.core.track import Entry, Track
from bench.inputs import loading
from bench.runner.adapters import from_signature, plain, settled
from bench.runner.experiment import Experiment
from bench.runner.worker import Failure, Worker
from bench.store.model import CLEAN

_MOST = 100  # conditions in a run


@dataclass(frozen=True)
class Condition:
    """A function from a track to a track, with its parameters settled."""

    plugin: plugins.Plugin
    given: dict[str, Any]  # those that differ from their defaults
    values: dict[str, Any]  # with the defaults

    @property
    def label(self) -> str:
        return spec.label(self.plugin.name, self.given)

    @property
    def record(self) -> dict[str, Any]:
        """Return what run.json says of it, in the form of a system's record."""
        help = (inspect.getdoc(self.plugin.load()) or "").partition("\n")[0]
        about = {"name": self.plugin.name, "given": list(self.given), "parameters": plain(self.values)}
        return about | ({"summary": help} if self.plugin.builtin else {"description": help, "fingerprint": self._code})

    @cached_property
    def _code(self) -> str:
        """Return a hash of the function's own text, which an edit to a model in the same file leaves alone."""
        try:
            return digest(inspect.getsource(self.plugin.load()))
        except (OSError, TypeError):  # it is an object, or is compiled
            return self.plugin.fingerprint()

    def applied(self, track: Track) -> Track:
        changed = self.plugin.load()(track, **self.given)
        if not isinstance(changed, Track):
            raise BenchError(f"it returned {type(changed).__name__}, not a bench.Track")
        loading.check_audio(changed)
        for audio in (changed.mixture, *changed.stems.values()):
            audio.flags.writeable = False
        return replace(changed, longest=0)


@dataclass(frozen=True, kw_only=True)
class Stressed(Entry):
    """A track under a condition. Its name says both."""

    clean: Entry
    condition: Condition
    made: str = ""  # a hash of the audio, if a user's code made it from whatever it read


def chosen(experiment: Experiment) -> list[Condition]:
    """Return the conditions that `--stress` names, as in `all`, `mp3[kbps=64|96]` or `my.py:reverb`."""
    conditions, texts = dict[str, Condition](), experiment.stress
    if texts and not experiment.separates:
        raise BenchError("finished audio cannot be put under stress. Give the separator itself to bench.run.")
    if not all(isinstance(text, str) for text in texts):
        raise BenchError("a condition is given by name, as in 'quiet' or 'my.py:reverb'")
    for item in (item for text in texts for item in spec.items(text)):
        name, grid = spec.parse(item)
        for plugin in plugins.installed("conditions") if item == "all" else [plugins.find("conditions", name)]:
            for point in grid:
                condition = configured(plugin, point)
                if conditions.setdefault(condition.label, condition) != condition or condition.label == CLEAN:
                    raise BenchError(f"two conditions would both be called {condition.label}. Rename a function.")
                if len(conditions) > _MOST:
                    raise BenchError(f"a run's limit is {_MOST} conditions, and {item} gives more")
    return list(conditions.values())


def configured(plugin: plugins.Plugin, texts: dict[str, str]) -> Condition:
    try:
        if not callable(function := plugin.load()):
            raise BenchError("it is not a function")
        known, takes_any = from_signature(function, ["track"])
        given, values = settled(plugin.name, known, takes_any, texts)
        unusual = {name: given[name] for name in values if name not in known or values[name] != known[name].default}
        return Condition(plugin, unusual, values)
    except BenchError as error:
        raise BenchError(f"the condition {plugin.name}: {error}") from None


def entries(clean: Sequence[Entry], conditions: Sequence[Condition], worker: Worker) -> Iterator[Stressed]:
    """Yield each track under each condition. A user's condition is tried on every track now, before any work."""
    names = {entry.name for entry in clean}
    for condition in conditions:
        for entry in clean:
            if (name := f"{entry.name} under {condition.label}") in names:
                raise BenchError(f"a track is called {name}, as is {entry.name} with --stress. Rename it.")
            try:
                made = "" if condition.plugin.builtin else worker.call(_hash_of, entry, condition)
            except Failure as failure:
                raise BenchError(f"the condition {condition.label} failed on {entry.name}: {failure}") from None
            yield Stressed(**vars(entry) | {"name": name}, clean=entry, condition=condition, made=made)


def _hash_of(entry: Entry, condition: Condition) -> str:
    try:
        track = loading.load(entry, list[Said]().append)
    except BenchError as error:  # the track's own fault, which its clean job reports
        return explain(error)
    try:
        track = condition.applied(track)
    except Skip as skip:
        return str(skip)
    signals = {"": track.mixture, **track.stems, **track.spare}.items()
    return digest(track.rate, {k: (x.shape, hashlib.sha256(x.tobytes()).hexdigest()) for k, x in signals})


def load(entry: Entry, warn: Warn) -> Track:
    if isinstance(entry, Stressed):
        return entry.condition.applied(loading.load(entry.clean, list[Said]().append))
    return loading.load(entry, warn)
