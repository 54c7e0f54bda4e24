"""This package fits a system's outputs to the track, aligns them, and warns of likely mistakes."""
