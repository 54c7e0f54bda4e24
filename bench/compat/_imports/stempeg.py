"""After `compat.patch`, a worker finds this file as stempeg. It becomes the real one, or ours without ffmpeg."""

from bench.compat.patching import take_over

take_over(__name__)
