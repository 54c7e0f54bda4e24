"""Getting a dataset's audio: downloading it, telling which file is which stem, and loading it."""
