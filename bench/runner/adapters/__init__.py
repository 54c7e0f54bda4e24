"""Functions, programs and folders of estimates, as algorithms."""
