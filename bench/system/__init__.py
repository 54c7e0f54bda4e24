"""This package handles files, names, the console and other things that have nothing to do with audio."""
