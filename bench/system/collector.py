"""This module tunes Python's garbage collector, in the command's process and in workers."""

import atexit
import gc

USUAL = gc.get_threshold()


def collect_less() -> None:
    """Make garbage collection rare, and skip it at exit. It would otherwise take a tenth of a short run's time."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
