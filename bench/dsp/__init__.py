"""The signal processing that algorithms share. Spectrograms are `(channels, frames, bins)`."""
