"""This package runs algorithms on tracks and scores them. It works in parallel, caches, and contains failures."""
