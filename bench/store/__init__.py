"""This package holds stored results: their model in memory, and their file formats."""
