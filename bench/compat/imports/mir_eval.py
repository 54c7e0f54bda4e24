"""After `compat.patch`, `import mir_eval` in a worker runs this file, which loads and patches the real mir_eval."""

from bench.compat.patching import take_over

take_over(__name__)
