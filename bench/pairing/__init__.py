"""This package decides which of a system's outputs is scored against which of a track's stems."""
