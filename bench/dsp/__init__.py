"""Signal-processing blocks that algorithms share. Spectrograms are `(channels, frames, bins)`."""
