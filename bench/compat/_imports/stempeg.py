"""After `compat.patch`, `import stempeg` in a worker runs this, which loads the real one, or ours if that fails."""

from bench.compat.patching import take_over

take_over(__name__)
