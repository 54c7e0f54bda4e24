"""Python's garbage collector, in processes of our own."""

import atexit
import gc

USUAL = gc.get_threshold()


def collect_less() -> None:
    """Imports make many objects and little garbage. Sweeping them, then and at exit, is a tenth of a short run."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
