"""This package makes what the report's player plays and shows, from a run's saved audio. Start at `playlists.py`."""
