"""Fitting a system's outputs to the track, aligning them, and naming likely slips."""

from bench.system import moved

__getattr__ = moved.names_of(__name__)
