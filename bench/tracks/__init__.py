"""This package downloads a dataset's audio, groups freely named stems, and loads tracks."""
