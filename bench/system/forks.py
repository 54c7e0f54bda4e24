"""Work that holds Python's lock, such as drawing, shared among copies of this process."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")

_MOST_ITEMS = 256  # since an item's number is one byte in a pipe


def each(function: Callable[[T], object], items: Sequence[T], processes: int) -> None:
    """Call it on every item, for the files that it writes. A copy has this process's imports, so it starts at once.

    If a copy fails, all is done again here, where the error can be raised.
    """
    if _can_fork() and 1 < len(items) <= _MOST_ITEMS and processes > 1:
        waiting, adding = os.pipe()
        os.write(adding, bytes(range(len(items))))
        os.close(adding)

        def take_turns() -> None:
            while index := os.read(waiting, 1):
                function(items[index[0]])

        copies = [_forked(take_turns) for _ in range(min(processes, len(items)) - 1)]
        try:
            take_turns()
        finally:
            os.read(waiting, _MOST_ITEMS)  # after an error or Ctrl-C, the copies start nothing more
            os.close(waiting)
            statuses = [os.waitpid(copy, 0)[1] for copy in copies if copy]
        if not any(statuses):
            return
    for item in items:
        function(item)


def _can_fork() -> bool:
    """It is safe only on Linux and with no other thread. Where SIGCHLD is ignored, a copy's status cannot be had."""
    return (
        sys.platform == "linux" and threading.active_count() == 1 and signal.getsignal(signal.SIGCHLD) == signal.SIG_DFL
    )


def _forked(work: Callable[[], None]) -> int | None:
    """The copy's process number. None if the system would not make one."""
    assert sys.platform != "win32"
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's idle threads
            copy = os.fork()
    except OSError:
        return None
    if copy:
        return copy
    status = 1
    try:
        work()
        status = 0
    finally:
        os._exit(status)  # without the clean-ups, which are the original's to do
