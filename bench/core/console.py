"""Progress and warnings on standard error, with lines broken between words. `textwrap` would split --save-audio."""

import os
import re
import sys
import threading
import time
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import ClassVar, TextIO, TypeVar

from bench.core import notices
from bench.core.names import printable
from bench.core.notices import Said

# A word with the spaces before it. Quoted text, such as 'bench list', and a help's [default: x] count as one word.
_PHRASE = re.compile(r""" *(?:(?<!\S)\[default: [^]]*]|(?<!\w)'[^']*'(?!\w)|(?<!\w)"[^"]*"(?!\w)|[^ ])+""")
_WORD = re.compile(r" *[^ ]+")
_COMMAND = re.compile(r" +bench ")  # on an indented line of its own, to be pasted

T = TypeVar("T")


def wrap(line: str, width: int, indent: str = "") -> list[str]:
    """Break a line into lines of up to `width` columns, with `indent` before all but the first. No word is split."""
    words = []
    for phrase in _PHRASE.findall(line):
        words += [phrase] if _columns(indent + phrase.lstrip()) <= width else _WORD.findall(phrase)
    return _filled(words, width, indent)


def fitted(text: str, stream: TextIO, indent: int = 0) -> str:
    """Return the text wrapped for the stream's terminal. For a file or a pipe it is unchanged, to stay searchable."""
    width = _terminal_width(stream)
    return "\n".join(_fitted_line(line, width, indent) for line in text.split("\n")) if width else text


def _fitted_line(line: str, width: int, indent: int) -> str:
    if _columns(line) <= width:
        return line
    margin = " " * (indent or len(line) - len(line.lstrip(" -")))
    if not _COMMAND.match(line):
        return "\n".join(wrap(line, width, margin))
    # A command must still run: it breaks only outside quotes, and only where a backslash continues a line.
    arguments = re.findall(r""" *(?:'[^']*'|"[^"]*"|[^ ])+""", line)
    return " \\\n".join(_filled(arguments, width - len(" \\"), margin + "  ")) if os.name == "posix" else line


def _filled(words: list[str], width: int, indent: str) -> list[str]:
    lines = words[:1] or [""]
    for word in words[1:]:
        if _columns(lines[-1] + word) <= width:
            lines[-1] += word
        else:
            word = word.lstrip(" ")
            lines.append(indent + word if _columns(indent + word) <= width else word)
    return lines


def _columns(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else not unicodedata.combining(char) for char in text)


def _terminal_width(stream: TextIO) -> int:
    stream = getattr(stream, "rich_proxied_file", stream)  # a progress bar stands in for the stream
    try:
        width = os.get_terminal_size(stream.fileno()).columns
    except (AttributeError, OSError, ValueError):
        return 0
    stated = os.environ.get("COLUMNS", "")
    return int(stated) if stated.isdecimal() else width


class Console:
    def __init__(self, *, show_progress: bool = True) -> None:
        self.show_progress = show_progress
        self._said: set[str] = set()

    def say(self, message: str) -> None:
        print(fitted(printable(message, keep="\n"), sys.stderr), file=sys.stderr, flush=True)

    def warn(self, *messages: Said) -> None:
        """Print each message as a warning, unless it has been printed before."""
        self._once("warning", messages)

    def note(self, message: Said) -> None:
        """Print, once only, a message about something that is no fault, such as a guess."""
        self.notes([message])

    def notes(self, messages: Iterable[Said]) -> None:
        self._once("note", filter(None, messages))

    def tell(self, kind: str, stored: Iterable[notices.Stored], tracks: int) -> None:
        """Print a run's notices as one `kind` of message, "warning" or "note", with like ones in one line."""
        for group in notices.groups(stored):
            self._once(kind, [notices.line(group, "message", tracks=tracks)], notices.gist(group))

    def _once(self, kind: str, messages: Iterable[Said], gist: str = "") -> None:
        for message in map(str, messages):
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
    """A Console for training loops. It issues each kind of warning once per process, via `warnings`.

    Python's own filter would repeat them, since their numbers vary and `catch_warnings` resets the filter's memory.
    """

    _raised: ClassVar[set[str]] = set()

    def _once(self, kind: str, messages: Iterable[Said], gist: str = "") -> None:
        for message in map(str, messages):
            if (about := gist or re.sub(r"[-+]?\d[\d.]*", "#", message)) not in self._raised:
                if kind == "warning":
                    warnings.warn(printable(message), stacklevel=_callers_level())
                else:
                    self.say(f"{kind}: {message}")
                self._raised.add(about)  # not if a filter made it an error, which must be raised every time


def _callers_level() -> int:
    """Return the `stacklevel` that makes a warning point at the first frame outside sepbench."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bench."):
        level, frame = level + 1, frame.f_back
    return level
