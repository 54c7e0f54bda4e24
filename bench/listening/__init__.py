"""This package makes blind listening tests after MUSHRA, and reads the files that listeners send back.

For `bench listen`, `blind` writes a test, `stimuli` makes its audio, and `_texts` reads the organiser's words. For
`bench ratings`, `answers` reads the listeners' files, and `collect` adds them to a run. The package `bench.ratings`
stores the test's key and the ratings, screens the listeners and takes the medians.
"""
