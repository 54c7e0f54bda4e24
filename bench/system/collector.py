"""This module tunes Python's garbage collector, in the command's process and in workers."""

import atexit
import gc

USUAL = gc.get_threshold()


def collect_less() -> None:
    """Collect garbage seldom, and not at exit. Sweeping the objects that imports make takes a tenth of a short run."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
