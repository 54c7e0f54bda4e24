"""What the page's player plays and shows, made from a run's saved audio. `playlists.py` puts it together."""
