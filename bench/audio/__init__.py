"""This package reads and writes audio files."""
