"""This package says what the names of stems mean. Nothing here reads audio."""
