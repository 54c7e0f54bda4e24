"""Turns algorithms and tracks into scores: in parallel, cached, and each cell isolated."""
