"""`--stress`: every track again under each condition, as one more entry of the plan. A worker makes its audio."""

import hashlib
import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bench.core import plugins, spec
from bench.core.checksums import digest
from bench.core.errors import BenchError, Skip, explain
from bench.core.notices import Said, Warn
from bench.core.track import Entry, Track
from bench.inputs import loading
from bench.runner.adapters import from_signature, plain, settled
from bench.runner.worker import Failure, Worker
from bench.store.model import CLEAN

_MOST = 100  # conditions in a run


@dataclass(frozen=True)
class Condition:
    """A function from a track to a track, with its parameters settled."""

    plugin: plugins.Plugin
    given: dict[str, Any]
    values: dict[str, Any]  # with the defaults

    @property
    def label(self) -> str:
        return spec.label(self.plugin.name, self.given)

    @property
    def record(self) -> dict[str, Any]:
        """Return what run.json says of it, in the form of a system's record."""
        help = (inspect.getdoc(self.plugin.load()) or "").partition("\n")[0]
        about = {"name": self.plugin.name, "given": list(self.given), "parameters": plain(self.values)}
        return about | {"summary" if self.plugin.builtin else "description": help}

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


def chosen(texts: Sequence[str]) -> list[Condition]:
    """Return the conditions that `--stress` names, as in `all`, `mp3[kbps=64|96]` or `my.py:reverb`."""
    conditions: dict[str, Condition] = {}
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
        return Condition(plugin, *settled(plugin.name, *from_signature(function, ["track"]), texts))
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
