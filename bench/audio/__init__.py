"""Audio files: finding, naming, reading and writing them."""
