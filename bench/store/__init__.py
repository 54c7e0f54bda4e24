"""Stored results: their model and their file formats."""
