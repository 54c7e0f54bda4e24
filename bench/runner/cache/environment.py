"""The environment variables that a user's code depends on. Only hashes of their values are kept: some are secrets."""

import os
import re
from collections.abc import Collection, Mapping

from bench.system.checksums import digest

Hashes = dict[str, str | None]  # by name; None for a variable that is not set

EVERY = "*"  # among names: the code may read any variable, in a way that cannot be watched

# These say where a command runs, not what it computes, and differ from one shell, job or machine to the next.
_INCIDENTAL = re.compile(
    r"""
    _ | __.* | =.* | SHLVL | (OLD)?PWD | PS\d | PROMPT_COMMAND | TMP(DIR)? | BENCH_(CACHE|DEBUG|MIRROR|WORKER)
    | (COLOR|I|X)?TERM(INAL|INATOR|CAP|INFO)?(_.*)? | LINES | COLUMNS | (LS_|NO_|FORCE_)COLORS? | COLORFGBG | (GPG_)?TTY
    | (WAYLAND_)?DISPLAY | WINDOWID | XAUTHORITY | STY | TMUX | .*SESSION_?(ID|KEY|NAME|MANAGER)? | .*_PID | .*_SOCKET
    | (SSH|XDG|DBUS|TMUX|ZELLIJ|GNOME|KDE|KONSOLE|KITTY|WEZTERM|ALACRITTY|WSL|VSCODE|JPY|EFC|XPC)_.* | WT_PROFILE_ID
    | (DIRENV|ATUIN|STARSHIP|_?P9K|FNM|PYTEST)_.* | .*STARTUP_ID | INVOCATION_ID | JOURNAL_STREAM | KRB5CCNAME
    | (CI|GITHUB|GITLAB|RUNNER|ACTIONS|BUILDKITE|CIRCLE|TRAVIS|JENKINS)_.* | (BUILD|JOB)_(ID|NUMBER|TAG|URL) | HOSTNAME
    | (?!.*_ARRAY_?(TASK_ID|INDEX|ID)$)(SLURMD?|SRUN|PBS|LSB|PMIX?|DASK|KUBERNETES)_.*
    | .*_VISIBLE_DEVICES | GPU_DEVICE_ORDINAL | .*_(NUM|MAXIMUM)_THREADS | KMP_.* | MALLOC_.*
    """,
    re.VERBOSE,
)


def is_incidental(name: str) -> bool:
    return bool(_INCIDENTAL.fullmatch(name))


def hashed(variables: Mapping[str, str] = os.environ) -> Hashes:
    return {name: digest(name, value)[:16] for name, value in variables.items()}


def selected(names: Collection[str], present: Hashes) -> Hashes:
    """Return the hashes of these variables. `EVERY` adds all that are set, but for the incidental ones."""
    rest = [name for name in present if not is_incidental(name)] if EVERY in names else []
    return {name: present.get(name) for name in sorted({*names, *rest})}


def changed(stored: Hashes, present: Hashes) -> list[str]:
    return [name for name, value in selected(stored, present).items() if stored.get(name) != value]
