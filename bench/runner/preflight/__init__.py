"""What is checked before any work, from names and headers alone."""
