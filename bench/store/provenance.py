"""The part of a run's record that says when, where and with what software the run was made."""

import functools
import os
import platform
import re
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from bench.core.machine import processor
from bench.core.version import __version__
from bench.store.model import FORMAT

_PACKAGES = ("numpy", "scipy", "numba", "soundfile", "av", "soxr", "museval", "mir_eval", "python-peass", "zimtohrli")
_GIT_SECONDS = 10


@functools.cache
def versions() -> dict[str, str]:
    """Return the versions of Python, of sepbench, and of the installed packages that are listed in `_PACKAGES`."""
    installed = {"sepbench": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            installed[package] = metadata.version(package)
    return installed


def provenance(name: str, command: str) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "name": name,
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "machine": {
            "system": f"{platform.system()} {platform.machine()}",
            "cpu": processor()["name"],
            "cores": os.cpu_count(),
        },
    }


def git_state() -> dict[str, Any] | None:
    """Return the current folder's commit, and whether tracked files differ from it. Return None if git cannot say."""
    status = ["status", "--porcelain=v2", "--branch", "--no-ahead-behind", "--untracked-files=no"]
    but_our_output = ["--", ":/", ":!results", ":!reports"]
    try:
        done = subprocess.run(
            ["git", "--no-optional-locks", *status, *but_our_output], capture_output=True, timeout=_GIT_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    if not (commit := re.search(rb"^# branch\.oid ([0-9a-f]+)$", done.stdout, re.MULTILINE)):
        return None
    return {"commit": commit[1].decode(), "changed": bool(re.search(rb"^[^#]", done.stdout, re.MULTILINE))}
