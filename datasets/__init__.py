"""Dataset loaders: one per folder layout."""
