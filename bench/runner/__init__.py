"""Algorithms run on tracks and scored: in parallel, with a cache, and with failures contained."""
