"""Running work that holds the GIL, such as drawing, in parallel in forked copies of this process.

On two cores, that saves a tenth of a short run. A new process would first have to import Matplotlib again.
"""

import gc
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
    """Call `function` on every item, in up to `processes` forked processes. Return values are discarded.

    If a child process fails, every item is done again in this process, where the error can be raised.
    """
    if _can_fork() and 1 < len(items) <= _MOST_ITEMS and processes > 1:
        waiting, adding = os.pipe()
        os.write(adding, bytes(range(len(items))))
        os.close(adding)

        def work_through_items() -> None:
            while index := os.read(waiting, 1):
                function(items[index[0]])

        copies = [_forked(work_through_items) for _ in range(min(processes, len(items)) - 1)]
        try:
            work_through_items()
        finally:
            os.read(waiting, _MOST_ITEMS)  # after an error or Ctrl-C, the copies start nothing more
            os.close(waiting)
            statuses = [os.waitpid(copy, 0)[1] for copy in copies if copy]
        if not any(statuses):
            return
    for item in items:
        function(item)


def _can_fork() -> bool:
    """Tell whether forking is safe: this is Linux, only one thread runs, and SIGCHLD has its default handler."""
    return (
        sys.platform == "linux" and threading.active_count() == 1 and signal.getsignal(signal.SIGCHLD) == signal.SIG_DFL
    )


def _forked(work: Callable[[], None]) -> int | None:
    """Start `work` in a copy of this process, and return the copy's id, or None if the system refuses to fork."""
    assert sys.platform != "win32"
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's idle threads
            copy = os.fork()
    except OSError:
        return None
    if copy:
        return copy
    gc.freeze()  # inherited garbage, such as an FFmpeg filter, may wait for ever for a thread that the copy lacks
    status = 1
    try:
        work()
        status = 0
    finally:
        os._exit(status)  # without the clean-ups, which are the original's to do
