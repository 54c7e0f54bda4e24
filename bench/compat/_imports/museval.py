"""After `compat.patch`, a worker process finds this file as museval. It becomes the real package, patched."""

from bench.compat.patching import take_over

take_over(__name__)
