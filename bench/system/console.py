"""This module shows progress and warnings on standard error: a bar on a terminal, and plain lines in a log."""

import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import ClassVar, TypeVar

from bench.system.names import printable
from bench.system.wrapping import fitted

T = TypeVar("T")


class Console:
    def __init__(self, *, show_progress: bool = True) -> None:
        self.show_progress = show_progress
        self._said: set[str] = set()

    def say(self, message: str) -> None:
        print(fitted(printable(message, keep="\n"), sys.stderr), file=sys.stderr, flush=True)

    def warn(self, *messages: str) -> None:
        """Print each message as a warning, unless it has been printed before."""
        self._once("warning", messages)

    def note(self, message: str) -> None:
        """Print, once only, a message about something that is no fault, such as a guess."""
        self.notes([message])

    def notes(self, messages: Iterable[str]) -> None:
        self._once("note", filter(None, messages))

    def _once(self, kind: str, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._said:
                self._said.add(message)
                self.say(f"{kind}: {message}")

    @contextmanager
    def progress(self, what: str, total: int, done: int = 0, unit: str = "cells") -> Iterator[Callable[[int], None]]:
        """Show the progress of a `with` block. Yield a function to call with the number of items just finished."""
        if not self.show_progress or done >= total:
            yield lambda _: None
        elif sys.stderr.isatty():
            from rich import console, progress

            count = progress.DownloadColumn() if unit == "bytes" else progress.MofNCompleteColumn()
            columns = (progress.BarColumn(), count, progress.TimeRemainingColumn(), "left")
            label = progress.TextColumn("{task.description}", markup=False)
            terminal = console.Console(stderr=True, soft_wrap=True)  # or it would cut a warning's long path
            with progress.Progress(
                label, *columns, console=terminal, speed_estimate_period=3600, transient=True
            ) as bar:
                task = bar.add_task(printable(what), total=total, completed=done)
                yield lambda amount: bar.advance(task, amount)
        else:
            with self._logger(what, total, done, unit) as advance:
                yield advance

    def track(self, items: Sequence[T], what: str) -> Iterator[T]:
        with self.progress(what, len(items), unit="tracks") as advance:
            for item in items:
                yield item
                advance(1)

    @contextmanager
    def _logger(self, what: str, total: int, before: int, unit: str) -> Iterator[Callable[[int], None]]:
        """Yield a function to call with each amount of work done. A thread prints the progress every few seconds."""
        start, done, said = time.monotonic(), before, before
        ended = threading.Event()

        def advance(amount: int) -> None:
            nonlocal done
            done += amount

        def log() -> None:
            nonlocal said
            while not ended.wait(0.5 if said == before else 5):
                if said < done:
                    said = done
                    left = (time.monotonic() - start) * max(total - said, 0) / (said - before)
                    self.say(f"{what}: {said}/{total} {unit}, {timedelta(seconds=round(left))} left")

        if unit == "bytes":
            self.say(f"{what}: {total / 1e6:.1f} MB")
        (logger := threading.Thread(target=log, daemon=True)).start()
        try:
            yield advance
        finally:
            ended.set()
            logger.join()


class InALoop(Console):
    """An InALoop is a Console for training loops. It issues each kind of warning once per process, via `warnings`.

    Python's own filter would repeat them, since their numbers vary and `catch_warnings` resets the filter's memory.
    """

    _raised: ClassVar[set[str]] = set()

    def _once(self, kind: str, messages: Iterable[str]) -> None:
        for message in messages:
            # A line of notices knows what they share. Any other message is taken without its figures.
            gist = getattr(message, "gist", None) or re.sub(r"[-+]?\d[\d.]*", "#", message)
            if gist not in self._raised:
                if kind == "warning":
                    warnings.warn(printable(message), stacklevel=_callers_level())
                else:
                    self.say(f"{kind}: {message}")
                self._raised.add(gist)  # not if a filter made it an error, which must be raised every time


def _callers_level() -> int:
    """Return the `stacklevel` that makes a warning point at the first frame outside sepbench."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bench."):
        level, frame = level + 1, frame.f_back
    return level
