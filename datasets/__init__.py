"""A loader for each folder layout, and for each dataset that is known by name."""
