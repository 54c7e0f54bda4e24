"""After `compat.patch`, `import stempeg` in a worker runs this file. It loads the real stempeg, or else ours."""

from bench.compat.patching import take_over

take_over(__name__)
