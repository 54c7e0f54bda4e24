"""What the names of stems mean. Nothing here reads audio."""
