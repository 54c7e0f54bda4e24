"""Deciding which of a system's outputs is scored against which of a track's stems."""
