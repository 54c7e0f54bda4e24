"""Which file is which stem of which track, from its name."""
