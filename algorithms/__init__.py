"""The built-in separation algorithms, one to a file. Read each beside its paper."""
