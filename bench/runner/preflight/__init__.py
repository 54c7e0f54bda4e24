"""This package prepares a run: it imports the algorithms, chooses the tracks, and looks for problems before scoring."""
