"""The errors that users see without a traceback, and common messages for them."""

import difflib
import signal
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

_LONGEST_MESSAGE = 1000
_FILE_IN_USE = (32, 33, 1224)  # Windows's errors for a file that is shared, locked or mapped
_WINDOWS_CRASHES = range(0xC0000000, 0xC0010000)  # exit statuses that are the code of the fault that ended a process
_WINDOWS_FAULTS = {
    0xC0000005: "access violation",
    0xC0000017: "out of memory",
    0xC000001D: "illegal instruction",
    0xC00000FD: "stack overflow",
    0xC0000135: "a DLL is missing",
    0xC0000374: "heap corruption",
    0xC0000409: "aborted",
}


class BenchError(Exception):
    """Wrong usage or unusable input. The `bench` command prints it without a traceback, and exits with status 2.

    Parameters
    ----------
    *args : str
        The message: what was found, what was expected, and what to do next.

    Attributes
    ----------
    outputs : list of str
        If it is about what an algorithm returned, the names of all those outputs. sepbench sets it.

    Examples
    --------
    >>> import bench
    >>> try:
    ...     bench.run("NNM", excerpt="30")
    ... except bench.BenchError as error:
    ...     print(error)
    an excerpt is START:DURATION in seconds, such as 30:10, not '30'
    """

    outputs: Sequence[str] = ()  # set by `about_outputs`


class BrokenPlugin(BenchError):
    """A plug-in exists but could not be imported."""


class CannotWrite(BenchError):
    """A disk is full or read-only. That is no algorithm's fault, so the run stops."""


class Skip(BenchError):
    """Raised by an algorithm that does not apply to a track. Its scores there are marked as skipped, not as failed.

    Parameters
    ----------
    *args : str
        The reason, which is stored with those scores.

    Examples
    --------
    >>> import bench
    >>> import numpy as np
    >>> vocals, drums = np.random.default_rng(0).normal(scale=0.1, size=(2, 8000, 2))  # 1 s of stereo each
    >>> song = bench.Track("song", 8000, vocals + drums, {"vocals": vocals, "drums": drums})
    >>> def model(mixture, rate):
    ...     if rate != 44100:
    ...         raise bench.Skip("it was trained at 44.1 kHz")
    ...     return {"vocals": 0.5 * mixture}
    >>> scores = bench.run(model, song, metrics="sdr", targets="vocals", scheduler="inline")
    >>> scores.loc[0, ["status", "reason"]].tolist()
    ['skipped', 'it was trained at 44.1 kHz']
    """


@contextmanager
def about_outputs(names: Iterable[object]) -> Iterator[None]:
    """Attach a system's output names to any BenchError raised inside `with`, so each output is listed as failed."""
    try:
        yield
    except BenchError as error:
        error.outputs = [str(name) for name in names]
        raise


def unknown(kind: str, name: str, choices: Iterable[str]) -> BenchError:
    """Return the error for an unknown name. The message suggests a close match, if any, and lists all choices."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(name.lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[near[0]]}?" if near else ""
    return BenchError(f"unknown {kind} {name!r}.{hint} Choices: {', '.join(by_lower.values()) or 'none'}.")


def explain(error: BaseException) -> str:
    if isinstance(error, BenchError):
        return str(error)
    if isinstance(error, OSError) and error.filename and getattr(error, "winerror", None) in _FILE_IN_USE:
        return f"{error.filename} is open in another program, such as Excel. Close it, and try again."
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    return brief(f"{type(error).__name__}: {error}".removesuffix(": "))


def brief(message: str) -> str:
    """Return the start and the end of a long message. One that lists a model's tensors can run to megabytes."""
    if len(message) > _LONGEST_MESSAGE:
        end = _LONGEST_MESSAGE // 2 - 20
        message = f"{message[:end]} [{len(message) - 2 * end} more characters] {message[-end:]}"
    return message.replace("\0", " ")  # which no text file may hold


def death(status: int) -> str:
    if status in _WINDOWS_CRASHES:
        return f"the process crashed ({_WINDOWS_FAULTS.get(status, f'0x{status:X}')})"
    if status >= 0:
        return f"the process exited with status {status}"
    name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
    return f"the process crashed ({name}{'; out of memory?' if name == 'SIGKILL' else ''})"
