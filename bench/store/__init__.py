"""Stored results: their model in memory, and their file formats."""
