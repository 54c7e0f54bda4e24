"""Separation algorithms: one adapter per file, written to be read beside its paper."""
