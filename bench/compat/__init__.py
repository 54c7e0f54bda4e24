"""Drop-in replacements for museval and mir_eval: `from bench.compat import museval, mir_eval`."""

from bench.compat import mir_eval, museval
from bench.compat.patching import patch

__all__ = ["mir_eval", "museval", "patch"]
