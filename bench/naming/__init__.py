"""This package works out which track and stem each audio file holds, from its path, a pattern or a manifest."""
