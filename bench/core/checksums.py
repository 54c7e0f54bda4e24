"""The SHA-256 of values and of files, and a cheaper sign that a file has changed."""

import hashlib
import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

_FROM_1601_TO_1970 = 116_444_736 * 10**9  # in Windows's steps of 100 ns


class Stamp(NamedTuple):
    """What differs after any write to a file, even one that keeps its size and puts back its modification time."""

    size: int
    modified: int  # in ns
    changed: int  # in ns; no ordinary program sets it. 0 on a disk that does not keep it.
    inode: int
    content: str  # the SHA-256, where `changed` is 0


def digest(*parts: object) -> str:
    """Return the SHA-256, in hex, of JSON-like values. Any other value is hashed by its repr."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stamp(path: Path) -> Stamp:
    stat = path.stat()
    changed = _change_time(path, stat)
    return Stamp(stat.st_size, stat.st_mtime_ns, changed, stat.st_ino, "" if changed else sha256(path))


def _change_time(path: Path, stat: os.stat_result) -> int:
    """Return the ctime of POSIX. On Windows, `st_ctime` is the creation time. NTFS has a ChangeTime, and FAT none."""
    if sys.platform != "win32":
        return stat.st_ctime_ns
    import ctypes
    import msvcrt

    basic_info = (ctypes.c_int64 * 5)()  # the times of creation, access, writing and change; and the attributes
    try:
        with path.open("rb") as file:
            handle = ctypes.c_void_p(msvcrt.get_osfhandle(file.fileno()))
            ctypes.windll.kernel32.GetFileInformationByHandleEx(handle, 0, basic_info, ctypes.sizeof(basic_info))
    except PermissionError:  # another program holds it, so it cannot be hashed either
        return stat.st_mtime_ns
    return max(basic_info[3] - _FROM_1601_TO_1970, 0) * 100
