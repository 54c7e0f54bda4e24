"""This package holds the signal processing that algorithms share. Spectrograms are `(channels, frames, bins)`."""
