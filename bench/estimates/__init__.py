"""Pairing a system's outputs with the references, and fitting them to the track."""

from bench.system import moved

__getattr__ = moved.names_of(__name__)
