"""This package checks a run before any work is done, from names and headers alone."""
