"""This package offers museval's and mir_eval's calls on our engines: `from bench.compat import museval, mir_eval`."""

from bench.compat import mir_eval, museval
from bench.compat.patching import patch

__all__ = ["mir_eval", "museval", "patch"]
