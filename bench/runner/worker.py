"""A child process that runs calls, so that a crash or a hang costs one call and nothing else."""

import faulthandler
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, TypeVar

from bench.core.errors import BenchError, death, explain
from bench.core.machine import cache_dir, collect_less
from bench.runner import guard

R = TypeVar("R")

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "BLIS")
# glibc hands freed blocks back to the system at once, and touching fresh pages costs more than most kernels.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(96 << 20)}
_ALLOCATOR["GLIBC_TUNABLES"] = "glibc.malloc.hugetlb=1"  # and large pages make them fewer
LONGEST_LOG = 6000
# Ctrl-C is for the runner to handle, so children are kept out of its process group.
_APART: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    _APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


class Failure(Exception):
    """Raised when a worker's call raises, crashes or times out. `kind` is the BenchError class, if any."""

    def __init__(
        self, reason: str, log: str = "", kind: type[Exception] = Exception, outputs: Sequence[str] = ()
    ) -> None:
        super().__init__(reason)
        self.log, self.kind, self.outputs = log, kind, outputs

    @classmethod
    def of(cls, error: BaseException, log: str = "") -> "Failure":
        """Return a Failure that describes `error`. Unlike the error, it can always be sent to another process."""
        if isinstance(error, BenchError) and type(error).__module__ == BenchError.__module__:
            return cls(explain(error), log if error.__cause__ else "", type(error), error.outputs)
        return cls(explain(error), log)


class Stopped(Exception):
    """Raised by a call to a worker that has been closed, because the run is ending."""


class Worker:
    """A child process that runs calls. It starts on first use, and again after each crash.

    The child runs in the folder `home`, if one is given, with the environment `variables`, or else with this process's
    as it is now. `scratch` is a temporary folder that `close` deletes.
    """

    isolated = True  # its calls run in another process

    def __init__(self, threads: int = 1, home: Path | None = None, variables: Mapping[str, str] = os.environ) -> None:
        self.variables = dict(variables)
        self.scratch = Path(tempfile.mkdtemp(prefix="bench-"))
        self.threads, self._home = threads, home
        self._processes: tuple[subprocess.Popen[bytes], subprocess.Popen[bytes]] | None = None
        self._lock = threading.RLock()
        self._closed = False
        self._models: dict[str, Worker] = {}

    @property
    def running(self) -> bool:
        """Return whether the child process is alive. If not, the next call starts one that remembers nothing."""
        with self._lock:
            return bool(self._processes and self._processes[0].poll() is None)

    def call(self, function: Callable[..., R], *arguments: Any, timeout: float | None = None) -> R:
        request = pickle.dumps((function, arguments))
        with self._lock:
            if self._closed:
                raise Stopped
            process = self._start()
            os.truncate(self.scratch / "log", 0)
        _send(process, request)
        deadline = time.monotonic() + (timeout or float("inf"))
        reply = None
        while reply is None and process.poll() is None and time.monotonic() < deadline:
            with suppress(queue.Empty):
                reply = self._replies.get(timeout=0.05)
        if self._closed:
            raise Stopped
        if reply is None:
            status = process.poll()
            self._stop()
            raise Failure(f"timed out after {timeout:g} s" if status is None else death(status), self._log())
        result: R
        result, failure = pickle.loads(reply)
        if failure is not None:
            failure.log = self._log()
            raise failure
        return result

    def for_model(self, name: str) -> "Worker":
        """Return a separate Worker for the model `name`. Close any other model's, since two may not fit on a GPU."""
        with self._lock:
            if self._closed:
                raise Stopped
            if name not in self._models:
                self.unload_model()
                self._models[name] = Worker(self.threads, self._home, self.variables)
            return self._models[name]

    @property
    def has_model(self) -> bool:
        return bool(self._models)

    def unload_model(self) -> None:
        """Close the process in which this worker runs a user's model, to free its memory."""
        with self._lock:
            while self._models:
                self._models.popitem()[1].close()

    def rest(self) -> None:
        """End the child process and its model process, to free their memory until the next call."""
        self.unload_model()
        self._stop()

    def close(self) -> None:
        """End the processes for good, and delete `scratch`. Another thread may call this while a call is under way."""
        with self._lock:
            self._closed = True
            self.rest()
            shutil.rmtree(self.scratch, ignore_errors=True)

    def _start(self) -> "subprocess.Popen[bytes]":
        if self._processes and self._processes[0].poll() is None:
            return self._processes[0]
        self._stop()
        limits = {f"{library}_NUM_THREADS": str(self.threads) for library in _THREAD_LIMITS}
        limits["VECLIB_MAXIMUM_THREADS"] = str(self.threads)
        places = {guard.MARK: str(self.scratch), "TMPDIR": str(self.scratch), "BENCH_CACHE": str(cache_dir())}
        with (self.scratch / "log").open("ab") as log:
            process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env={**_ALLOCATOR, **self.variables, **limits, **places},
                cwd=self._home,
                **_APART,
            )
        command = [sys.executable, "-P", guard.__file__, str(process.pid), str(self.scratch)]
        self._processes = process, subprocess.Popen(command, stdin=subprocess.PIPE, **_APART)
        self._replies: queue.Queue[bytes] = queue.Queue()
        threading.Thread(target=_collect, args=(process.stdout, self._replies), daemon=True).start()
        _send(process, sys.path)
        return process

    def _stop(self) -> None:
        with self._lock:
            if self._processes:
                (process, watcher), self._processes = self._processes, None
                process.kill()
                watcher.communicate(b"the runner lives")
                process.wait()
                with suppress(OSError):
                    process.stdin.close()  # type: ignore[union-attr]

    def _log(self) -> str:
        with suppress(OSError), (self.scratch / "log").open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - LONGEST_LOG, 0))
            text = file.read().decode("utf-8", "replace").replace("\r\n", "\n")
            text = text.lstrip("\0")  # on Windows the child writes on where it was before the log was emptied
            return text.partition("\nExtension modules:")[0].strip()
        return ""


def _send(process: "subprocess.Popen[bytes]", message: object) -> None:
    assert process.stdin
    with suppress(OSError, ValueError):  # it has died, which the wait for its reply reports
        pickle.dump(message, process.stdin)
        process.stdin.flush()


def _collect(pipe: IO[bytes], replies: "queue.Queue[bytes]") -> None:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(pipe))


def serve() -> None:
    """Be the child process: run the calls that arrive on standard input, one at a time."""
    # Take the pipes for ourselves, so that an adapter's prints go to the log and its reads get nothing.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    for stream in (sys.stdout, sys.stderr):  # so that a model may print any text
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    faulthandler.enable()
    collect_less()
    sys.path[:] = pickle.load(requests)
    while requests.peek(1):
        request = pickle.load(requests)
        try:
            function, arguments = pickle.loads(request)
            reply = pickle.dumps((function(*arguments), None))
        except BaseException as error:
            failure = Failure.of(error, traceback.format_exc())
            print(failure.log, file=sys.stderr)
            reply = pickle.dumps((None, failure))
        pickle.dump(reply, replies)
        replies.flush()
