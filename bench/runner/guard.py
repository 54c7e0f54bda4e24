"""A script that cleans up after a worker process. It is run as `guard.py PID SCRATCH`.

It waits for its standard input to close, and then kills the worker's process group and descendants. The main process
writes to that input before it closes it. If nothing was written, the main process was killed, so this script also
deletes the SCRATCH folder. It imports nothing of sepbench, so that it stays small.
"""

import contextlib
import os
import shutil
import signal
import sys

MARK = "BENCH_WORKER"  # in a worker's environment, and so in its descendants'


def end_processes(pid: int, scratch: str) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    # Now end those that left the process group. Every run waits for this, and reading /proc beats importing psutil.
    if sys.platform == "linux":
        mark = os.fsencode(f"{MARK}={scratch}")
        for number in filter(str.isdigit, os.listdir("/proc")):  # noqa: PTH208
            with contextlib.suppress(OSError), open(f"/proc/{number}/environ", "rb") as file:  # noqa: PTH123
                if mark in file.read().split(b"\0"):
                    os.kill(int(number), signal.SIGKILL)
        return
    import psutil

    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if process.environ().get(MARK) == scratch:
                process.kill()


if __name__ == "__main__":
    if sys.platform == "win32":  # Ctrl-Break reaches every process of a console
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    runner_lives = sys.stdin.buffer.read()
    end_processes(int(sys.argv[1]), sys.argv[2])
    if not runner_lives:
        shutil.rmtree(sys.argv[2], ignore_errors=True)
