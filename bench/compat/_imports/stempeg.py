"""Found in place of the real stempeg by the workers of a process that called `patch`, which pass it on."""

from bench.compat.patching import take_over

take_over(__name__)
