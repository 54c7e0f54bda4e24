"""This package makes blind listening tests after MUSHRA, and reads the files that listeners send back.

For `bench listen`, `blind` writes a test, `stimuli` makes its audio, `_texts` reads the organiser's words, and `key`
records which signal is which. For `bench ratings`, `answers` reads the listeners' files, and `collect` adds them to a
run. The package `bench.ratings` then stores the ratings, screens the listeners and takes the medians.
"""
