"""After `compat.patch`, `import museval` in a worker runs this file, which loads and patches the real museval."""

from bench.compat.patching import take_over

take_over(__name__)
